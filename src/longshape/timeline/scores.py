"""Cognitive scores: which are usual, their ranges and directions, and reading them from text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword, parse_number

RESERVED = ("subject", "age", "visit", "diagnosis", "dementia")
MISSING_CODES = (-1, -4)  # ADNI's
FAR_CODES = (-9999, -999, -99, -9, 88, 95, 96, 97, 98, 99, 888, 995, 996, 997, 998, 999, 9999)


@dataclass(frozen=True)
class Scale:
    """A score's limits, and its `direction` with disease: 1 rises, −1 falls, 0 is to be learnt."""

    floor: float
    ceiling: float
    direction: int = 0


# Each entry is one test under its several column names. The first name that a table has is a default score.
USUAL = (
    {"adas13": Scale(0, 85, 1), "total13": Scale(0, 85, 1), "adas11": Scale(0, 70, 1)},
    dict.fromkeys(("mmse", "mmscore"), Scale(0, 30, -1)),
    dict.fromkeys(("cdrsb", "cdrsum"), Scale(0, 18, 1)),
    dict.fromkeys(("faq", "faqtotal"), Scale(0, 30, 1)),
    {"moca": Scale(0, 30, -1)},
    {"ravltimmediate": Scale(0, 75, -1)},
)
KNOWN = {name: scale for test in USUAL for name, scale in test.items()} | {"cdr": Scale(0, 3, 1)}


def usual_scores(columns: Iterable[str]) -> list[str]:
    """The usual scores among `columns`, one column a test."""
    spelt = {keyword(str(name)): name for name in columns}
    found = ([spelt[name] for name in test if name in spelt] for test in USUAL)
    return [names[0] for names in found if names]


def read_scores(
    table: pd.DataFrame, asked: Sequence[str] | None, file: str | PathLike[str] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The scores `asked` (None: the usual ones) as numbers, and a note on every value or score that was left out."""
    scores, notes = {}, []
    for name in usual_scores(table.columns) if asked is None else dict.fromkeys(asked):
        cells = table[find_column(name, table.columns, file)]
        values, text = _numbers(cells)
        if asked is not None and text.any() and values.isna().all():
            problem = f"the score `{name}` holds text, such as `{cells[text].iloc[0]}`, and no number"
            raise InputError(problem, "Code it as numbers, or leave it out of the scores", file=file)
        coded = _coded(name, values)
        for wrong, what in (text, "text"), (coded, "a code for missing, or outside its range"):
            if wrong.any():
                first = f"`{cells[wrong].iloc[0]}` of subject {table['subject'][wrong].iloc[0]}"
                notes.append(
                    f"`{name}` counts as missing where it is {what}: {wrong.sum()} of its cells, first {first}."
                )
        scores[name] = values.mask(coded)
    return pd.DataFrame(scores, index=table.index), notes


def find_column(name: str, columns: Iterable[str], file: str | PathLike[str] | None = None) -> str:
    """The column of the score `name`, whatever its letter case."""
    if name.casefold() in RESERVED:
        raise InputError(f"`{name}` cannot be a score, as it has another meaning", "Rename the column", file=file)
    names = [column for column in columns if column not in RESERVED]
    alike = [name] if name in names else [column for column in names if keyword(str(column)) == keyword(name)]
    if not alike:
        raise InputError(f"there is no column for the score `{name}`", f"Choose among {some(names, 30)}", file=file)
    return alike[0]


def scale_of(name: str, values: pd.Series) -> Scale:
    """A known score's scale. Another has a floor at 0 if it is never negative, and a limit where values pile up."""
    values = values.dropna()
    known = KNOWN.get(keyword(name))
    if known and values.between(known.floor, known.ceiling).all():
        return known
    low, high = values.min(), values.max()
    piled = max(3, 0.01 * len(values))
    floor = 0 if low >= 0 else low if (values == low).sum() >= piled else -np.inf
    return Scale(float(floor), float(high) if (values == high).sum() >= piled else np.inf)


def _numbers(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The cells' numbers, and which cells hold text."""
    words = cells.astype(object).where(cells.notna(), "").astype(str).str.strip()
    values = words.map({word: parse_number(word, ".") for word in set(words)}).astype(float)
    return values, values.isna() & (words != "") & ~words.map(is_missing).astype(bool)


def _coded(name: str, values: pd.Series) -> pd.Series:
    plain = values[~values.isin(MISSING_CODES + FAR_CODES)].dropna()
    known = KNOWN.get(keyword(name))
    if known and (plain.empty or plain.between(known.floor, known.ceiling).mean() > 0.8):
        return values.notna() & ~values.between(known.floor, known.ceiling)
    reach = plain.max() - plain.min()
    far = values.isin(FAR_CODES) & ~values.between(plain.min() - reach / 2, plain.max() + reach / 2) & (reach > 0)
    return far | ((values < 0) & (plain >= 0).all())
