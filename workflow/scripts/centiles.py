from pathlib import Path

from longshape.analysis.centiles.files import structure_centiles
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    show_progress(snakemake.log[0])
    folder = Path(snakemake.input.visits).parent
    structure_centiles(folder, Path(snakemake.input.subjects), snakemake.params.settings, Path(snakemake.output.folder))
