import pandas as pd

from longshape.analysis.prediction.validation import summarize_errors
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    errors = pd.concat(map(read_result, snakemake.input)).sort_values(["subject", "age"], kind="stable")
    write_table(snakemake.output.errors, errors)
    write_table(snakemake.output.scores, summarize_errors(errors))
