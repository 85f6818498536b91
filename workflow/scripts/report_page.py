import json
from pathlib import Path

from longshape.errors import reported
from longshape.report.page import write_report
from longshape.threads import Workers

with reported(snakemake.log[0]), Workers(snakemake.threads):
    write_report(Path(snakemake.output.page).parent, json.loads(snakemake.params.config))
