"""What a timeline reads: scores and diagnoses by visit, scans by structure, and cofactors and endings by subject."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from longshape.cohort import load_cohort
from longshape.cohort.problems import some, told
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.geometry.moments import describe
from longshape.io.cells import keyword
from longshape.io.shapes import read_shape
from longshape.io.visits import checked_visits, read_visits
from longshape.stats.levels import level
from longshape.timeline.diagnoses import read_diagnoses
from longshape.timeline.endings import no_endings, read_endings, with_subjects
from longshape.timeline.scores import read_scores

TableLike: TypeAlias = pd.DataFrame | str | PathLike[str]


@dataclass(frozen=True)
class Needs:
    """The columns that a saved timeline can use."""

    scores: list[str]
    scanners: list[str]
    cofactors: list[str]
    structures: list[str] = field(default_factory=list)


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
    endings : indexed by subject, the `event` that ended its follow-up ("": none) and the `age` at that end.
    """

    records: pd.DataFrame
    scans: dict[str, Scans] = field(default_factory=dict)
    cofactors: pd.DataFrame = field(default_factory=pd.DataFrame)
    scanners: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    endings: pd.DataFrame = field(default_factory=no_endings)

    @property
    def scores(self) -> list[str]:
        return list(self.records.columns[3:])

    @property
    def measures(self) -> list[str]:
        return [*self.scans, *self.scores]

    def values(self, measure: str) -> pd.DataFrame:
        """`subject`, `age` and `value` of a volume or score, with a structure's scanners."""
        if measure in self.scans:
            return self.scans[measure].table.rename(columns={"volume": "value"})
        return self.records[["subject", "age"]].assign(value=self.records[measure]).dropna(ignore_index=True)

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
        """Without the visits and endings after `ages`, by subject. Subjects that it does not list keep all theirs."""
        known = self.endings[~(self.endings["age"] > ages.reindex(self.endings.index) + 1e-6)]
        earlier = self.where(lambda table: ~(table["age"] > table["subject"].map(ages).astype(float) + 1e-6))
        return replace(earlier, endings=known)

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
    diagnosis: str | Literal[False] | None = None,
    diagnosis_codes: Mapping[Any, str] | None = None,
    event: str | None = None,
    event_age: str | None = None,
    after_event: Literal["drop", "keep"] = "drop",
    reading: Mapping[str, Any] | None = None,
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
        A column of `table` with the name of one of its structures holds that structure's volumes.
    diagnosis, diagnosis_codes : a column of `table`, and which of its values mean CN, MCI and dementia. By default it
        is the table's own diagnosis, or else its CDR. False uses none.
    event, event_age : columns of `table`: how each subject's follow-up ended (blank: censored), and at what age.
    after_event : whether visits after a subject's event count. A transplant leaves the course; a diagnosis does not.
    reading : for a file, further keys of the config's `cohort`, such as `codes`.
    """
    file = None if table is None or isinstance(table, pd.DataFrame) else table
    notes: list[str] = []
    if file is None:
        rows = _checked(pd.DataFrame(columns=["subject", "age"]) if table is None else table, notes)
        people = rows.mask(rows.isin([""])).groupby("subject").first()
    else:
        rows, people = _read_cohort(file, notes, reading or {})
        if diagnosis and keyword(diagnosis) != "diagnosis":  # that one is decoded already
            diagnosis_codes = diagnosis_codes or (reading or {}).get("codes", {}).get("diagnosis")
    structures = dict(structures or {})
    if like:
        scores = list(_spelt(like.scores, rows))
        if not isinstance(cofactors, pd.DataFrame):
            cofactors = people[list(_spelt(like.cofactors, people).values())]
        cofactors = cofactors.rename(columns={own: name for name, own in _spelt(like.cofactors, cofactors).items()})
        volumes = _spelt([name for name in like.structures if name not in structures], rows)
        structures |= {name: _volumes(rows, column) for name, column in volumes.items()}
    values, remarks = read_scores(rows, scores, file)
    records = pd.concat(
        [rows[["subject", "age"]], read_diagnoses(rows, diagnosis, diagnosis_codes, notes, file), values], axis=1
    )
    records = records[(records["diagnosis"] != "") | values.notna().any(axis=1)]
    tables = {name: _scan_table(source, notes) for name, source in structures.items()}
    if bare := set(rows["subject"]).difference(records["subject"], *(own["subject"] for own in tables.values())):
        notes.append(f"{len(bare)} subjects have no score, diagnosis or scan, and were left out: {some(sorted(bare))}.")
    if clash := [name for name in tables if name in [*values, "dementia"]]:
        raise InputError(f"the structure {some(clash)} has the name of another measure", "Rename it")
    if like:
        for name, own in tables.items():
            tables[name] = own.rename(columns={column: saved for saved, column in _spelt(like.scanners, own).items()})
        scanner = [name for name in like.scanners if any(name in own for own in tables.values())]
    available = dict.fromkeys(name for own in tables.values() for name in own)
    columns = scanner_columns({"scanner": scanner, "cofactors": list(cofactors)}, available) if tables else []
    data = TimelineData(
        records.sort_values(["subject", "age"], ignore_index=True),
        {name: _measure(name, own, columns, shape, notes) for name, own in tables.items()},
        cofactors.rename(index=str) if isinstance(cofactors, pd.DataFrame) else _cofactors(people, cofactors, file),
        tuple(columns),
        (*notes, *remarks),
    )
    if event is None and event_age is None:
        return data
    return _ended(data, read_endings(with_subjects(rows, people), event, event_age, file), after_event)


def _spelt(names: Iterable[str], table: pd.DataFrame) -> dict[str, str]:
    """For those of `names` that `table` has in any spelling, its column."""
    columns = {keyword(str(column)): column for column in table}
    return {name: name if name in table else columns[keyword(name)] for name in names if keyword(name) in columns}


def _volumes(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    given = rows[column].notna() & (rows[column] != "")
    return rows.drop(columns="path", errors="ignore").assign(volume=rows[column])[given]


def _ended(data: TimelineData, endings: pd.DataFrame, after_event: str) -> TimelineData:
    """With `endings`, and a note on each visit that they overrule."""
    if after_event not in ("drop", "keep"):
        raise InputError(f"`after_event` is `{after_event}`", "Give `drop` or `keep`")
    visits, notes = data.visits, list(data.notes)
    gaps = visits.groupby("subject")["age"].diff()
    ends = endings["age"] + 0.01 * np.nan_to_num(gaps[gaps > 0].median())  # tables round their ages differently
    later = visits[visits["age"] > visits["subject"].map(ends).astype(float)]
    happened = later["subject"].map(endings["event"]) != ""
    if len(names := later["subject"][~happened].unique()):
        notes.append(
            f"{len(names)} subjects came after their censoring, which moves to their last visit: {some(list(names))}."
        )
    if len(names := later["subject"][happened].unique()):
        fate = "count like the others" if after_event == "keep" else "were left out"
        notes.append(f"{happened.sum()} visits came after their subject's event, and {fate}: {some(list(names))}.")
        if after_event == "drop":
            data = data.until(ends[names])
            if lost := sorted(set(names).difference(data.visits["subject"])):
                notes.append(f"{len(lost)} subjects had their event before any visit, and were left out: {some(lost)}.")
    if not (endings["event"] != "").any():
        notes.append("No subject has had an event.")
    return replace(data, endings=endings, notes=tuple(notes))


def _read_cohort(
    file: str | PathLike[str], notes: list[str], reading: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    cohort = load_cohort({**reading, "table": str(file)}, need_scans=False)
    notes += told(cohort.problems, needless=("sex",))
    tidy = cohort.subjects.set_index("subject")
    given = cohort.records.mask(cohort.records.isin([""])).groupby("subject").first()
    return _checked(cohort.records, notes), tidy.join(given.drop(columns=list(tidy), errors="ignore"), how="outer")


def _checked(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """With ages rounded, so that tables agree on them."""
    return checked_visits(table, notes=notes).round({"age": 6})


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
    levels = table.reindex(columns=scanners).astype(object).map(level)
    kept = table[[column for column in ("subject", "age", "path") if column in table]].assign(volume=volumes)
    usable = (volumes > 0) & np.isfinite(volumes) & np.isfinite(moments).all(1)
    if not usable.all():
        first = table["subject"][~usable].iloc[0]
        notes.append(f"{(~usable).sum()} visits of `{name}` have no size and were left out, first of subject {first}.")
    return Scans(kept.join(levels), moments, dimension).rows(usable)
