"""Tables on disk: users' tables in, results out and back."""

import csv
import logging
from collections.abc import Collection
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.atomic import atomic_file
from longshape.io.cells import guard_formula, unguard_formula
from longshape.io.sheet import Sheet, read_sheet

TEXT_COLUMNS = ("subject", "visit")


def read_table(path: str | PathLike[str], known: Collection[str] = ()) -> pd.DataFrame:
    """Read a user's table with every cell as text; empty cells are "". See `read_sheet` for `known`."""
    sheet = read_sheet(path, known)
    log_remarks(sheet)
    return pd.DataFrame(sheet.columns, dtype=str)


def log_remarks(sheet: Sheet) -> None:
    for remark in sheet.remarks:
        logging.getLogger(__name__).warning("warning: %s: %s.", sheet.path, remark)


def format_table(table: pd.DataFrame) -> str:
    """TSV text. Text that a spreadsheet would run as a formula gets a leading apostrophe, which our readers remove."""
    write = partial(_map_text(table, guard_formula).to_csv, sep="\t", index=False, lineterminator="\n")
    text = write()
    return write(quoting=csv.QUOTE_ALL) if "\r" in text else text  # `csv` may leave that line end unquoted


def write_table(path: str | PathLike[str], table: pd.DataFrame) -> None:
    """Write a result as UTF-8 TSV."""
    with atomic_file(path) as scratch:
        scratch.write_text(format_table(table), encoding="utf-8", errors="surrogateescape", newline="")


def read_result(path: str | PathLike[str], texts: Collection[str] = ()) -> pd.DataFrame:
    """Read back what `write_table` wrote: numbers as numbers, empty cells as NaN.

    `subject`, `visit`, the `texts` and any column with a leading zero (a site `011`) stay text.
    """
    options = {"sep": "\t", "keep_default_na": False, "na_values": [""], "encoding_errors": "surrogateescape"}
    try:
        text = pd.read_csv(path, dtype=object, na_filter=False, **options)
        kept = {
            name: str
            for name in text
            if name in (*TEXT_COLUMNS, *texts) or any(map(_is_padded, set(text[name].tolist())))
        }
        table = pd.read_csv(path, dtype=kept, low_memory=False, **options)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read this result ({error})", "Run the step that writes it", file=path) from error
    return _map_text(table, unguard_formula)


def _is_padded(cell: str) -> bool:
    return cell[:1] == "0" and cell[1:2].isdigit()


def _distinct(values: list[Any]) -> set[str]:
    return {value for value in values if isinstance(value, str)}


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    def convert(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    table = table.rename(columns=convert)
    for position, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            column = table.iloc[:, position]
            if any(convert(value) is not value for value in _distinct(column.tolist())):
                table.isetitem(position, column.map(convert))
    return table
