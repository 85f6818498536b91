"""Visits tables: one row a scan, with `subject`, `age` and `path`."""

from os import PathLike
from pathlib import Path

import pandas as pd

from longshape.io.tables import read_table


def read_visits(path: str | PathLike[str]) -> pd.DataFrame:
    """Return the rows sorted by subject and age: `subject` as text, `age` in years, `path` absolute."""
    table = read_table(path)
    table["age"] = table["age"].astype(float)
    table["path"] = [str(Path(path).resolve().parent / name) for name in table["path"]]
    return table.sort_values(["subject", "age", "path"], ignore_index=True)
