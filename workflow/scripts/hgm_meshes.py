from pathlib import Path

from longshape.core.errors import reported
from longshape.hgm.settings import Settings
from longshape.hgm.surfaces.pipeline import run_meshes
from longshape.io.atomic import atomic_folder
from longshape.io.visits import read_visits
from longshape.models.settings import Settings as Geometry
from longshape.pipeline.hgm_plan import cohort_study

with reported(snakemake.log[0]), atomic_folder(snakemake.output[0]) as folder:
    options, source = snakemake.params.options, Path(snakemake.input.visits)
    study = cohort_study(read_visits(source), Path(snakemake.input.subjects), options, source)
    geometry = Geometry(threads=snakemake.threads, **snakemake.params.geometry)
    run_meshes(study, folder, Settings.from_mapping(options), geometry, options["permutations"], options["seed"])
