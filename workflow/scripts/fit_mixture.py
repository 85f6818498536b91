import shutil
from pathlib import Path

from longshape.analysis.clusters.selection import job_scenario
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.estimation.mixtures.mixture import cluster
from longshape.io.visits import read_visits
from longshape.models.dataset import Dataset
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    visits = read_visits(snakemake.input.visits)
    scenario = Scenario(**job_scenario(snakemake.params.scenario, visits["subject"]))
    seed = int(snakemake.wildcards.restart)
    settings = Settings.of(threads=snakemake.threads, seed=seed, **snakemake.params.settings)
    smaller = next(map(Path, snakemake.input.smaller), None)
    cluster(lambda: Dataset.load(visits), settings, scenario, Path(snakemake.output.model), smaller=smaller)
    for path in snakemake.input.preprocessing:
        shutil.copy(path, snakemake.output.model)
