from pathlib import Path

from longshape.core.errors import reported
from longshape.hgm.study import Layout
from longshape.hgm.summaries import summarize
from longshape.pipeline.hgm_plan import read_study

with reported(snakemake.log[0]):
    layout = Layout(Path(snakemake.output[0]).parent)
    summarize(read_study(snakemake.input.study), layout, snakemake.params.permutations, snakemake.params.seed)
