"""One timeline over all structures, scores and the diagnosis. It needs the aligned shapes, and no structure's model."""

import json

from longshape.pipeline.timeline_plan import plan_timeline

with reported():
    TIMELINE = plan_timeline(SETTINGS, COHORT, ", ".join(CONFIG_FILES) or "config")

if workflow.is_main_process:
    for warning in TIMELINE.warnings:
        logger.warning(f"longshape: warning: {warning}")

if TIMELINE.on:
    TIMELINE_INPUTS = [RESULTS / "cohort" / "records.tsv", RESULTS / "cohort" / "subjects.tsv"]
    TIMELINE_INPUTS += [RESULTS / name / "visits.tsv" for name in STRUCTURES]

    rule timeline:
        input:
            cohort=TIMELINE_INPUTS,
            saved=TIMELINE.saved,
        output:
            folder=directory(RESULTS / "timeline"),
        log:
            LOGS / "timeline.log",
        params:
            settings=json.dumps(TIMELINE.settings, sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/fit_timeline.py"

    TARGETS.append(RESULTS / "timeline")

if TIMELINE.validation:

    rule validate_timeline:
        input:
            cohort=TIMELINE_INPUTS,
        output:
            folder=directory(RESULTS / "timeline_validation"),
        log:
            LOGS / "validate_timeline.log",
        params:
            settings=json.dumps(TIMELINE.settings, sort_keys=True),
            validation=json.dumps(TIMELINE.validation, sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/validate_timeline.py"

    TARGETS.append(RESULTS / "timeline_validation")
