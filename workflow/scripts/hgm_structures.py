import json
from pathlib import Path

import pandas as pd
import torch

from longshape.core.errors import reported
from longshape.hgm.imaging.structures import check_structures
from longshape.hgm.settings import Preparation
from longshape.hgm.study import Layout, Study
from longshape.pipeline.hgm_plan import read_study

with reported(snakemake.log[0]):
    torch.set_num_threads(snakemake.threads)
    job = json.loads(snakemake.params.job)
    labels = read_study(snakemake.input.study).labels
    study = Study(pd.DataFrame(job["visits"]).merge(labels.reset_index(), on="subject"))
    layout = Layout(Path(snakemake.output[0]).parent)
    preparation = job["preparation"] and Preparation(**job["preparation"])
    check_structures(study, layout, dict(job["structures"]), preparation, job["noise_sd"])
