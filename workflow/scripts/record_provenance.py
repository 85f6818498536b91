import json

from longshape.core.errors import reported
from longshape.io.atomic import write_json
from longshape.pipeline.provenance import record

with reported(snakemake.log[0]):
    config, tables = json.loads(snakemake.params.config), json.loads(snakemake.params.tables)
    write_json(snakemake.output[0], record(config, tables, snakemake.input))
