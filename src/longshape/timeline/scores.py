"""A table's scores, as the timeline and trials take them."""

from collections.abc import Iterable, Sequence
from os import PathLike

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.cohort.scales import usual_scores
from longshape.cohort.values import Reader, measure_key, numbers_in
from longshape.core.errors import InputError
from longshape.io.cells import keyword

RESERVED = ("subject", "age", "visit", "diagnosis", "dementia")


def read_scores(
    table: pd.DataFrame, asked: Sequence[str] | None, file: str | PathLike[str] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The scores `asked` (None: the usual ones) as numbers, and a note on every value or score that was left out."""
    reader, scores, columns = Reader(table), {}, dict[str, str]()
    notes = reader.mixed_versions()
    for name in usual_scores(table.columns) if asked is None else dict.fromkeys(asked):
        column = find_column(name, table.columns, file)
        if any(reader.is_joined(column, first) for first in columns.values()):
            continue
        values, remarks = reader.read(column)
        if asked is not None and np.isnan(values).all() and (text := numbers_in(table[column]).text).any():
            problem = f"the score `{name}` holds text, such as `{table[column][text].iloc[0]}`, and no number"
            raise InputError(problem, "Code it as numbers, or leave it out of the scores", file=file)
        notes += [f"In `{name}`, {remark}." for remark in remarks]
        scores[name], columns[name] = values, column
    return pd.DataFrame(scores, index=table.index), notes


def find_column(name: str, columns: Iterable[str], file: str | PathLike[str] | None = None) -> str:
    """The column of the score `name`, whatever its letter case, or else under another of its names."""
    if name.casefold() in RESERVED:
        raise InputError(f"`{name}` cannot be a score, as it has another meaning", "Rename the column", file=file)
    names = [column for column in columns if column not in RESERVED]
    alike = [name] if name in names else [column for column in names if keyword(str(column)) == keyword(name)]
    alike = alike or [column for column in names if measure_key(str(column)) == measure_key(name)]
    if not alike:
        raise InputError(f"there is no column for the score `{name}`", f"Choose among {some(names, 30)}", file=file)
    return alike[0]
