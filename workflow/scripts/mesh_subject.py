import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.preprocess.batches import mesh_batch

with reported(snakemake.log[0]), Path(snakemake.log[0]).open("a", encoding="utf-8") as log:
    results = Path(snakemake.input.references[0]).parents[2]
    mesh_batch(json.loads(snakemake.params.jobs), results, Path(snakemake.output[0]), log, snakemake.threads)
