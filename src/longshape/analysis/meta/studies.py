"""Questions' folders from several studies, checked against each other and pooled. No subject's data is read."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.analysis.meta.pooling import pool
from longshape.analysis.surfaces.files import load_surface, read_record, save_maps
from longshape.analysis.surfaces.standard import Surface
from longshape.analysis.surfaces.tfce import holm
from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.io.tables import read_result, write_table
from longshape.stats.inference import false_discovery_rate

RECORD, EFFECTS, STUDIES = "meta.json", "effects.tsv", "studies.tsv"
_LEARNT = re.compile(r"\b(bs|ns|poly|scale|center)\(")
_WHOLE = "Give a question's whole folder, such as results/questions/NAME"


@dataclass(frozen=True, eq=False)
class Maps:
    """The `vertices.tsv` of one `surface`, and the `record` of how it was made."""

    surface: Surface
    vertices: pd.DataFrame
    record: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Study:
    """A question's folder: its `effects`, whose `se` is robust where that is defined, and its `maps` by folder.

    The terms of its scanners are its own affair, and are left out.
    """

    folder: Path
    effects: pd.DataFrame
    maps: dict[str, Maps]

    @classmethod
    def read(cls, folder: Path) -> Self:
        if not (folder / EFFECTS).is_file():
            raise InputError(f"there is no {EFFECTS} here", _WHOLE, file=folder)
        effects, maps, question = _read(folder / EFFECTS, "outcome"), {}, _question(folder)
        effects = effects[~effects["term"].str.partition("[")[0].isin(question.get("scanners", ()))]
        for path in sorted(folder.glob("*/vertices.tsv")):
            surface, vertices = load_surface(path.parent), _read(path, "vertex")
            for term, own in vertices.groupby("term"):
                if sorted(own["vertex"]) != list(range(len(surface.parcels))):
                    raise InputError(f"the map of `{term}` does not have the surface's vertices", _WHOLE, file=path)
            maps[path.parent.name] = Maps(surface, vertices, record := read_record(path.parent))
            if "formula" in question and record.get("formula") != question["formula"]:
                raise InputError("these maps are left from an earlier formula", "Remove their folder", file=path.parent)
        return cls(folder, effects, maps)


def _question(folder: Path) -> dict[str, Any]:
    """The question's record, if it came along."""
    path = folder / "question.json"
    try:
        return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read this record ({error})", "Copy it again", file=path) from error


def _read(path: Path, key: str) -> pd.DataFrame:
    table = read_result(path, ["outcome", "term", "unit"])
    if missing := [name for name in (key, "term", "estimate", "se") if name not in table]:
        raise InputError(f"there is no column `{missing[0]}`", _WHOLE, file=path)
    if table.empty or table[[key, "term"]].isna().any(axis=None):
        raise InputError(
            f"it has no rows, or one has no `{key}` or `term`", "Copy the file again, unchanged", file=path
        )
    for name in {"estimate", "se", "robust_se", "subjects", "visits"} & set(table):
        if table[name].dtype.kind not in "iuf":
            raise InputError(f"the column `{name}` holds text", "Copy the file again, unchanged", file=path)
    if (twice := table.duplicated([key, "term"])).any():
        row = table[twice].iloc[0]
        raise InputError(f"{key} `{row[key]}` has the term `{row['term']}` twice", "Keep one", file=path)
    table = table.reindex(columns=[key, "term", "estimate", "se", "robust_se", "unit", "subjects", "visits"])
    return table.assign(se=table.pop("robust_se").fillna(table["se"]), unit=table["unit"].fillna("").astype(str))


@dataclass(frozen=True, eq=False)
class Pooled:
    """`effects` and `maps` as in a question's folder; `studies` has each one's own effects."""

    folders: list[str]
    effects: pd.DataFrame
    studies: pd.DataFrame
    maps: dict[str, Maps]
    notes: list[str] = field(default_factory=list)

    def save(self, scratch: Path) -> None:
        write_table(scratch / EFFECTS, self.effects)
        write_table(scratch / STUDIES, self.studies)
        for name, own in self.maps.items():
            save_maps(scratch / name, own.surface, own.vertices, own.record)


def _require_same(what: str, ours: Any, theirs: Any, first: Study, other: Study, remedy: str) -> None:
    parts = [
        f"only {study.folder} has {some(sorted(only))}"
        for study, only in ((first, set(ours) - set(theirs)), (other, set(theirs) - set(ours)))
        if only
    ]
    if parts:
        raise InputError(
            f"the {what} differ from those of {first.folder}: {'; '.join(parts)}", remedy, file=other.folder
        )


