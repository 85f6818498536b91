import json

from longshape.core.errors import reported
from longshape.preprocess.reference import write_reference

with reported(snakemake.log[0]):
    plan = json.loads(snakemake.params.plan)
    write_reference(plan, snakemake.output.shape, snakemake.output.record, snakemake.threads)
