from pathlib import Path

from longshape.errors import reported
from longshape.report.trajectories import write_trajectories
from longshape.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    write_trajectories(Path(snakemake.input.model), Path(snakemake.output.folder), snakemake.params.subjects)
