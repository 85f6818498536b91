import pandas as pd

from longshape.analysis.prediction.forecast_scores import score_forecasts
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    tables = [read_result(path) for path in snakemake.input]
    forecasts = pd.concat([table for table in tables if len(table)] or tables)
    forecasts = forecasts.sort_values(["subject", "horizon"], kind="stable")
    write_table(snakemake.output.forecasts, forecasts)
    write_table(snakemake.output.scores, score_forecasts(forecasts, snakemake.params.seed))
