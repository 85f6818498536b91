"""Tests of each structure's individual parameters against the cofactors, which are checked while planning."""

import json

from longshape.pipeline.cofactor_plan import check_cofactors

# As text, so that a change anywhere inside it reruns the statistics.
STATISTICS = json.dumps({key: SETTINGS[key] for key in ("cofactors", "statistics") if key in SETTINGS}, sort_keys=True)

if STRUCTURES:
    if workflow.is_main_process:
        with reported():
            for warning in check_cofactors(SETTINGS, ", ".join(CONFIG_FILES) or "config"):
                logger.warning(f"longshape: warning: {warning}")

    rule cofactors:
        input:
            model=RESULTS / "{structure}" / "model",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            table=report(
                RESULTS / "{structure}" / "cofactors.tsv",
                caption="../report/cofactors.rst",
                category="Cofactors",
                labels={"structure": "{structure}", "result": "cofactor tests"},
            ),
            record=RESULTS / "{structure}" / "cofactors.json",
            by_group=RESULTS / "{structure}" / "cofactors_by_group.tsv",
        log:
            LOGS / "{structure}" / "cofactors.log",
        params:
            statistics=STATISTICS,
        conda:
            ENVIRONMENT
        script:
            "../scripts/cofactors.py"

    rule group_rates:
        input:
            model=RESULTS / "{structure}" / "model",
            visits=RESULTS / "{structure}" / "visits.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            rates=RESULTS / "{structure}" / "rates.tsv",
            differences=RESULTS / "{structure}" / "rate_differences.tsv",
            scanners=RESULTS / "{structure}" / "scanner.tsv",
        log:
            LOGS / "{structure}" / "group_rates.log",
        params:
            scanner=SCANNER_COLUMNS,
            by=[name for name in SETTINGS.get("cofactors", []) if name.casefold() == "group"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/group_rates.py"

    for file in ("cofactors.tsv", "cofactors.json", "cofactors_by_group.tsv", "rates.tsv", "rate_differences.tsv", "scanner.tsv"):
        TARGETS.extend(RESULTS / name / file for name in STRUCTURES)
