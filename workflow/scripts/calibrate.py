import shutil

import longshape
from longshape.core.errors import reported
from longshape.core.progress import show_progress

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    longshape.calibrate(
        snakemake.input.visits, snakemake.output.model, threads=snakemake.threads, **snakemake.params.settings
    )
    for path in snakemake.input.preprocessing:
        shutil.copy(path, snakemake.output.model)
