import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.core.threads import Workers
from longshape.report.page import write_report

with reported(snakemake.log[0]), Workers(1):
    show_progress(snakemake.log[0])
    results, config = Path(snakemake.output.page).parent, json.loads(snakemake.params.config)
    write_report(results, config, snakemake.threads, map(Path, snakemake.input))
