from pathlib import Path

from longshape.errors import reported
from longshape.hgm.jobs import read_study
from longshape.hgm.study import Layout
from longshape.hgm.summaries import summarize

with reported(snakemake.log[0]):
    layout = Layout(Path(snakemake.output[0]).parent)
    summarize(read_study(snakemake.input.study), layout, snakemake.params.permutations, snakemake.params.seed)
