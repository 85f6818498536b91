"""Tables of measurements, with a row a visit: `subject`, `age` in years, and numbers such as volumes or scores."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.core.shapes import Indices
from longshape.io.sheet import read_sheet
from longshape.io.tables import log_remarks
from longshape.io.visits import REQUIRED

BLANKS = ("", "na", "n/a", "nan", "null", "#n/a", ".")


def read_measurements(path: str | PathLike[str], numbers: Sequence[str], texts: Sequence[str] = ()) -> pd.DataFrame:
    """A user's table, sorted by subject and age.

    The columns `numbers` must exist, and are NaN where blank. Those of `texts` that exist are renamed as given; they
    and all others stay text.
    """
    wanted = {role: REQUIRED.get(role, (role,)) for role in ("subject", "age", *numbers)}
    sheet = read_sheet(path, [name for names in wanted.values() for name in names])
    log_remarks(sheet)
    found = {role: name for role in (*wanted, *texts) if (name := sheet.find(wanted.get(role, [role])))}
    if missing := [role for role in wanted if role not in found]:
        raise InputError(f"there is no column `{missing[0]}`", f"It has {some(list(sheet.columns), 20)}", file=path)
    if not sheet.lines:
        raise InputError("the table has no visits", "Add one row a visit below the header", file=path)
    table = pd.DataFrame(sheet.columns, dtype=object).rename(columns={name: role for role, name in found.items()})
    table["subject"] = sheet.identifiers(found["subject"])
    if (nameless := table["subject"] == "").any():
        problem = f"line {sheet.lines[nameless.argmax()]} has no subject"
        raise InputError(problem, "Name the subject on every row", file=path)
    for role in dict.fromkeys(("age", *numbers)):
        values = np.array(sheet.numbers(found[role]), float)
        blank = table[role].str.casefold().isin(BLANKS) & (role != "age")
        if (unread := ~np.isfinite(values) & ~blank).any():
            row = int(unread.argmax())
            problem = f"line {sheet.lines[row]}: `{table[role][row]}` in `{found[role]}` is not a number"
            raise InputError(problem, "Correct it, or remove the row", file=path, subject=table["subject"][row])
        table[role] = values
    return table.sort_values(list(wanted), ignore_index=True)


def deal(subjects: Sequence[str] | pd.Series, folds: int, seed: int) -> Indices:
    """A fold (v,), from 0, for each entry of `subjects`. It is the same for all of a subject's rows, in any order."""
    owners, names = pd.factorize(np.asarray(subjects, object), sort=True)
    return (np.random.default_rng(seed).permutation(len(names)) % folds)[owners]
