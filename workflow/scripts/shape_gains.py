import json
from pathlib import Path

from longshape.analysis.gains import gains_for_run
from longshape.core.errors import reported
from longshape.core.threads import Workers
from longshape.io.tables import write_table

with reported(snakemake.log[0]), Workers(snakemake.threads):
    folder, trial = Path(snakemake.input.visits).parent, json.loads(snakemake.params.trial)
    write_table(snakemake.output.table, gains_for_run(folder, snakemake.params.scanner, trial))
