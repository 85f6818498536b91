from pathlib import Path

from longshape.analysis.surface_measures import measure
from longshape.errors import reported
from longshape.io.tables import read_result
from longshape.models.dataset import Dataset
from longshape.models.storage import load_model
from longshape.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    individuals = read_result(Path(snakemake.input.model, "individuals.tsv"))
    measures = measure(load_model(snakemake.input.model), individuals, Dataset.load(snakemake.input.visits))
    measures.save(snakemake.output.measures)
