"""Folds of subjects and their models: one a group for classification, and one that validation and forecasts share."""

import json

from longshape.pipeline.study_plan import Studies

with reported():
    STUDIES = Studies(SETTINGS, COHORT)

if STUDIES.members:

    wildcard_constraints:
        study="classification|cross_validation",
        fold="all|[0-9]+",
        group_number="[0-9]+",

    rule assign_folds:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
        output:
            folds=RESULTS / "{structure}" / "{study}" / "folds.tsv",
        log:
            LOGS / "{structure}" / "{study}" / "assign_folds.log",
        params:
            members=lambda wildcards: json.dumps(STUDIES.members[wildcards.study]),
            shuffle=lambda wildcards: wildcards.study == "classification" and STUDIES.classification["shuffle"],
            splitting=SETTINGS["cross_validation"],
            sources=SETTINGS["model"]["sources"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/assign_folds.py"

    rule calibrate_fold:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            folds=rules.assign_folds.output.folds,
        output:
            model=directory(RESULTS / "{structure}" / "{study}" / "fold_{fold}" / "model_{group_number}"),
        log:
            LOGS / "{structure}" / "{study}" / "calibrate_{fold}_{group_number}.log",
        params:
            settings=MODEL_SETTINGS,
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/calibrate_fold.py"
