import json

from longshape.core.errors import reported
from longshape.preprocess.reference import read_reference
from longshape.preprocess.subject import preprocess_subject

with reported(snakemake.log[0]):
    plan, names = json.loads(snakemake.params.plan), snakemake.params.structures
    references = dict(zip(names, map(read_reference, snakemake.input.references), strict=True))
    folders = dict(zip(names, snakemake.output, strict=True))
    subject = plan["visits"][0]["subject"]
    preprocess_subject(subject, plan["visits"], plan["settings"], references, folders, snakemake.threads)
