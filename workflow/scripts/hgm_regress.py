import json

import torch

from longshape.core.errors import reported
from longshape.hgm.imaging.individual import regress_files
from longshape.hgm.settings import Settings

with reported(snakemake.log[0]):
    torch.set_num_threads(snakemake.threads)
    job = json.loads(snakemake.params.job)
    scans = job["scans"]
    regress_files(job["subject"], scans["age"], scans["path"], Settings(**job["settings"]), snakemake.output[0])
