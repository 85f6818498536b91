"""The size of a trial. It needs the aligned shapes, and fits timelines of its own on folds of the subjects."""

import json

from longshape.pipeline.trial_plan import trial_settings

with reported():
    TRIAL = trial_settings(SETTINGS, COHORT, TIMELINE, ", ".join(CONFIG_FILES) or "config")

if TRIAL:

    rule plan_trial:
        input:
            records=RESULTS / "cohort" / "records.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
            visits=[RESULTS / name / "visits.tsv" for name in STRUCTURES],
            vertices=[RESULTS / name / "vertex_measures.npz" for name in STRUCTURES],
        output:
            folder=directory(RESULTS / "trial"),
        log:
            LOGS / "plan_trial.log",
        params:
            settings=json.dumps(TRIAL, sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/plan_trial.py"

    TARGETS.append(RESULTS / "trial")
