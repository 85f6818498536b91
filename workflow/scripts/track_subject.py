import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.tracking.batches import track_batch

with reported(snakemake.log[0]), Path(snakemake.log[0]).open("a", encoding="utf-8") as log:
    receipt = Path(snakemake.output[0])
    track_batch(json.loads(snakemake.params.jobs), receipt.parents[2], receipt, log)
