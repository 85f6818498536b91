from pathlib import Path

from longshape.core.errors import reported
from longshape.hgm.study import read_values
from longshape.hgm.summaries import summarize_values
from longshape.io.atomic import atomic_folder
from longshape.pipeline.hgm_plan import cohort_study

with reported(snakemake.log[0]), atomic_folder(snakemake.output[0]) as folder:
    options, source = snakemake.params.options, Path(snakemake.input.visits)
    study = cohort_study(read_values(source, "volume"), Path(snakemake.input.subjects), options, source)
    summarize_values(study, "volume", options.get("reference_age"), folder, options["permutations"], options["seed"])
