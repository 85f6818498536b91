import json

import pandas as pd

from longshape.core.errors import reported
from longshape.hgm.imaging.preprocess import make_reference
from longshape.hgm.settings import Preparation
from longshape.io.images import write_image

with reported(snakemake.log[0]):
    job = json.loads(snakemake.params.job)
    write_image(snakemake.output[0], make_reference(pd.DataFrame(job["visits"]), Preparation(**job["preparation"])))
