import json
from pathlib import Path

import pandas as pd

from longshape.core.errors import reported
from longshape.hgm.distributed.team import run_here
from longshape.hgm.imaging.pipeline import Request, run_images
from longshape.hgm.settings import Settings
from longshape.hgm.study import Layout, Study
from longshape.pipeline.hgm_plan import candidates_of, folds_of, preparation_of, read_study, separate_outputs
from longshape.pipeline.ledger import Ledger

with reported(snakemake.log[0]):
    job, labels = json.loads(snakemake.params.job), read_study(snakemake.input.study).labels
    block, study = job["block"], Study(pd.DataFrame(job["scans"]).merge(labels.reset_index(), on="subject"))
    layout, settings = Layout(Path(snakemake.output[0]).parent), Settings.from_mapping(block)
    validation = candidates_of(block), folds_of(block, study)
    request = Request(study, layout, settings, preparation_of(block), *validation, block["permutations"], block["seed"])
    Ledger(layout.folder.parent).distrust(separate_outputs(study, layout, *validation))
    run_here(run_images, [request], snakemake.threads if settings.device == "cpu" else 1, snakemake.threads)
