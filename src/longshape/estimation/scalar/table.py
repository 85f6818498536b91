"""Tables of values: one row a measurement, with a subject, a time and a value."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.io.cells import is_missing
from longshape.io.sheet import Sheet, read_sheet
from longshape.io.tables import log_remarks
from longshape.io.visits import REQUIRED

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Columns:
    """The names of a table's columns."""

    value: str = "value"
    time: str = "age"
    subject: str = "subject"


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements sorted by subject and time; `counts` (s,) says how many are each subject's.

    `remarks` are sentences on rows that were left out or repeated.
    """

    subjects: list[str]
    counts: Indices
    times: Array
    values: Array
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, subjects: ArrayLike, times: ArrayLike, values: ArrayLike, remarks: tuple[str, ...] = ()) -> Self:
        """From three columns, with their rows in any order."""
        table = pd.DataFrame({"subject": np.asarray(subjects, str), "time": times, "value": values})
        table = table.sort_values(list(table.columns))
        numbers = table[["time", "value"]].to_numpy(float)
        if table.empty or not np.isfinite(numbers).all():
            raise InputError("there are no measurements, or some are not finite", "Give finite times and values")
        counts = table.groupby("subject", sort=False).size()
        return cls(list(counts.index), counts.to_numpy(), numbers[:, 0].copy(), numbers[:, 1].copy(), remarks)

    @cached_property
    def owners(self) -> Indices:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.counts) - self.counts

    def sums(self, rows: Array) -> Array:
        """Each subject's sum (s, ...) of `rows` (v, ...)."""
        return np.add.reduceat(rows, self.starts)

    def centred(self, column: Array) -> Array:
        return column - (self.sums(column) / self.counts)[self.owners]

    def take(self, subjects: Indices) -> Self:
        """The series of some subjects, which may repeat."""
        counts = self.counts[subjects]
        rows = np.arange(counts.sum()) + np.repeat(self.starts[subjects] - np.cumsum(counts) + counts, counts)
        return type(self)([self.subjects[at] for at in subjects], counts, self.times[rows], self.values[rows])

    def checksum(self) -> str:
        content = self.subjects, self.counts.tolist(), self.times.tolist(), self.values.tolist()
        return hashlib.sha256(repr(content).encode()).hexdigest()


def _open(path: str | PathLike[str], **wanted: str) -> tuple[Sheet, dict[str, str]]:
    """The table, and its own spelling of each wanted column."""
    spellings = {role: REQUIRED.get(name, (name,)) for role, name in wanted.items()}
    sheet, found = read_sheet(path, [name for names in spellings.values() for name in names]), {}
    for role, names in spellings.items():
        if not (name := sheet.find(names)):
            problem = f"no column `{wanted[role]}` among: {', '.join(list(sheet.columns)[:20])}"
            raise InputError(problem, f"Name one of them with the option `{role}`", file=path)
        found[role] = name
    return sheet, found


def read_series(path: str | PathLike[str], columns: Columns, quiet: bool = False) -> Series:
    """Read a table of values. Times have any unit and sign; a row without a value is left out, with a remark."""
    sheet, found = _open(path, **vars(columns))
    if len(set(found.values())) < 3:
        raise InputError("subject, time and value must be three columns", "Name a different one for each", file=path)
    subjects = sheet.identifiers(found["subject"])
    rows = [row for row, cell in enumerate(sheet.columns[found["value"]]) if not is_missing(cell)]
    if not rows:
        raise InputError(f"the column `{found['value']}` has no values", "Add one row a measurement", file=path)
    numbers = {role: sheet.numbers(found[role], rows) for role in ("time", "value")}
    for at, row in enumerate(rows):
        if not subjects[row]:
            raise InputError(f"line {sheet.lines[row]} has no subject", "Name the subject on every row", file=path)
        for role, column in numbers.items():
            cell = sheet.columns[found[role]][row]
            if column[at] is None or cell.startswith(tuple("<>≤≥")) or cell.endswith("+"):
                problem = f"line {sheet.lines[row]}: the {role} `{cell}` in `{found[role]}` is not a plain number"
                raise InputError(problem, "Give a number, or remove the row", file=path, subject=subjects[row])
    kept, remarks = [subjects[row] for row in rows], []
    if empty := sorted(set(sheet.lines) - {sheet.lines[row] for row in rows}):
        lost = len(set(subjects) - set(kept) - {""})
        remarks.append(
            f"Rows without a value are left out: {len(empty)}, the first on line {empty[0]}."
            + f" Subjects with no value at all: {lost}." * bool(lost)
        )
    if repeats := len(rows) - len(set(zip(kept, numbers["time"], strict=True))):
        remarks.append(f"Rows that repeat a subject's time count as further measurements: {repeats}.")
    if not quiet:
        log_remarks(sheet)
        for remark in remarks:
            log.warning("warning: %s: %s", path, remark)
    return Series.of(kept, np.array(numbers["time"], float), np.array(numbers["value"], float), tuple(remarks))


def read_subject_column(path: str | PathLike[str], subject: str, column: str, option: str) -> pd.DataFrame:
    """A row a subject, with `subject` and `column`, from a table that may repeat both. `option` named the column."""
    sheet, found = _open(path, subject=subject, **{option: column})
    table = pd.DataFrame({"subject": sheet.identifiers(found["subject"]), column: sheet.columns[found[option]]})
    table = table[~table[column].map(is_missing).astype(bool)].drop_duplicates()
    if (repeated := table["subject"][table["subject"].duplicated()]).size:
        problem = f"`{column}` differs between rows"
        raise InputError(problem, "Name a column with one group a subject", file=path, subject=repeated.iloc[0])
    return table
