from longshape.core.errors import reported
from longshape.hgm.summaries import validation_curve
from longshape.io.tables import write_table

with reported(snakemake.log[0]):
    write_table(snakemake.output[0], validation_curve(snakemake.input))
