import pandas as pd

from longshape.analysis.prediction.scores import confusion, score_predictions
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    predictions, groups = pd.concat(map(read_result, snakemake.input), ignore_index=True), snakemake.params.groups
    write_table(snakemake.output.predictions, predictions)
    write_table(snakemake.output.confusion, confusion(predictions, groups))
    write_table(snakemake.output.scores, score_predictions(predictions, groups, snakemake.params.seed))
