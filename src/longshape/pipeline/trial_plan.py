"""The config's `trial`, checked against the cohort before any job starts."""

from collections.abc import Mapping
from typing import Any

from longshape.analysis.trials.protocol import Protocol
from longshape.core.errors import InputError
from longshape.core.switches import switched_on
from longshape.pipeline.cofactor_plan import planned_subjects
from longshape.pipeline.timeline_plan import TimelinePlan
from longshape.preprocess.source import Source
from longshape.timeline.scores import find_column


def trial_settings(
    config: Mapping[str, Any], cohort: Source | None, timeline: TimelinePlan, source: str = "config"
) -> dict[str, Any]:
    """The settings of the trial's job; none if it is off. Errors name the config `source`."""
    if not (block := switched_on(config, "trial")):
        return {}
    try:
        if cohort is None:
            raise InputError("`trial` has no cohort to plan from", "Add `cohort` or `demo`")
        subjects = planned_subjects(config)
        columns = list(cohort.details if cohort.records is None else cohort.records)
        Protocol.of(block).entry_columns(list(dict.fromkeys(["age", "diagnosis", *subjects, *columns])))
        for name in block.get("scores", ()):
            find_column(name, columns)
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=source) from None
    return {
        "scores": timeline.settings.get("scores") or None,
        **block,
        "stage": block["stage"] and timeline.on,
        "structures": list(config["structures"]),
        "scanner": cohort.scanner_columns(config),
        "cofactors": timeline.settings.get("cofactors", []),
    }