def _require_alike(first: Study, other: Study) -> None:
    same = "Ask the same formula, with the same `terms` and `statistics.reference_levels`"
    _require_same("terms", first.effects["term"], other.effects["term"], first, other, same)
    _require_same("surfaces", first.maps, other.maps, first, other, "Give the questions the same `surfaces`")
    for name, ours in first.maps.items():
        theirs = other.maps[name]
        one, two = ours.surface.shape, theirs.surface.shape
        if not (np.array_equal(one.cells, two.cells) and np.allclose(one.points, two.points, atol=1e-3)):
            remedy = "Pool standard surfaces, or give the studies one `alignment.reference`"
            raise InputError(f"the surface of `{name}` is not that of {first.folder}", remedy, file=other.folder)
        mine, yours = ([own.record.get("measure", "")] for own in (ours, theirs))
        _require_same(f"measures of `{name}`", mine, yours, first, other, "Give the questions the same `measure`")
        _require_same(f"terms of `{name}`", ours.vertices["term"], theirs.vertices["term"], first, other, same)


def _pooled(tables: Sequence[pd.DataFrame], key: str, folders: Sequence[Path]) -> pd.DataFrame:
    """A row for each `key` and term, with `q` over a term's rows."""
    rows = pd.concat(tables, keys=range(len(tables)), names=["study", None]).reset_index(level=0)
    units = rows.groupby([key, "term"], sort=False)[["unit", "study"]].transform("first")
    if (differ := (rows["unit"] != units["unit"]).to_numpy()).any():
        row, first = rows[differ].iloc[0], units[differ].iloc[0]
        problem = f"the unit of `{row['term']}` for {key} `{row[key]}` is `{row['unit']}`, and `{first['unit']}` in "
        raise InputError(
            problem + str(folders[first["study"]]), "Measure alike in every study", file=folders[row["study"]]
        )
    whole = rows.groupby([key, "term"], sort=False)["unit"].first()
    wide = rows.pivot(index=[key, "term"], columns="study").reindex(whole.index)
    estimates, errors = (wide[name].to_numpy(float) for name in ("estimate", "se"))
    used = np.isfinite(estimates) & (errors > 0)
    table = whole.index.to_frame(index=False).join(pool(estimates, errors))
    counts = {
        name: (wide[name].astype(float) * used).sum(axis=1, min_count=1).astype("Int64").array
        for name in ("subjects", "visits")
    }
    return table.assign(q=table.groupby("term")["p"].transform(false_discovery_rate), unit=whole.to_numpy(), **counts)


def pool_studies(folders: Sequence[str | PathLike[str]]) -> Pooled:
    """Pool two or more questions' folders. An outcome is pooled over the studies that have it."""
    paths = [Path(folder) for folder in folders]
    if len(paths) < 2:
        raise InputError("one study cannot be pooled", "Give two or more questions' folders")
    for index, path in enumerate(paths):
        if path.resolve() in [earlier.resolve() for earlier in paths[:index]]:
            raise InputError("this folder is given twice, and would count twice", "Give it once", file=path)
    first, *others = studies = [Study.read(path) for path in paths]
    for other in others:
        _require_alike(first, other)
    effects, notes, maps = _pooled([study.effects for study in studies], "outcome", paths), [], {}
    effects = effects.assign(df=np.inf, robust_se=effects["se"], robust_p=effects["p"])
    if (effects["studies"] < 2).all():
        problem = f"it shares no outcome with the others; it has {some(list(first.effects['outcome'].unique()))}"
        raise InputError(problem, "Name the outcomes alike in every study", file=first.folder)
    if partial := list(effects["outcome"][effects["studies"] < len(paths)].unique()):
        notes.append(f"Not every study has every effect on {some(partial)}; `studies` says how many do.")
    if learnt := [term for term in effects["term"].unique() if _LEARNT.search(term)]:
        notes.append(f"Knots, centres and scales come from each study's own data, so {some(learnt)} may not be alike.")
    for name, own in first.maps.items():
        table = _pooled([study.maps[name].vertices for study in studies], "vertex", paths)
        corrected = table.groupby("term")["p"].transform(holm)
        table = table.assign(p_corrected=corrected).sort_values("vertex", kind="stable")
        table = pd.concat(table[table["term"] == term] for term in own.vertices["term"].unique())
        maps[name] = Maps(
            own.surface, table, {key: own.record[key] for key in ("measure", "terms") if key in own.record}
        )
        if len({study.maps[name].record.get("smoothing") for study in studies}) > 1:
            notes.append(f"The studies smoothed `{name}` differently, which adds to their heterogeneity.")
    if len(paths) < 5:
        notes.append(
            f"{len(paths)} studies say little about heterogeneity; if there is any, the intervals are too short."
        )
    own_effects = pd.concat([study.effects for study in studies], keys=list(map(str, paths)), names=["study", None])
    return Pooled(list(map(str, paths)), effects, own_effects.reset_index(level=0), maps, notes)
