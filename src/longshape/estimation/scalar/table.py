"""Tables of values: one row a measurement, with a subject, a time and a value."""

import hashlib
import logging
from dataclasses import dataclass
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.io.cells import keyword
from longshape.io.visits import read_columns
from longshape.stats import series

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Columns:
    """The names of a table's columns."""

    value: str = "value"
    time: str = "age"
    subject: str = "subject"


@dataclass(frozen=True, eq=False)
class Series(series.Series):
    """Measurements sorted by subject and time. `remarks` are sentences on rows that were left out or repeated."""

    values: Array
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, subjects: ArrayLike, times: ArrayLike, values: ArrayLike, remarks: tuple[str, ...] = ()) -> Self:
        """From three columns, with their rows in any order."""
        table = pd.DataFrame({"subject": np.asarray(subjects, str), "age": times, "value": values})
        table = table.sort_values(list(table.columns))
        if table.empty or not np.isfinite(table[["age", "value"]].to_numpy(float)).all():
            raise InputError("there are no measurements, or some are not finite", "Give finite times and values")
        return cls(**vars(series.series_in(table)), values=table["value"].to_numpy(float), remarks=remarks)

    @property
    def times(self) -> Array:
        """The `ages`, which here have any unit and sign."""
        return self.ages

    def take(self, subjects: Indices) -> Self:
        """The series of some subjects, which may repeat."""
        rows, bounds = self.visits_of(subjects)
        return type(self)([self.subjects[at] for at in subjects], bounds, self.ages[rows], self.values[rows])

    def checksum(self) -> str:
        content = self.subjects, self.counts.tolist(), self.times.tolist(), self.values.tolist()
        return hashlib.sha256(repr(content).encode()).hexdigest()


def read_series(path: str | PathLike[str], columns: Columns, quiet: bool = False) -> Series:
    """Read a table of values. A row without a value is left out, with a remark."""
    if len(set(map(keyword, vars(columns).values()))) < 3:
        raise InputError("subject, time and value must be three columns", "Name a different one for each", file=path)
    table = read_columns(path, vars(columns), ["time"], ["value"], quiet=quiet)[0]
    kept, remarks = table.dropna(subset="value"), []
    if kept.empty:
        raise InputError(f"the column `{columns.value}` has no values", "Add one row a measurement", file=path)
    if len(empty := table.index.difference(kept.index)):
        lost = len(set(table["subject"]) - set(kept["subject"]) - {""})
        remarks.append(
            f"Rows without a value are left out: {len(empty)}, the first on line {empty[0]}."
            + f" Subjects with no value at all: {lost}." * bool(lost)
        )
    if repeats := kept.duplicated(["subject", "time"]).sum():
        remarks.append(f"Rows that repeat a subject's time count as further measurements: {repeats}.")
    for remark in remarks * (not quiet):
        log.warning("warning: %s: %s", path, remark)
    return Series.of(kept["subject"], kept["time"].to_numpy(), kept["value"].to_numpy(), tuple(remarks))
