"""The grid of mixtures that a config asks for, checked against the cohort before any job starts."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from longshape.analysis.clusters.selection import SCORES
from longshape.analysis.groups import group_labels
from longshape.core.errors import InputError
from longshape.core.switches import switched_on
from longshape.estimation.scalar.law import require_fittable
from longshape.estimation.scalar.table import Columns, read_series
from longshape.io.labels import read_labels
from longshape.io.visits import read_subject_column
from longshape.models.scenarios import FORKS, Scenario
from longshape.pipeline.cofactor_plan import planned_subjects


@dataclass(frozen=True)
class Grid:
    """The mixtures of one structure or score, by name, and the column with which their clusters are compared.

    `table` and `columns` are a score's.
    """

    candidates: dict[str, Scenario]
    compare: str | None
    table: str | None = None
    columns: Columns | None = None

    def scenario(self, name: str) -> str:
        """A candidate as JSON, for a job's parameters."""
        return json.dumps(asdict(self._scenario(name)), sort_keys=True)

    def _scenario(self, name: str) -> Scenario:
        """A candidate, or one of the fits of one cluster that the candidates start from."""
        return self.candidates.get(name) or Scenario(clusters=1, pieces=int(name.rpartition("_p")[2]))

    def smaller(self, name: str, seed: int, first_seed: int) -> list[tuple[str, int]]:
        """The mixture and seed that a fit of shapes starts from. Only the first single geodesic has none."""
        parent = f"single_c1_p{self._scenario(name).smaller().pieces}", first_seed
        return [] if parent == (name, seed) else [parent]

    @property
    def counts(self) -> list[int]:
        """The numbers of clusters that the baseline is asked for."""
        return sorted({scenario.clusters for scenario in self.candidates.values()} - {1})


def candidates(block: Mapping[str, Any], labels: Mapping[str, int]) -> dict[str, Scenario]:
    """Every combination that exists, such as `branching_c2_p2`; with one cluster all scenarios are `single`.

    Raises if a listed value, or a setting, has a place in none.
    """
    counts = block.get("clusters") or ([max(2, *labels.values())] if labels else [1, 2])
    found, used = {}, set()
    reasons: dict[tuple[str, Any], InputError] = {}
    for kind, clusters, pieces in itertools.product(block["scenarios"], map(int, counts), map(int, block["pieces"])):
        several, keys = clusters > 1, {("scenarios", kind), ("clusters", clusters), ("pieces", pieces)}
        extras: dict[str, Any] = {"shared_pieces": block.get("shared_pieces")} if several and kind in FORKS else {}
        extras |= {"steady": block["steady"]} if several and pieces > 1 and kind != "pace" else {}
        extras = {key: value for key, value in extras.items() if value}
        keys |= {(key, None) for key in extras}
        try:
            scenario = Scenario(kind if several else "separate", clusters, pieces, labels=labels, **extras)
        except InputError as error:
            reasons |= dict.fromkeys(keys, error)
            continue
        found[f"{kind if several else 'single'}_c{clusters}_p{pieces}"] = scenario
        used |= keys - ({("scenarios", kind)} if not several and max(counts) > 1 else set())
    wanted = [("scenarios", kind) for kind in block["scenarios"]] + [("clusters", count) for count in counts]
    wanted += [("pieces", pieces) for pieces in block["pieces"]]
    wanted += [(key, None) for key in ("shared_pieces", "steady") if block.get(key)]
    for key, value in wanted:
        if (key, value) not in used:
            place = f"`mixtures.{key}`" if value is None else f"`{value}` in `mixtures.{key}`"
            if reason := reasons.get((key, value)):
                raise InputError(f"{place} fits no mixture of the grid: {reason.problem}", reason.remedy)
            raise InputError(f"{place} applies to no mixture of the grid", "Remove it, or add one with 2 branches")
    return found


def plan_mixtures(config: Mapping[str, Any], subjects: Sequence[str], source: str = "") -> dict[str, Grid]:
    """The grid of each folder under the results, for a cohort of these `subjects`. Errors name the config `source`."""
    if not (block := switched_on(config, "mixtures")):
        return {}
    try:
        grids = _structure_grids(config, block, subjects)
        shapes: dict[str, Any] = {"steady": []} if grids else {}
        grids |= {f"{SCORES}/{name}": _score_grid(block | shapes, own) for name, own in block["scores"].items()}
        if not grids:
            raise InputError("`mixtures` has nothing to cluster", "Add `cohort`, `demo` or `mixtures.scores`")
    except InputError as error:
        raise InputError(
            error.problem, error.remedy, file=error.file or source or None, subject=error.subject
        ) from None
    return grids


def mixture_seeds(config: Mapping[str, Any]) -> list[int]:
    first = int(config["model"].get("seed", 0))
    return list(range(first, first + int(switched_on(config, "mixtures").get("restarts", 0))))


def _structure_grids(config: Mapping[str, Any], block: Mapping[str, Any], subjects: Sequence[str]) -> dict[str, Grid]:
    known = list(config["structures"]) if len(subjects) else []
    if strangers := [name for name in block.get("structures", known) if name not in known]:
        problem = f"`mixtures.structures` names `{strangers[0]}`, of which there are no shapes"
        raise InputError(problem, "Add it to `structures`, with a `cohort` or a `demo`")
    if not (chosen := block.get("structures", known)):
        return {}
    if config["model"].get("algorithm", "bone2020") != "bone2020":
        raise InputError("mixtures have their own algorithm", "Leave out `model.algorithm`")
    table = planned_subjects(config) if "compare" in block or "column" in block.get("labels", {}) else pd.DataFrame()
    if "compare" in block:
        group_labels(table, block["compare"], "mixtures.compare")
    grid = Grid(candidates(block, _labels(block, table, subjects)), block.get("compare", "group"))
    for scenario in grid.candidates.values():
        scenario.allowed(subjects)
    return dict.fromkeys(chosen, grid)


def _score_grid(block: Mapping[str, Any], score: Mapping[str, str]) -> Grid:
    columns = Columns(**{role: name for role, name in score.items() if role not in ("table", "compare")})
    series, table = read_series(score["table"], columns, quiet=True), pd.DataFrame()
    if "compare" in score:
        read_subject_column(score["table"], columns.subject, score["compare"])
    if column := block.get("labels", {}).get("column"):
        table = read_subject_column(score["table"], columns.subject, column)
    # A score has no template to share, so its directions are separate courses.
    kinds = dict.fromkeys("separate" if kind == "direction" else kind for kind in block["scenarios"])
    found = candidates({**block, "scenarios": list(kinds)}, _labels(block, table, series.subjects))
    for scenario in found.values():
        require_fittable(series, scenario)
    return Grid(found, score.get("compare"), score["table"], columns)


def _labels(block: Mapping[str, Any], table: pd.DataFrame, subjects: Sequence[str]) -> dict[str, int]:
    given = block.get("labels", {})
    if set(given) == {"table"}:
        return read_labels(given["table"])
    if set(given) == {"column", "groups"}:
        table, groups = table[table["subject"].isin(subjects)], dict(enumerate(given["groups"], 1))
        members = group_labels(table, given["column"], "mixtures.labels.column", groups)
        return {subject: int(cluster) for cluster, own in members.items() for subject in own}
    if given:
        raise InputError("`mixtures.labels` has no single source", "Give `table` alone, or `column` with `groups`")
    return {}
