"""Where a run's visits come from: a study's files, or the demo's."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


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
    if "cohort" not in config:
        return None
    from longshape.cohort import input_files, load_cohort

    cohort = load_cohort(config["cohort"])
    digest = hashlib.sha256((cohort.visits.to_csv() + cohort.problems.to_csv()).encode()).hexdigest()
    return Source(config["cohort"], [str(path) for path in input_files(config["cohort"])], cohort.visits, digest)
