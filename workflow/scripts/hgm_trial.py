import json
from pathlib import Path

import pandas as pd
import torch

from longshape.core.errors import reported
from longshape.hgm.distributed.team import ALONE
from longshape.hgm.imaging.validation import run_trial
from longshape.hgm.settings import Settings
from longshape.hgm.study import Layout

with reported(snakemake.log[0]):
    torch.set_num_threads(snakemake.threads)
    job, layout = json.loads(snakemake.params.job), Layout(Path(snakemake.output[0]).parents[1])
    scans = {subject: pd.DataFrame(own) for subject, own in job["scans"].items()}
    slope_sd, fold = float(snakemake.wildcards.slope_sd), int(snakemake.wildcards.fold)
    run_trial(job["splits"], scans, Settings(**job["settings"]), layout, slope_sd, fold, ALONE)
