import json

from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.estimation.scalar.fitting import cluster_values
from longshape.estimation.scalar.table import Columns
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    scenario, columns = Scenario(**json.loads(snakemake.params.scenario)), Columns(**snakemake.params.columns)
    settings = Settings(seed=int(snakemake.wildcards.restart), tempering=snakemake.params.tempering)
    cluster_values(snakemake.input.table, scenario, snakemake.output.model, columns, settings)
