import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.preprocess.recon import Stage, run_stage

with reported(snakemake.log[0]):
    stage = Stage(**json.loads(snakemake.params.stage))
    run_stage(stage, Path(snakemake.params.folder), Path(snakemake.log[0]), snakemake.params.flags, snakemake.threads)
