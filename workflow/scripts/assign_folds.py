import json

from longshape.analysis.prediction.folds import assign_folds
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table

with reported(snakemake.log[0]):
    params, visits = snakemake.params, read_result(snakemake.input.visits)
    folds = assign_folds(json.loads(params.members), visits, params.sources, shuffle=params.shuffle, **params.splitting)
    write_table(snakemake.output.folds, folds)
