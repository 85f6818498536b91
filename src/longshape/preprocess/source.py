"""Where a run's visits come from: a study's files, or the demo's."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.cohort import input_files, load_cohort
from longshape.cohort.losses import remarks
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError


@dataclass(frozen=True)
class Source:
    """The config's `cohort` block, the tables that it reads, and the visits that it holds.

    `digest` changes when the visits or the problems do, as they can when a folder appears and no table is touched.
    `records` and `subjects` are the `Cohort`'s, or None for the demo. `details` is `Cohort.details`.
    `remarks` are lines for the terminal.
    """

    settings: dict[str, Any]
    files: list[str]
    visits: pd.DataFrame
    digest: str = ""
    records: pd.DataFrame | None = None
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    remarks: tuple[str, ...] = ()
    subjects: pd.DataFrame | None = None

    def scanner_columns(self, config: Mapping[str, Any]) -> list[str]:
        """The scanner columns of a run with this config."""
        # To a saved model, even a column of one level says which of its scanners this is.
        return scanner_columns(config, list(self.details) if "apply" in config else self.details)

    def levels(self, columns: list[str]) -> str:
        """Each visit's `subject`, `visit` and level in these columns, as JSON; without columns, nothing."""
        return json.dumps(self.details[["subject", "visit", *columns]].to_dict("list") if columns else {})


def open_cohort(config: Mapping[str, Any]) -> Source | None:
    """The config's cohort, or None if it has none. Stops if too many scans found no row."""
    if "demo" in config:
        if "cohort" in config:
            raise InputError("the config has both `demo` and `cohort`", "Remove `demo` to run your own cohort")
        return _demo(config["demo"], Path(config["results"], "demo").absolute())
    if "cohort" not in config:
        return None
    cohort = load_cohort(config["cohort"], need_scans=bool(config.get("structures", True)))
    digest = hashlib.sha256((cohort.visits.to_csv() + cohort.problems.to_csv()).encode()).hexdigest()
    files = [str(path) for path in input_files(config["cohort"])]
    cohort.loss.check(config["cohort"], files[0])
    return Source(
        config["cohort"],
        files,
        cohort.visits,
        digest,
        cohort.records,
        cohort.details,
        remarks(cohort.problems),
        cohort.subjects,
    )


def _demo(settings: Mapping[str, Any], folder: Path) -> Source:
    """The demo's files do not exist while its run is planned, so its visits come from its design."""
    from longshape.demo import design

    cohort = {"table": str(folder / design.TABLE), "freesurfer": str(folder / design.FOLDERS)}
    people = design.draw_people(settings)
    visits = design.planned_visits(people, folder)
    details = visits[["subject", "visit"]].join(design.study_table(people).fillna("").astype(str))
    return Source(cohort, [cohort["table"]], visits, details=details)
