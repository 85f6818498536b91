"""What a timeline reads: scores and diagnoses by visit, scans by structure, and cofactors by subject."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from longshape.cohort import load_cohort, vocabulary
from longshape.cohort.problems import some
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.geometry.moments import describe
from longshape.io.cells import keyword
from longshape.io.shapes import read_shape
from longshape.io.visits import checked_visits, read_visits
from longshape.timeline.scores import read_scores

TableLike: TypeAlias = pd.DataFrame | str | PathLike[str]


@dataclass(frozen=True)
class Needs:
    """The columns that a saved timeline can use."""

    scores: list[str]
    scanners: list[str]
    cofactors: list[str]


@dataclass(frozen=True, eq=False)
class Scans:
    """One structure's visits.

    Attributes
    ----------
    table : sorted by `subject` and `age`, with `volume` (a radius for landmarks), the scanner columns, and any `path`.
    moments : (visits, d + m) each shape's centre and form, as `describe` gives them; no columns without shapes.
    dimension : d; 0 without shapes.
    """

    table: pd.DataFrame
    moments: Array
    dimension: int = 0

    @property
    def form(self) -> Array:
        return self.moments[:, self.dimension :]

    def rows(self, kept: pd.Series) -> Self:
        return replace(self, table=self.table[kept].reset_index(drop=True), moments=self.moments[kept.to_numpy()])


@dataclass(frozen=True, eq=False)
class TimelineData:
    """A cohort for a timeline. `timeline_data` makes one.

    Attributes
    ----------
    records : `subject`, `age`, `diagnosis` (CN, MCI, dementia or "") and a column of numbers for each score.
    scans : by structure.
    cofactors : indexed by subject.
    scanners : the scanner columns of the scans' tables.
    notes : what was left out in reading, in words.
    """

    records: pd.DataFrame
    scans: dict[str, Scans] = field(default_factory=dict)
    cofactors: pd.DataFrame = field(default_factory=pd.DataFrame)
    scanners: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def scores(self) -> list[str]:
        return list(self.records.columns[3:])

    @property
    def visits(self) -> pd.DataFrame:
        """Every `subject` and `age` at which anything was measured, sorted."""
        tables = [self.records, *(scans.table for scans in self.scans.values())]
        ages = pd.concat([table[["subject", "age"]] for table in tables]).astype({"age": float})
        return ages.drop_duplicates().sort_values(["subject", "age"], ignore_index=True)

    def of(self, subjects: Iterable[str]) -> Self:
        """These subjects alone."""
        names = set(subjects)
        return self.where(lambda table: table["subject"].isin(names))

    def until(self, ages: pd.Series) -> Self:
        """Without the visits after `ages`, by subject. Subjects that it does not list keep all theirs."""
        return self.where(lambda table: ~(table["age"] > table["subject"].map(ages).astype(float) + 1e-6))

    def where(self, keep: Callable[[pd.DataFrame], pd.Series]) -> Self:
        scans = {name: own.rows(keep(own.table)) for name, own in self.scans.items()}
        return replace(self, records=self.records[keep(self.records)].reset_index(drop=True), scans=scans)


def timeline_data(
    table: TableLike | None = None,
    *,
    scores: Sequence[str] | None = None,
    structures: Mapping[str, TableLike] | None = None,
    scanner: Sequence[str] | None = None,
    cofactors: Sequence[str] | pd.DataFrame = (),
    shape: bool = True,
    like: Needs | None = None,
) -> TimelineData:
    """Read a cohort for `fit_timeline` or `Timeline.place`.

    Parameters
    ----------
    table : a row a clinic visit, with `subject`, `age` (years), scores and perhaps `diagnosis`. A file may have any
        layout that `longshape cohort` reads.
    scores : columns of `table`; by default the usual ones that it has.
    structures : for each name, a visits table of aligned shapes. A data frame may give `volume` and no `path`.
    scanner : columns of the visits tables; by default those of `scanner`, `site` and `FLDSTRENG` that they have.
    cofactors : columns of `table`, or a data frame indexed by subject.
    shape : if False, volumes stand for the shapes.
    like : `needs` of a saved timeline, whose scores, scanners and cofactors are read where the tables have them.
    """
    file = None if table is None or isinstance(table, pd.DataFrame) else table
    notes: list[str] = []
    if file is None:
        rows = _checked(pd.DataFrame(columns=["subject", "age"]) if table is None else table, notes)
        people = rows.mask(rows.isin([""])).groupby("subject").first()
    else:
        rows, people = _read_cohort(file, notes)
    if like:
        spelt = {keyword(str(name)) for name in rows}
        scores = [name for name in like.scores if keyword(name) in spelt]
        if not isinstance(cofactors, pd.DataFrame):
            cofactors = [name for name in like.cofactors if name in people]
    values, remarks = read_scores(rows, scores, file)
    records = pd.concat([rows[["subject", "age"]], _diagnoses(rows, notes), values], axis=1)
    records = records[(records["diagnosis"] != "") | values.notna().any(axis=1)]
    tables = {name: _scan_table(source, notes) for name, source in (structures or {}).items()}
    if bare := set(rows["subject"]).difference(records["subject"], *(own["subject"] for own in tables.values())):
        notes.append(f"{len(bare)} subjects have no score, diagnosis or scan, and were left out: {some(sorted(bare))}.")
    if clash := [name for name in tables if name in [*values, "dementia"]]:
        raise InputError(f"the structure {some(clash)} has the name of another measure", "Rename it")
    available = dict.fromkeys(name for own in tables.values() for name in own)
    if like:
        scanner = [name for name in like.scanners if name in available]
    columns = scanner_columns({"scanner": scanner, "cofactors": list(cofactors)}, available) if tables else []
    return TimelineData(
        records.sort_values(["subject", "age"], ignore_index=True),
        {name: _measure(name, own, columns, shape, notes) for name, own in tables.items()},
        cofactors.rename(index=str) if isinstance(cofactors, pd.DataFrame) else _cofactors(people, cofactors, file),
        tuple(columns),
        (*notes, *remarks),
    )


def _read_cohort(file: str | PathLike[str], notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    cohort = load_cohort({"table": str(file)}, need_scans=False)
    serious = cohort.problems[cohort.problems["severity"] != "note"]
    notes += [f"Subject {row.subject}: {row.message}" if row.subject else row.message for row in serious.itertuples()]
    tidy = cohort.subjects.set_index("subject")
    given = cohort.records.mask(cohort.records.isin([""])).groupby("subject").first()
    return _checked(cohort.records, notes), tidy.join(given.drop(columns=list(tidy), errors="ignore"), how="outer")


def _checked(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """With ages rounded, so that tables agree on them."""
    return checked_visits(table, notes=notes).round({"age": 6})


def _diagnoses(rows: pd.DataFrame, notes: list[str]) -> pd.Series:
    labels = rows.get("diagnosis", pd.Series("", rows.index)).astype(object).fillna("").astype(str)
    tidy = labels.map({label: vocabulary.diagnosis(label) or "" if label else "" for label in set(labels)})
    if unknown := sorted(set(tidy) - {"", *vocabulary.STAGES}):
        notes.append(f"The diagnosis {some(unknown)} is none of CN, MCI and dementia, and counts as missing.")
    return tidy.where(tidy.isin(vocabulary.STAGES), "").rename("diagnosis")


def _cofactors(people: pd.DataFrame, names: Sequence[str], file: str | PathLike[str] | None) -> pd.DataFrame:
    if missing := [name for name in names if name not in people]:
        remedy = f"Choose among {some(list(people.columns), 30)}"
        raise InputError(f"there is no column for the cofactor {some(missing)}", remedy, file=file)
    return people[list(names)]


def _scan_table(source: TableLike, notes: list[str]) -> pd.DataFrame:
    if not isinstance(source, pd.DataFrame):
        source = read_visits(source)
    return _checked(source, notes).sort_values(["subject", "age"], kind="stable", ignore_index=True)


def _measure(name: str, table: pd.DataFrame, scanners: list[str], shape: bool, notes: list[str]) -> Scans:
    volumes = pd.to_numeric(table.get("volume", pd.Series(np.nan, table.index)), errors="coerce").astype(float).abs()
    moments, dimension = np.empty((len(table), 0)), 0
    if "path" in table and len(table) and (shape or volumes.isna().all()):
        described = [describe(read_shape(path)) for path in table["path"]]
        volumes = volumes.fillna(pd.Series(np.exp([row[0] for row in described])))
        if len({len(row) for row in described}) > 1:
            notes.append(f"The shapes of `{name}` differ in their numbers of points, so only their size is used.")
        elif shape:
            moments, dimension = np.array(described)[:, 1:], read_shape(table["path"][0]).dimension
    elif "volume" not in table and len(table):
        raise InputError(f"the table of `{name}` has neither `path` nor `volume`", "Add one of these columns")
    levels = table.reindex(columns=scanners).astype(object).fillna("").astype(str)
    kept = table[[column for column in ("subject", "age", "path") if column in table]].assign(volume=volumes)
    usable = (volumes > 0) & np.isfinite(volumes) & np.isfinite(moments).all(1)
    if not usable.all():
        first = table["subject"][~usable].iloc[0]
        notes.append(f"{(~usable).sum()} visits of `{name}` have no size and were left out, first of subject {first}.")
    return Scans(kept.join(levels), moments, dimension).rows(usable)
