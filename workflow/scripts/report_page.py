import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.report.page import write_report

with reported(snakemake.log[0]), Workers(snakemake.threads):
    write_report(Path(snakemake.output.page).parent, json.loads(snakemake.params.config))
