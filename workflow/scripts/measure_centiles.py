from pathlib import Path

from longshape.analysis.centiles.measures import measure_centiles
from longshape.core.errors import reported
from longshape.core.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    settings = snakemake.params.settings
    measure_centiles(Path(snakemake.input.records).parent, settings["column"], settings).save(snakemake.output.folder)
