"""A study's tables as one table of visits, from which a question takes its outcomes and covariates."""

import difflib
import fnmatch
import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.cohort.records import SOURCE
from longshape.cohort.values import DECLARED, Reader, measure_key, numbers_in
from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.io.visits import checked_visits
from longshape.stats.levels import level

TIMES = ("subject", "age", "years", "baseline_age")
_SAME_VISIT = 0.2  # years within which another table's row tells of a visit


class Visits:
    """Every measurement once, in a row of the table that it came from.

    Parameters
    ----------
    records : `subject`, `age` in years and any columns, as text or numbers.
    subjects : a row a subject. Its columns take the place of the records' unless those are numbers and not `decoded`.
    further : tables like `records`, such as a structure's volumes.
    """

    def __init__(
        self,
        records: pd.DataFrame,
        subjects: pd.DataFrame | None = None,
        further: Sequence[pd.DataFrame] = (),
        decoded: Collection[str] = (),
    ) -> None:
        self.notes: list[str] = []
        tables = [checked_visits(table.rename(columns=str), notes=self.notes) for table in (records, *further)]
        if (twice := tables[0].columns.duplicated()).any():
            raise InputError(f"two columns are named `{tables[0].columns[twice][0]}`", "Rename one")
        self._sources = np.concatenate(
            [np.full(len(table), -number) if number else _sources(table) for number, table in enumerate(tables)]
        )
        self.rows = pd.concat(tables, ignore_index=True) if further else tables[0]
        self._subjects = pd.DataFrame() if subjects is None else subjects.set_index("subject").rename(index=str)
        self._decoded, self._reader = decoded, Reader(self.rows)
        self.notes += self._reader.mixed_versions()
        entry = self.rows.groupby("subject")["age"].transform("min")
        self.times = self.rows[["subject", "age"]].assign(years=self.rows["age"] - entry, baseline_age=entry)

    @property
    def columns(self) -> list[str]:
        names = dict.fromkeys([*TIMES, *self.rows.columns, *self._subjects.columns])
        return [name for name in names if name not in (SOURCE, DECLARED)]

    def find(self, name: str, what: str, among: Iterable[str] | None = None) -> str:
        """The column's own spelling of a name, whose case and punctuation need not match."""
        columns = self.columns if among is None else list(among)
        spelt = {keyword(column): column for column in reversed(columns)}
        if name in columns or keyword(name) in spelt:
            return name if name in columns else spelt[keyword(name)]
        if renamed := [column for column in columns if measure_key(column) == measure_key(name)]:
            return renamed[0]
        close = difflib.get_close_matches(keyword(name), list(spelt), n=1, cutoff=0.7)
        remedy = f"Did you mean `{spelt[close[0]]}`? Correct it" if close else f"Choose among {some(columns, 30)}"
        raise InputError(f"{what} names `{name}`, which is no column", remedy)

    def outcome_names(self, patterns: Sequence[str], covariates: Collection[str]) -> list[str]:
        """The outcomes that names and patterns stand for. `log(name)` is the logarithm, and stays so written."""
        columns, names = [name for name in self.rows.columns if name not in (*TIMES, SOURCE, DECLARED)], []
        for pattern in patterns:
            inner = column_of(pattern, columns)
            found = [name for name in matches(inner, columns) if name == inner or name not in covariates]
            if not found and re.search(r"[*?\[]", inner):
                raise InputError(f"no column fits the outcomes `{inner}`", f"Choose among {some(columns, 30)}")
            found = found or [self.find(inner, "the list of outcomes", columns)]
            if clash := [name for name in found if name in covariates]:
                raise InputError(f"`{clash[0]}` is both an outcome and in the formula", "Keep it in one of the two")
            found = [name for name in found if not self._is_rest_of(name, found)]
            names += found if inner == pattern else [f"log({name})" for name in found]
        return list(dict.fromkeys(names))

    def _is_rest_of(self, name: str, names: list[str]) -> bool:
        earlier = [own for own in self._reader.other_names(name) if own in names[: names.index(name)]]
        return any(self._reader.is_joined(name, own) for own in earlier)

    def outcomes(self, names: Sequence[str]) -> tuple[np.ndarray, dict[str, str]]:
        """The values (m, rows), NaN where missing; and for some outcomes, what was left out or is doubtful."""
        values, remarks = np.empty((len(names), len(self.rows))), {}
        for row, name in zip(values, names, strict=True):
            column = column_of(name, self.rows.columns)
            row[:], said = self._reader.read(column)
            if column != name:
                if (low := row <= 0).any():
                    said.append(f"{low.sum()} values have no logarithm, first {self._first(column, low)}")
                np.log(np.where(low, np.nan, row), out=row)
            if said:
                remarks[name] = "; ".join(said)
        return values, remarks

    def covariate(self, name: str, label: bool = False) -> pd.Series:
        """A column for every row: numbers, or else text, as a `label` always is; NaN where missing.

        A table that lacks it takes it from the same visit in another. If no subject has two values, it holds at all of
        the subject's visits.
        """
        if name in TIMES:
            return self.times[name]
        cells = self.rows.get(name)
        if name in self._subjects and (cells is None or name in self._decoded or _is_derived(name, cells)):
            cells = self.rows["subject"].map(self._subjects[name])
        assert cells is not None
        return self._filled(self._typed(name, cells, label))

    def _typed(self, name: str, cells: pd.Series, label: bool) -> pd.Series:
        found = numbers_in(cells)
        values, text = found.values, found.text
        words = cells.astype(object).map(level, na_action="ignore").where(text | np.isfinite(values))
        if (
            label
            or isinstance(cells.dtype, pd.CategoricalDtype)
            or any(re.match(r"0\d", w) for w in words.dropna().unique())
        ):
            return words
        if not text.any():
            own = name in self.rows and cells.equals(self.rows[name])
            values, remarks = self._reader.read(name) if own else self._reader.column(name, cells)
            self.notes += [note for remark in remarks if (note := f"In `{name}`, {remark}.") not in self.notes]
            return pd.Series(values)
        if words[~text].nunique() > words[text].nunique():
            problem = f"`{name}` holds numbers, but also text such as `{words[text].iloc[0]}`"
            remedy = f"Correct it or leave the cell blank; if these are levels, write `factor({name})`"
            raise InputError(problem, remedy, subject=self.rows["subject"][text].iloc[0])
        return words

    def _filled(self, values: pd.Series) -> pd.Series:
        by_subject = values.groupby(self.rows["subject"])
        if by_subject.nunique().max() <= 1:
            return by_subject.transform("first")
        lacking = ~np.isin(self._sources, self._sources[values.notna()])
        if not lacking.any():
            return values
        rows = self.times[["subject", "age"]].assign(value=values).sort_values("age")
        asked = rows[lacking[rows.index]].drop(columns="value")
        near = pd.merge_asof(asked, rows.dropna(), "age", by="subject", tolerance=_SAME_VISIT, direction="nearest")
        return values.fillna(near["value"].set_axis(asked.index))

    def _first(self, column: str, rows: np.ndarray) -> str:
        return f"`{self.rows[column][rows].iloc[0]}` of subject {self.rows['subject'][rows].iloc[0]}"


def matches(pattern: str, names: Sequence[str]) -> list[str]:
    """The name itself, or else those that fit it as a pattern with `*`, `?` and `[0-9]`."""
    return [pattern] if pattern in names else list(filter(re.compile(fnmatch.translate(pattern)).match, names))


def column_of(outcome: str, columns: Collection[str] = ()) -> str:
    """An outcome without its `log()`."""
    found = re.fullmatch(r"log\((.+)\)", outcome)
    return found[1] if found and outcome not in columns else outcome


def _sources(records: pd.DataFrame) -> np.ndarray:
    return pd.factorize(records[SOURCE])[0] if SOURCE in records else np.zeros(len(records), int)


def _is_derived(name: str, cells: pd.Series) -> bool:
    """Whether the subjects' column is the reading of these words, as `female` is of `F`."""
    return name in ("sex", "apoe4", "amyloid", "married", "group") and bool(numbers_in(cells).text.any())
