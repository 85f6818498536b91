"""Whether a run gets a timeline, and the check of its scores, before any job starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.statistics.design import USUAL
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.preprocess.source import Source
from longshape.timeline.endings import read_endings, with_subjects
from longshape.timeline.requirements import FILE, NoTimelineError, require_follow_up
from longshape.timeline.scores import read_scores

OUTCOMES = ("group", "ageatdiagnosis", "baselineage")  # as cofactors, they would tell the timeline its own answers


@dataclass(frozen=True)
class TimelinePlan:
    """`settings` is the config's block with its defaults and the run's `structures`, `scanner` and `cofactors`.

    `validation` is that block's own, or empty. `warnings` are for the start of the run.
    """

    on: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def saved(self) -> list[Path]:
        return [Path(self.settings["saved"], FILE)] if self.settings.get("saved") else []


def plan_timeline(config: Mapping[str, Any], cohort: Source | None, source: str = "config") -> TimelinePlan:
    """The plan for a checked config; `source` names its file in errors."""
    given = config.get("timeline", True)
    if given is False or cohort is None:
        return TimelinePlan()
    settings = load_config({"timeline": given if isinstance(given, dict) else {}})["timeline"]
    validation = settings.pop("validation")
    if validation is True:
        validation = {}
    records = cohort.records if cohort.records is not None else _demo_records(cohort)
    try:
        scores, notes = read_scores(records, None if "saved" in settings else settings.get("scores"))
    except InputError as error:
        raise InputError(f"`timeline.scores`: {error.problem}", error.remedy, file=source) from None
    if {"event", "event_age"} & settings.keys():
        _check_events(with_subjects(records, cohort.details.groupby("subject").first()), settings, source)
    notes += [f"`{name}` is left out: it is constant." for name in scores if scores[name].nunique() == 1]
    if "saved" in settings:
        settings["saved"] = _saved_folder(settings["saved"], config, validation is not False)
    else:
        measured = records[scores.notna().any(axis=1) | (records["diagnosis"] != "")]
        try:
            require_follow_up(pd.concat([cohort.visits[["subject", "age"]], measured[["subject", "age"]]]), records)
        except NoTimelineError as reason:
            return TimelinePlan(warnings=[f"no timeline. {reason}"] * ("timeline" in config))
    if isinstance(settings["subtypes"], int):
        settings["subtypes"] = [settings["subtypes"]]
    settings["scores"] = list(scores)
    settings["structures"] = list(config["structures"])
    settings["scanner"] = cohort.scanner_columns(config)
    barred = {*OUTCOMES, *map(keyword, [*scores, settings.get("event", ""), settings.get("event_age", "")])}
    settings["cofactors"] = [name for name in config.get("cofactors", USUAL) if keyword(name) not in barred]
    if validation is False:
        return TimelinePlan(True, settings, {}, notes)
    return TimelinePlan(True, settings, {"folds": config["cross_validation"]["folds"]} | validation, notes)


def _check_events(rows: pd.DataFrame, settings: Mapping[str, Any], source: str) -> None:
    try:
        read_endings(rows, settings.get("event"), settings.get("event_age"))
    except InputError as error:
        raise InputError(
            f"`timeline.event`: {error.problem}", error.remedy, file=source, subject=error.subject
        ) from None


def _demo_records(cohort: Source) -> pd.DataFrame:
    return cohort.details.assign(age=cohort.visits["age"], diagnosis=cohort.visits["diagnosis"])


def _saved_folder(name: str, config: Mapping[str, Any], validated: bool) -> str:
    folder = Path(name).expanduser().absolute()
    if not (folder / FILE).is_file():
        raise InputError(f"there is no {FILE} here", "Set `timeline.saved` to an earlier run's `timeline`", file=folder)
    if folder.resolve().is_relative_to(Path(config["results"], "timeline").resolve()):
        raise InputError("this run would overwrite the saved timeline", "Give it other `results`", file=folder)
    if validated:
        raise InputError("`timeline.validation` fits timelines, and `timeline.saved` fits none", "Keep one of the two")
    return str(folder)
