"""Centiles of columns of the cohort's tables."""

from longshape.pipeline.centile_plan import plan_measure_centiles

with reported():
    MEASURE_CENTILES = plan_measure_centiles(SETTINGS, COHORT, ", ".join(CONFIG_FILES))

if MEASURE_CENTILES:

    rule measure_centiles:
        input:
            records=RESULTS / "cohort" / "records.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
            saved=lambda wildcards: [
                Path(own["model"], NORMS_FILE) for own in [MEASURE_CENTILES[wildcards.measure]] if "model" in own
            ],
        output:
            folder=directory(RESULTS / "{measure}" / "centiles"),
        log:
            LOGS / "{measure}" / "centiles.log",
        wildcard_constraints:
            measure="|".join(MEASURE_CENTILES),
        params:
            settings=lambda wildcards: MEASURE_CENTILES[wildcards.measure] | {"scanner": SCANNER_COLUMNS},
        conda:
            ENVIRONMENT
        script:
            "../scripts/measure_centiles.py"

    TARGETS.extend(RESULTS / name / "centiles" for name in MEASURE_CENTILES)
