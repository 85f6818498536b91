import longshape
from longshape.analysis.prediction.folds import training_visits
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.io.tables import read_result
from longshape.io.visits import read_visits

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    visits, folds = read_visits(snakemake.input.visits), read_result(snakemake.input.folds)
    own = training_visits(visits, folds, snakemake.wildcards.fold, int(snakemake.wildcards.group_number))
    longshape.calibrate(own, snakemake.output.model, threads=snakemake.threads, **snakemake.params.settings)
