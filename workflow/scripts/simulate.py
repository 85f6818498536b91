import json

from longshape.analysis.synthesis.simulation import simulate_cohort
from longshape.core.errors import reported
from longshape.io.tables import write_table

with reported(snakemake.log[0]):
    groups, settings = json.loads(snakemake.params.groups), snakemake.params.settings
    comparison = simulate_cohort(snakemake.input.model, snakemake.output.cohort, groups=groups, **settings)
    write_table(snakemake.output.comparison, comparison)
