import json

import pandas as pd

from longshape.errors import reported
from longshape.hgm.images import read_image
from longshape.hgm.preprocess import prepare_subject
from longshape.hgm.settings import Preparation
from longshape.io.atomic import atomic_folder

with reported(snakemake.log[0]), atomic_folder(snakemake.output[0]) as folder:
    job = json.loads(snakemake.params.job)
    reference = read_image(snakemake.input[0])
    prepare_subject(pd.DataFrame(job["visits"]), reference, Preparation(**job["preparation"]), folder)
