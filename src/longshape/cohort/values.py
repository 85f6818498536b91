"""The one reader of a column of scores or measures: its numbers, its codes for no value, and its other names."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.cohort.scales import KNOWN, TESTS, UNAMBIGUOUS
from longshape.core.shapes import Array
from longshape.io.cells import is_missing, keyword, parse_number, plain_numbers
from longshape.io.freesurfer_stats import never_zero, present_name, unit_of
from longshape.stats.levels import level

DECLARED = "declared_columns"  # the column of a cohort's records that lists, as keywords, those with declared values
DECLARE = "Declare its codes and range with --missing and --range, or in `cohort.values`"
LOW_CODES = (-1, -4, -9)  # ADNI's, NACC's and PPMI's
FAR_CODES = (-9999, -999, -99, -9, 88, 95, 96, 97, 98, 99, 777, 888, 995, 996, 997, 998, 999, 8888, 9999)
_CODES = np.array(LOW_CODES + FAR_CODES, float)
_SIZE = re.compile(r"(?i)vol|thick|area|hippoc|icv|tiv\b")
_BOUND = re.compile(r"[<>≤≥].*|.*\+")
_ENOUGH = 20  # values that show where a column ends


@dataclass(frozen=True, eq=False)
class Numbers:
    """Cells (n,) as finite `values` or NaN. Some hold `text`, and some a bound such as `>1700`, read as 1700."""

    values: Array
    text: np.ndarray
    bounded: np.ndarray


def numbers_in(cells: pd.Series) -> Numbers:
    """Of numbers, or of text with decimal points. No code is looked for."""
    none = np.zeros(len(cells), bool)
    if cells.dtype.kind in "biuf":
        values = cells.to_numpy(float, na_value=np.nan)
        return Numbers(np.where(np.isfinite(values), values, np.nan), none, none)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if (plain := plain_numbers(distinct.tolist())) is not None:
        return Numbers(plain[codes], none, none)
    words = [level(cell) for cell in distinct.tolist()]
    values = np.array([parse_number(word, ".") for word in words], float)
    text = np.isnan(values) & ~np.array([is_missing(word) for word in words], bool)
    bounded = np.isfinite(values) & np.array([bool(_BOUND.fullmatch(word)) for word in words], bool)
    return Numbers(values[codes], text[codes], bounded[codes])


def measure_key(name: str) -> str:
    """What the names of one measure share: those of a known test, or those that FreeSurfer's versions give it."""
    return TESTS.get(keyword(name)) or present_name(name)


def unrecorded(name: str, values: Array) -> dict[str, np.ndarray]:
    """Which `values` (n,) of the column `name` stand for no value, by the reason."""
    coded = np.isin(values, _CODES) if (values == np.round(values)).any() else np.zeros(len(values), bool)
    plain = values[~coded & np.isfinite(values)]
    if known := KNOWN.get(keyword(name)):
        beyond = ((plain < known.floor) | (plain > known.ceiling)).sum()
        allowed = 0.2 if TESTS[keyword(name)] in UNAMBIGUOUS else 0.02
        if beyond <= allowed * len(plain) and len(set(plain[plain < 0])) < 3:  # else it was rescaled, as to z-scores
            outside = (values < known.floor) | (values > known.ceiling)
            return {f"are codes, or outside its range of {known.floor:g} to {known.ceiling:g},": outside}
    found = {}
    if (zero := values == 0).any() and (never_zero(name) or (_is_size(name) and zero.mean() < 0.2 and apart(plain))):
        found["are zeros, which stand for a size that was not measured,"] = zero
        plain = plain[plain != 0]
    if coded.any() and (distinct := len(np.unique(plain))) > 1:
        half = np.ptp(plain) / 2
        far = np.isin(values, FAR_CODES) & ((values < plain.min() - half) | (values > plain.max() + half))
        far &= (len(plain) >= _ENOUGH) | (np.abs(values) > 2 * np.abs(plain).max())
        low = np.isin(values, LOW_CODES) & (plain.min() >= 0) & (distinct > 3)  # −1, 0 and 1 are a scale
        found["are codes for no value,"] = far | low
    return found


def apart(values: Array) -> bool:
    """Whether positive values lie so far from 0, for their spread, that no value at or below it is one of them."""
    positive = values[values > 0]
    return len(positive) > 0 and bool(positive.min() > 2 * np.ptp(np.quantile(positive, [0.25, 0.75])))


