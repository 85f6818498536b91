from longshape.analysis.prediction.classification import predict_fold
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    effects, folds = list(map(read_result, snakemake.input.effects)), read_result(snakemake.input.folds)
    predictions = predict_fold(effects, folds, snakemake.wildcards.fold, **snakemake.params)
    write_table(snakemake.output.predictions, predictions)
