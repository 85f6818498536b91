import json

import pandas as pd

from longshape.core.errors import reported
from longshape.hgm.imaging.preprocess import prepare_subject
from longshape.hgm.settings import Preparation
from longshape.io.atomic import atomic_folder
from longshape.io.images import read_image

with reported(snakemake.log[0]), atomic_folder(snakemake.output[0]) as folder:
    job = json.loads(snakemake.params.job)
    reference = read_image(snakemake.input[0])
    prepare_subject(pd.DataFrame(job["visits"]), reference, Preparation(**job["preparation"]), folder)
