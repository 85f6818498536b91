import json
from pathlib import Path

from longshape.analysis.trials.sources import plan_for_run
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    show_progress(snakemake.log[0])
    out = Path(snakemake.output.folder)
    plan_for_run(out.parent, json.loads(snakemake.params.settings)).save(out)
