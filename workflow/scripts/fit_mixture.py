import shutil

import longshape
from longshape.analysis.clusters.selection import job_scenario
from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.io.visits import read_visits

with reported(snakemake.log[0]):
    show_progress(snakemake.log[0])
    visits = read_visits(snakemake.input.visits)
    settings = snakemake.params.settings | job_scenario(snakemake.params.scenario, visits["subject"])
    seed = int(snakemake.wildcards.restart)
    longshape.cluster(visits, snakemake.output.model, threads=snakemake.threads, seed=seed, **settings)
    for path in snakemake.input.preprocessing:
        shutil.copy(path, snakemake.output.model)
