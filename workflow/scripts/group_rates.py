from pathlib import Path

from longshape.analysis.statistics.rates import write_group_rates
from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.io.tables import write_table
from longshape.models.scanners import scanner_table
from longshape.models.storage import load_model

with reported(snakemake.log[0]), Workers(snakemake.threads):
    model, visits, subjects = (Path(snakemake.input[name]) for name in ("model", "visits", "subjects"))
    write_group_rates(
        model, visits, subjects, snakemake.params.scanner, Path(snakemake.output.rates), snakemake.params.by
    )
    write_table(snakemake.output.scanners, scanner_table(load_model(model).scanners))
