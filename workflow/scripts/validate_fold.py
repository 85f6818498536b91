from longshape import Dataset, load_model
from longshape.analysis.prediction.folds import held_out_visits
from longshape.analysis.prediction.validation import held_out_errors
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table
from longshape.io.visits import read_visits

with reported(snakemake.log[0]):
    files, fold = snakemake.input, snakemake.wildcards.fold
    unseen = held_out_visits(read_visits(files.visits), read_result(files.folds), fold)
    errors = held_out_errors(load_model(files.model), Dataset.load(unseen), snakemake.threads, snakemake.params.backend)
    write_table(snakemake.output.errors, errors.assign(fold=fold))
