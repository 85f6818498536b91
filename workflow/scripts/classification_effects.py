from longshape import Dataset, load_model
from longshape.analysis.prediction.effects import effects_by_visits
from longshape.core.errors import reported
from longshape.io.tables import read_result, write_table
from longshape.io.visits import read_visits

with reported(snakemake.log[0]):
    visits, subjects = read_visits(snakemake.input.visits), read_result(snakemake.input.folds)["subject"]
    model, data = load_model(snakemake.input.model), Dataset.load(visits[visits["subject"].isin(subjects)])
    effects = effects_by_visits(model, data, snakemake.params.visits, snakemake.threads, snakemake.params.backend)
    write_table(snakemake.output.effects, effects)
