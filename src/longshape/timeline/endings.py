"""How each subject's follow-up ended, read from two columns."""

from os import PathLike

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.cohort.vocabulary import plain_code
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword, parse_number

CENSORED = ("0", "no", "n", "false", "none", "censored", "alive")
HAPPENED = ("1", "yes", "y", "true")
MOST_KINDS = 8


def no_endings() -> pd.DataFrame:
    return pd.DataFrame({"event": pd.Series(dtype=object), "age": pd.Series(dtype=float)})


def with_subjects(rows: pd.DataFrame, subjects: pd.DataFrame) -> pd.DataFrame:
    """`rows`, with the columns that only `subjects` (indexed by subject) has, such as those of its ending."""
    return rows.join(subjects[subjects.columns.difference(rows.columns)], on="subject")


def read_endings(
    rows: pd.DataFrame, event: str | None, event_age: str | None, file: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """By subject, the kind of its first `event` ("" if it was censored), and the `age` then (years; NaN if not given).

    `rows` has `subject` and the two columns, on any of a subject's rows. Where the event is a yes or no, its kind takes
    the column's name; other numbers follow that name, as `status_2`.
    """
    if event is None or event_age is None:
        raise InputError("events need two columns, of their kind and of their age", "Name both, or neither")
    labels, cells = (_cells(rows, name, file) for name in (event, event_age))
    ages = cells.map({cell: parse_number(cell, ".") for cell in set(cells)}).astype(float)
    kinds = labels.map(_kinds(labels, event))
    if kinds[kinds != ""].nunique() > MOST_KINDS:
        problem = f"`{event}` has more than {MOST_KINDS} kinds of event: {some(sorted(set(kinds) - {''}))}"
        raise InputError(problem, "Name the column that says how follow-up ended, or merge its kinds", file=file)
    table = pd.DataFrame({"subject": rows["subject"], "event": kinds, "age": ages.where(np.isfinite(ages))})
    if (unread := table["age"].isna() & (cells != "")).any():
        problem = f"`{cells[unread].iloc[0]}` in `{event_age}` is not an age"
        raise InputError(problem, "Give years, as for the visits", file=file, subject=rows["subject"][unread].iloc[0])
    latest = table.groupby("subject")["age"].max()
    happened = table[table["event"] != ""]
    happened = happened.assign(age=happened["age"].fillna(happened["subject"].map(latest)))
    if (undated := happened["age"].isna()).any():
        problem, remedy = f"its event has no age in `{event_age}`", "Fill it in, or leave the event blank"
        raise InputError(problem, remedy, file=file, subject=happened["subject"][undated].iloc[0])
    first = happened[happened["age"] == happened.groupby("subject")["age"].transform("min")].drop_duplicates()
    if (twice := first["subject"].duplicated()).any():
        problem, remedy = f"`{event}` gives two kinds of event at one age", "Keep the one that came first"
        raise InputError(problem, remedy, file=file, subject=first["subject"][twice].iloc[0])
    found = first.set_index("subject").reindex(latest.index)
    return pd.DataFrame(
        {"event": found["event"].fillna("").astype(object), "age": found["age"].fillna(latest).round(6)}
    )


def _cells(rows: pd.DataFrame, name: str, file: str | PathLike[str] | None) -> pd.Series:
    alike = [name] if name in rows else [column for column in rows if keyword(str(column)) == keyword(name)]
    if not alike:
        remedy = f"Choose among {some([str(column) for column in rows], 30)}"
        raise InputError(f"there is no column `{name}` for the events", remedy, file=file)
    words = rows[alike[0]].astype(object).fillna("").astype(str).str.strip()
    return words.mask(words.map({word: is_missing(word) for word in set(words)}).astype(bool), "")


def _kinds(labels: pd.Series, column: str) -> dict[str, str]:
    """Each label's kind. Of spellings that differ in letter case, the commonest is kept."""
    codes = {label: plain_code(label) for label in labels.value_counts().index}
    codes = {label: code for label, code in codes.items() if code and code.casefold() not in CENSORED}
    if all(code.casefold() in HAPPENED for code in codes.values()):
        return dict.fromkeys(labels, "") | dict.fromkeys(codes, column)
    spellings = {"dementia": "dementia"}
    named = {label: f"{column}_{code}" if code.isdecimal() else code for label, code in codes.items()}
    return dict.fromkeys(labels, "") | {
        label: spellings.setdefault(own.casefold(), own) for label, own in named.items()
    }
