"""Tables with a row a visit or a subject, read and checked in one way for every command."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.io.cells import is_missing
from longshape.io.sheet import Sheet, read_sheet
from longshape.io.tables import log_remarks

REQUIRED = {"subject": ("subject", "subject id"), "age": ("age", "age (years)"), "path": ("path",)}


def read_columns(
    path: str | PathLike[str],
    wanted: Mapping[str, str],
    numbers: Collection[str] = (),
    measures: Collection[str] = (),
    optional: Sequence[str] = (),
    quiet: bool = False,
) -> tuple[pd.DataFrame, Sheet]:
    """A user's table as text, indexed by line, in which the `wanted` columns are renamed to their roles.

    Parameters
    ----------
    wanted : the name of the column of each role, one of which is `subject`.
    numbers, measures : roles that are plain numbers. A measure may be missing; if all of a row's are, so may the rest.
    optional : further columns, which get these spellings if they are there.
    """
    spellings = {role: REQUIRED.get(name, (name,)) for role, name in wanted.items()}
    sheet = read_sheet(path, [name for names in spellings.values() for name in names])
    if not quiet:
        log_remarks(sheet)
    found = {role: name for role in (*wanted, *optional) if (name := sheet.find(spellings.get(role, [role])))}
    if missing := [f"`{name}`" for role, name in wanted.items() if role not in found]:
        problem = f"no column {' or '.join(missing)} among: {', '.join(list(sheet.columns)[:20])}"
        raise InputError(problem, "Rename the column in the table, or name the one that is meant", file=path)
    if not sheet.lines:
        raise InputError("the table has no visits", "Add one row a visit below the header", file=path)
    others = {name: cells for name, cells in sheet.columns.items() if name not in (*found, *found.values())}
    table = pd.DataFrame({role: sheet.columns[name] for role, name in found.items()} | others, sheet.lines)
    table["subject"] = sheet.identifiers(found["subject"])
    blank = table[list(measures)].map(is_missing).astype(bool)
    unmeasured = blank.all(axis=1) & bool(measures)
    if (nameless := (table["subject"] == "") & ~unmeasured).any():
        raise InputError(f"line {nameless.idxmax()} has no subject", "Name the subject on every row", file=path)
    for role in (*numbers, *measures):
        cells, values = table[role], np.array(sheet.numbers(found[role]), float)
        unread = (np.isnan(values) | cells.str.contains(r"^[<>≤≥]|\+$")) & ~blank.get(role, unmeasured)
        if unread.any():
            line = unread.idxmax()
            problem = f"line {line}: the {role} `{cells[line]}` in `{found[role]}` is not a plain number"
            problem = problem if cells[line] else f"line {line} has no {role}"
            raise InputError(problem, "Give a number, or remove the row", file=path, subject=table["subject"][line])
        table[role] = values
    return table, sheet


def read_visits(path: str | PathLike[str]) -> pd.DataFrame:
    """A visits table, sorted by subject and age: `subject` as text, `age` in years, `path` absolute.

    Further columns are kept, as text. The order of the file's rows never matters.
    """
    table, sheet = read_columns(path, {role: role for role in REQUIRED}, ["age"])
    if (pathless := table["path"] == "").any():
        line, subject = pathless.idxmax(), table["subject"][pathless].iloc[0]
        raise InputError(f"line {line} has no path", "Name the file, or remove the row", file=path, subject=subject)
    table["path"] = table["path"].map(sheet.locate)
    return table.sort_values([*REQUIRED, *sorted(table.columns[3:])], ignore_index=True)


def read_subject_column(path: str | PathLike[str], subject: str, column: str) -> pd.DataFrame:
    """A row a subject, with `subject` and `column`, from a table that may repeat both."""
    table = read_columns(path, {"subject": subject, column: column}, quiet=True)[0][["subject", column]]
    table = table[~table[column].map(is_missing).astype(bool)].drop_duplicates(ignore_index=True)
    if (repeated := table["subject"][table["subject"].duplicated()]).size:
        problem = f"`{column}` differs between rows"
        raise InputError(problem, "Name a column with one group a subject", file=path, subject=repeated.iloc[0])
    return table


def checked_visits(table: pd.DataFrame, columns: Sequence[str] = (), notes: list[str] | None = None) -> pd.DataFrame:
    """A data frame that has `subject`, `age` and `columns`, with the first as text and the second as numbers.

    A row that lacks either is an error; or, where there are `notes` to say so, is left out.
    """
    if missing := [name for name in ("subject", "age", *columns) if name not in table]:
        remedy = f"Give each row {', '.join(f'`{name}`' for name in ('subject', 'age', *columns))}"
        raise InputError(f"the table has no column `{missing[0]}`", remedy)
    ages = pd.to_numeric(table["age"], errors="coerce").astype(float)
    if not (known := np.isfinite(ages) & table["subject"].notna()).all():
        if notes is None:
            row = table[~known].iloc[0]
            problem = "a visit has no subject" if pd.isna(row["subject"]) else f"a visit's age is {row['age']}"
            raise InputError(problem, "Correct it, or remove the row", subject=str(row["subject"]))
        notes.append(f"{(~known).sum()} rows have no subject or no age, and were left out.")
    return table.assign(subject=table["subject"].astype(str), age=ages)[known].reset_index(drop=True)
