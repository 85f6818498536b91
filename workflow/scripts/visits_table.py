import json
import sys

from longshape.core.errors import reported
from longshape.io.atomic import write_json
from longshape.io.tables import read_result, write_table
from longshape.preprocess.quality import SET_ASIDE, summary, usable_visits

with reported(snakemake.log[0]):
    quality = read_result(snakemake.input.quality)
    write_table(snakemake.output.visits, usable_visits(quality, snakemake.params.limit, snakemake.input.quality))
    write_json(snakemake.output.settings, json.loads(snakemake.params.settings))
    if (quality["status"] == SET_ASIDE).any():
        print(f"longshape: warning: {snakemake.input.quality}: {summary(quality)}", file=sys.stderr)
