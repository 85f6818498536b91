import json

import pandas as pd

from longshape.errors import reported
from longshape.hgm.images import write_image
from longshape.hgm.preprocess import make_reference
from longshape.hgm.settings import Preparation

with reported(snakemake.log[0]):
    job = json.loads(snakemake.params.job)
    write_image(snakemake.output[0], make_reference(pd.DataFrame(job["visits"]), Preparation(**job["preparation"])))
