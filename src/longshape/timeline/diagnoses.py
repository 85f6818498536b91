"""Each visit's diagnosis: CN, MCI or dementia."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Literal

import pandas as pd

from longshape.cohort import vocabulary
from longshape.cohort.layouts import CDR_CODES
from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.stats.levels import level

RATINGS = ("cdr", "cdrglobal", "cdrtot")


def read_diagnoses(
    rows: pd.DataFrame,
    column: str | Literal[False] | None,
    codes: Mapping[Any, str] | None,
    notes: list[str],
    file: str | PathLike[str] | None = None,
) -> pd.Series:
    """From `column`, "" where unknown; by default from `diagnosis`, or else from the CDR. False reads none.

    `codes` say what its values mean. Those of a CDR are by default the cohort reader's, and are stated in `notes`.
    """
    columns = {keyword(str(name)): name for name in rows.columns[::-1]}
    rating = next((columns[name] for name in RATINGS if name in columns), None)
    if column and keyword(column) not in columns:
        remedy = f"Choose among {some([str(name) for name in rows], 30)}"
        raise InputError(f"there is no column `{column}` for the diagnosis", remedy, file=file)
    source = columns[keyword(column)] if column else "diagnosis" if "diagnosis" in rows else rating
    if column is False or source is None:
        return pd.Series("", rows.index, name="diagnosis", dtype=object)
    meanings = {_code(code): vocabulary.diagnosis(str(meaning)) for code, meaning in (codes or {}).items()}
    if wrong := [str(code) for code, meaning in meanings.items() if meaning not in (*vocabulary.STAGES, None)]:
        raise InputError(
            f"the diagnosis code {some(wrong)} means none of the stages", "Use CN, MCI, dementia or unknown"
        )
    labels = rows[source].astype(object).map(level)
    if unused := sorted(meanings.keys() - set(map(_code, set(labels)))):
        if len(unused) == len(meanings):
            raise InputError(
                f"`{source}` has none of the codes {some(unused)}", "Name the diagnosis' column", file=file
            )
        notes.append(f"`{source}` never has the diagnosis code {some(unused)}.")
    meanings = (CDR_CODES if source == rating else {}) | meanings
    known = {
        label: meanings.get(_code(label), vocabulary.diagnosis(label)) for label in set(labels) if not is_missing(label)
    }
    tidy = labels.map(known).astype(object).fillna("")
    if unknown := sorted(set(tidy) - {"", *vocabulary.STAGES}):
        problem = f"The diagnosis {some(unknown)} is none of CN, MCI and dementia, and counts as missing."
        notes.append(f"{problem} Explain it in the diagnosis codes.")
    tidy = tidy.where(tidy.isin(vocabulary.STAGES), "").rename("diagnosis")
    if rating and not (column and codes):
        notes += _rule(rating, rows[rating].astype(object).map(_code), tidy)
    return tidy


def _code(cell: Any) -> str:
    return vocabulary.plain_code(level(cell)).casefold()


def _rule(column: str, ratings: pd.Series, diagnoses: pd.Series) -> list[str]:
    """A note if the diagnoses are nothing but the ratings, whoever made them so."""
    pairs = sorted(set(zip(ratings[diagnoses != ""], diagnoses[diagnoses != ""], strict=True)))
    if not pairs or len(dict(pairs)) < len(pairs) or "" in dict(pairs):
        return []
    rule = ", ".join(f"{rating} is {stage}" for rating, stage in pairs)
    return [f"The diagnosis follows `{column}`: {rule}. For another rule, give codes for `cdr`."]