def piles(values: Array) -> np.ndarray:
    """Which `values` (n,) pile up at a few numbers beyond a gap, at either end: perhaps a study's own codes."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    found = []
    if counts.sum() >= _ENOUGH:
        for sign in (sign for sign in (1, -1) if counts[::sign][-5:].max() >= 3):
            own, seen = sign * distinct[::sign], counts[::sign]
            for first in range(max(len(own) - 5, 2), len(own)):
                gap, rest = own[first] - own[first - 1], own[:first]
                beside = seen[:first][rest > rest[-1] - gap].sum()  # as wide a stretch of the rest
                crowded = seen[first:].max() > beside and gap >= 2 * np.diff(rest[-6:]).mean()
                wide = np.ptp(rest) * (0.5 if len(rest) >= 10 else 2)  # a rating's few steps may be uneven
                remote = gap > wide and seen[first:].sum() < seen[:first].sum()
                if seen[first:].max() >= 3 and (crowded or remote) and np.ptp(own[first:]) <= 2 * gap:
                    found += list(sign * own[first:])
                    break
    return np.isin(values, found) if found else np.zeros(len(values), bool)


class Reader:
    """Reads the columns of a `table` that has `subject`. Remarks are clauses that follow "In `column`, "."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._declared = set(" ".join(table[DECLARED].dropna().unique()).split()) if DECLARED in table else set()

    def read(self, name: str) -> tuple[Array, list[str]]:
        """The values (rows,) of a measure under all of its names, NaN where there is none, and remarks."""
        values, remarks = self.column(name)
        for other in self.other_names(name):
            further, said = self.column(other)
            if (filled := np.isnan(values) & np.isfinite(further)).any():
                remarks.append(f"{filled.sum()} missing values were taken from `{other}`, which is the same measure")
                remarks += [f"in `{other}`, {remark}" for remark in said]
                if (differing := np.abs(values - further) > 1e-9).any():
                    remarks.append(
                        f"{differing.sum()} values stand, though `{other}` differs {self._which(name, differing)}"
                    )
                values = np.where(filled, further, values)
        return values, remarks

    def column(self, name: str, cells: pd.Series | None = None) -> tuple[Array, list[str]]:
        """The same for one column alone, or for `cells` that take its place."""
        cells = self.table[name] if cells is None else cells
        found = numbers_in(cells)
        values, declared = found.values, keyword(name) in self._declared
        kinds = {
            "cells are text, and count as missing {}": found.text,
            "values lie beyond a limit, and were read as that limit {}": found.bounded,
        }
        if not declared:
            for reason, rows in unrecorded(name, values).items():
                kinds[f"values {reason} and count as missing {{}}"] = rows
                values = np.where(rows, np.nan, values)
            piled = piles(np.where(found.bounded, np.nan, values))
            kinds[f"values pile up beyond the rest, as codes do, but were used {{}}. {DECLARE}"] = piled
        return values, [
            f"{rows.sum()} {text.format(self._which(name, rows, cells))}" for text, rows in kinds.items() if rows.any()
        ]

    def other_names(self, name: str) -> list[str]:
        return [other for other in self._by_key.get(measure_key(name), []) if other != name]

    def is_joined(self, name: str, first: str) -> bool:
        """Whether the column `name` is only the rest of the measure `first`, under another name."""
        if name not in self.other_names(first):
            return False
        own, other = self.column(name)[0], self.column(first)[0]
        return bool((np.isfinite(own) & np.isnan(other)).any() and not (np.abs(own - other) > 1e-9).any())

    def mixed_versions(self) -> list[str]:
        """A sentence on the subjects whose visits have FreeSurfer's older name for a measure, and also its newer."""
        for names in self._by_key.values():
            if len(names) > 1 and keyword(names[0]) not in TESTS:
                seen = pd.DataFrame({name: numbers_in(self.table[name]).values > 0 for name in names})
                seen = (
                    seen[seen.sum(axis=1) == 1].groupby(self.table["subject"].to_numpy()[seen.sum(axis=1) == 1]).any()
                )
                if mixed := [str(subject) for subject in seen.index[seen.sum(axis=1) > 1]]:
                    return [
                        f"{len(mixed)} subjects have visits with each of {some(names)}, and so from different versions "
                        f"of FreeSurfer, which would look like change: {some(mixed)}. Process all scans alike."
                    ]
        return []

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.table.columns:
            found.setdefault(measure_key(str(name)), []).append(name)
        return found

    def _which(self, name: str, rows: np.ndarray, cells: pd.Series | None = None) -> str:
        spelt = [level(cell) for cell in (self.table[name] if cells is None else cells)[rows].unique().tolist()]
        subject = self.table["subject"].to_numpy()[rows][0]
        return f"(first `{spelt[0]}` of subject {subject}{f'; also {some(spelt[1:])}' * (len(spelt) > 1)})"


def _is_size(name: str) -> bool:
    return bool(unit_of(name) or _SIZE.search(name))
