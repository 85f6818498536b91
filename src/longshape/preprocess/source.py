"""Where a run's visits come from: a study's files, or the demo's."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.core.errors import InputError


@dataclass(frozen=True)
class Source:
    """The config's `cohort` block, the tables that it reads, and the visits that it holds.

    `digest` changes when the visits or the problems do, as they can when a folder appears and no table is touched.
    """

    settings: dict[str, Any]
    files: list[str]
    visits: pd.DataFrame
    digest: str = ""


def open_cohort(config: Mapping[str, Any]) -> Source | None:
    """The config's cohort, or None if it has none."""
    if "demo" in config:
        if "cohort" in config:
            raise InputError("the config has both `demo` and `cohort`", "Remove `demo` to run your own cohort")
        return _demo(config["demo"], Path(config["results"], "demo").absolute())
    if "cohort" not in config:
        return None
    from longshape.cohort import input_files, load_cohort

    cohort = load_cohort(config["cohort"])
    digest = hashlib.sha256((cohort.visits.to_csv() + cohort.problems.to_csv()).encode()).hexdigest()
    return Source(config["cohort"], [str(path) for path in input_files(config["cohort"])], cohort.visits, digest)


def _demo(settings: Mapping[str, Any], folder: Path) -> Source:
    """The demo's files do not exist while its run is planned, so its visits come from its design."""
    from longshape.demo import design

    cohort = {"table": str(folder / design.TABLE), "freesurfer": str(folder / design.FOLDERS)}
    return Source(cohort, [cohort["table"]], design.planned_visits(design.draw_people(settings), folder))
