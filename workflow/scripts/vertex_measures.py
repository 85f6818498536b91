from pathlib import Path

from longshape.analysis.surfaces.files import write_vertex_measures
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads) as workers:
    write_vertex_measures(Path(snakemake.input.visits).parent, Path(snakemake.output.measures), workers)
