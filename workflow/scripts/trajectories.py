from pathlib import Path

from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.report.trajectories import write_trajectories

with reported(snakemake.log[0]), Workers(snakemake.threads):
    write_trajectories(Path(snakemake.input.model), Path(snakemake.output.folder), snakemake.params.subjects)
