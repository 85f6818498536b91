from longshape import Dataset, load_model
from longshape.analysis.prediction.folds import held_out_visits, training_visits
from longshape.analysis.prediction.forecast_scores import held_out_forecasts
from longshape.analysis.surfaces.volume_residuals import read_model_table
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table
from longshape.io.visits import read_visits

with reported(snakemake.log[0]):
    files, fold = snakemake.input, snakemake.wildcards.fold
    params = snakemake.params
    visits, folds = read_visits(files.visits), read_result(files.folds)
    unseen, training = Dataset.load(held_out_visits(visits, folds, fold)), training_visits(visits, folds, fold, 1)
    model, fitted = load_model(files.model), read_model_table(files.model, "fitted.tsv")
    forecasts = held_out_forecasts(model, fitted, unseen, params.horizons, snakemake.threads, params.backend, training)
    write_table(snakemake.output.forecasts, forecasts.assign(fold=fold))
