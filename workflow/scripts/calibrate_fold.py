import longshape
from longshape.analysis.folds import training_visits
from longshape.errors import reported
from longshape.io.tables import read_result
from longshape.io.visits import read_visits
from longshape.progress import show_progress

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    visits, folds = read_visits(snakemake.input.visits), read_result(snakemake.input.folds)
    own = training_visits(visits, folds, snakemake.wildcards.fold, int(snakemake.wildcards.group_number))
    longshape.calibrate(own, snakemake.output.model, threads=snakemake.threads, **snakemake.params.settings)
