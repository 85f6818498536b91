"""The cohort: read while planning, so that each subject's job depends on that subject's files alone."""

from longshape.preprocess.source import open_cohort

with reported():
    COHORT = open_cohort(SETTINGS)
    SCANNER_COLUMNS = COHORT.scanner_columns(SETTINGS) if COHORT else []

if COHORT:
    if workflow.is_main_process:
        for line in COHORT.remarks:
            logger.warning(line)

    rule cohort_tables:
        input:
            COHORT.files,
        output:
            visits=RESULTS / "cohort" / "visits.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
            problems=RESULTS / "cohort" / "problems.tsv",
            records=RESULTS / "cohort" / "records.tsv",
        log:
            LOGS / "cohort_tables.log",
        params:
            cohort=COHORT.settings,
            digest=COHORT.digest,
        conda:
            ENVIRONMENT
        script:
            "../scripts/cohort_tables.py"

    TARGETS.extend(rules.cohort_tables.output)
