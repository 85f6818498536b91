"""Tables on disk."""

from os import PathLike

import pandas as pd

from longshape.errors import InputError
from longshape.io.atomic import atomic_file


def read_table(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a user's table with every cell as text; empty cells are ""."""
    try:
        return pd.read_csv(path, sep=None, engine="python", dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the table ({error})", "Check the path and the format", file=path) from error


def write_table(path: str | PathLike[str], table: pd.DataFrame) -> None:
    """Write a result as UTF-8 TSV."""
    with atomic_file(path) as scratch:
        table.to_csv(scratch, sep="\t", index=False)


def read_result(path: str | PathLike[str]) -> pd.DataFrame:
    """Read back what `write_table` wrote: numbers as numbers, `subject` and `visit` as text."""
    return pd.read_csv(path, sep="\t", dtype={"subject": str, "visit": str}, keep_default_na=False, na_values=[""])
