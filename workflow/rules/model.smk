"""One longitudinal shape model for each structure: calibrated, or saved earlier and applied."""

from longshape.analysis.prediction.saved_files import CLASSIFIER_FILE, MODEL_FILES, PREPROCESSING
from longshape.pipeline.saved_plan import adopted_settings, saved_folder

MODEL_SETTINGS = SETTINGS["model"] | {"scanner": SCANNER_COLUMNS}

if STRUCTURES and "apply" not in SETTINGS:

    rule calibrate:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            preprocessing=[RESULTS / "{structure}" / name for name in PREPROCESSING],
        output:
            model=directory(RESULTS / "{structure}" / "model"),
        log:
            LOGS / "{structure}" / "calibrate.log",
        params:
            settings=MODEL_SETTINGS,
        threads: 8
        priority: 1  # short jobs then fill the cores beside the last fit
        conda:
            ENVIRONMENT
        script:
            "../scripts/calibrate.py"


if STRUCTURES and "apply" in SETTINGS:
    # The preprocessing rules look these up when their jobs are made, which is after this.
    with reported():
        SETTINGS.update(adopted_settings(SETTINGS, config))
        PLAN = Plan(SETTINGS, COHORT.visits)
        REFERENCES = {name: PLAN.reference(name) for name in STRUCTURES}

    rule apply_model:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            saved=lambda wildcards: [saved_folder(SETTINGS, "model", wildcards.structure) / n for n in MODEL_FILES],
        output:
            model=directory(RESULTS / "{structure}" / "model"),
        log:
            LOGS / "{structure}" / "apply_model.log",
        params:
            threshold=SETTINGS["apply"]["threshold"],
            backend=BACKEND,
        threads: 8
        conda:
            ENVIRONMENT
        script:
            "../scripts/apply_model.py"

    if "classifier" in SETTINGS["apply"]:

        rule apply_classifier:
            input:
                visits=RESULTS / "{structure}" / "visits.tsv",
                saved=lambda wildcards: saved_folder(SETTINGS, "classifier", wildcards.structure) / CLASSIFIER_FILE,
            output:
                table=RESULTS / "{structure}" / "classified.tsv",
            log:
                LOGS / "{structure}" / "apply_classifier.log",
            params:
                threshold=SETTINGS["apply"]["threshold"],
                backend=BACKEND,
            threads: 8
            conda:
                ENVIRONMENT
            script:
                "../scripts/apply_classifier.py"

        TARGETS.extend(RESULTS / name / "classified.tsv" for name in STRUCTURES)


TARGETS.extend(RESULTS / name / "model" for name in STRUCTURES)
