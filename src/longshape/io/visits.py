"""Visits tables: one row a scan, with `subject`, `age` and `path`."""

from os import PathLike

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.sheet import read_sheet
from longshape.io.tables import log_remarks

REQUIRED = {"subject": ("subject", "subject id"), "age": ("age", "age (years)"), "path": ("path",)}


def read_visits(path: str | PathLike[str]) -> pd.DataFrame:
    """Return the rows sorted by subject and age: `subject` as text, `age` in years, `path` absolute.

    Further columns are kept, as text. The order of the file's rows never matters.
    """
    sheet = read_sheet(path, [name for names in REQUIRED.values() for name in names])
    log_remarks(sheet)
    found = {role: name for role, names in REQUIRED.items() if (name := sheet.find(names))}
    if missing := [f"`{role}`" for role in REQUIRED if role not in found]:
        problem = f"no column {' or '.join(missing)} among: {', '.join(list(sheet.columns)[:20])}"
        raise InputError(problem, "A visits table has the columns subject, age and path", file=path)
    if not sheet.lines:
        raise InputError("the table has no visits", "Add one row a scan below the header", file=path)
    subjects, ages = sheet.identifiers(found["subject"]), sheet.numbers(found["age"])
    names = sheet.columns[found["path"]]
    for line, subject, age, cell, name in zip(
        sheet.lines, subjects, ages, sheet.columns[found["age"]], names, strict=True
    ):
        if not subject:
            raise InputError(f"line {line} has no subject", "Name the subject on every row", file=path)
        if age is None or cell.startswith(tuple("<>≤≥")) or cell.endswith("+"):
            problem = f"line {line}: the age `{cell}` is not a number" if cell else f"line {line} has no age"
            raise InputError(problem, "Give the age in years, or remove the row", file=path, subject=subject)
        if not name:
            raise InputError(f"line {line} has no path", "Name the file, or remove the row", file=path, subject=subject)
    others = {name: column for name, column in sheet.columns.items() if name not in found.values()}
    table = pd.DataFrame({"subject": subjects, "age": ages, "path": [sheet.locate(name) for name in names], **others})
    return table.sort_values([*REQUIRED, *sorted(others)], ignore_index=True)
