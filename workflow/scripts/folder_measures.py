from longshape.cohort.measures import folder_measures
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    write_table(snakemake.output.table, folder_measures(read_result(snakemake.input.visits).fillna({"path": ""})))
