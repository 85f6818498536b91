import json
import sys

import pandas as pd

from longshape.cohort.scanners import with_scanners
from longshape.core.errors import reported
from longshape.io.atomic import write_json
from longshape.io.tables import read_result, write_table
from longshape.preprocess.quality import set_aside_warnings, usable_visits

with reported(snakemake.log[0]):
    quality = read_result(snakemake.input.quality)
    visits = usable_visits(quality, snakemake.params.limit, snakemake.input.quality)
    write_table(snakemake.output.visits, with_scanners(visits, pd.DataFrame(json.loads(snakemake.params.scanners))))
    write_json(snakemake.output.settings, json.loads(snakemake.params.settings))
    for warning in set_aside_warnings(quality, snakemake.wildcards.structure):
        print(f"longshape: warning: {warning}", file=sys.stderr)
