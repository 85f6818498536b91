"""Centiles of each structure, from the cohort's controls or from a saved model."""

from longshape.analysis.centiles.saved import NORMS_FILE
from longshape.pipeline.centile_plan import plan_centiles

with reported():
    CENTILES = plan_centiles(SETTINGS, COHORT.visits["subject"] if COHORT else [], ", ".join(CONFIG_FILES))

if CENTILES:

    rule centiles:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            preprocessing=RESULTS / "{structure}" / "preprocessing.json",
            subjects=RESULTS / "cohort" / "subjects.tsv",
            surfaces=[
                RESULTS / "{structure}" / name for name in ("model", "surface", "surface_measures.npz") if SETTINGS["maps"]
            ],
            saved=lambda wildcards: [
                Path(own["model"], NORMS_FILE) for own in [CENTILES[wildcards.structure]] if "model" in own
            ],
        output:
            folder=directory(RESULTS / "{structure}" / "centiles"),
        log:
            LOGS / "{structure}" / "centiles.log",
        params:
            settings=lambda wildcards: CENTILES[wildcards.structure] | {"scanner": SCANNER_COLUMNS},
        conda:
            ENVIRONMENT
        script:
            "../scripts/centiles.py"

    TARGETS.extend(RESULTS / name / "centiles" for name in CENTILES)
