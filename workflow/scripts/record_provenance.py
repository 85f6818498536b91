import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.io.atomic import write_json
from longshape.pipeline.provenance import record
from longshape.pipeline.sidecars import dataset_description, write_sidecars

with reported(snakemake.log[0]):
    config, tables = json.loads(snakemake.params.config), json.loads(snakemake.params.tables)
    results = Path(snakemake.output[0]).parent
    write_sidecars(results)
    write_json(results / "dataset_description.json", dataset_description(config))
    write_json(snakemake.output[0], record(config, tables, snakemake.input))
