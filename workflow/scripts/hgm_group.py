import json
from pathlib import Path

from longshape.core.errors import reported
from longshape.hgm.distributed.team import run_here
from longshape.hgm.imaging.group import completed
from longshape.hgm.imaging.outputs import fit_and_write
from longshape.hgm.settings import Settings
from longshape.hgm.study import Layout
from longshape.hgm.summaries import chosen_slope_sd

with reported(snakemake.log[0]):
    job, folder = json.loads(snakemake.params.job), Path(snakemake.output[0])
    if snakemake.input.curve:
        job["settings"]["slope_sd"] = chosen_slope_sd(snakemake.input.curve)
    settings, paths = Settings(**job["settings"]), [Path(path) for path in snakemake.input.regressions]
    if snakemake.input.spread:
        settings = completed(settings, snakemake.input.spread)
    arguments = paths, settings, folder, Layout(folder.parents[1]).checkpoints(folder.name), job["compare"]
    run_here(fit_and_write, arguments, snakemake.threads if settings.device == "cpu" else 1, snakemake.threads)
