"""A user's table as named columns of text, which read themselves as numbers and dates."""

import datetime
import os
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io import cells
from longshape.io.cells import keyword
from longshape.io.rows import PREVIEW, Row, known_names, read_rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|y|yrs?|years?|months?|weeks?|days?|mm[3³]?|ml|pg/ml|%|[-–]|[ymd/.-]{8,10}", re.I
)
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}(?!\d))|(?<!\d)0\.")  # one that cannot separate thousands


@dataclass
class Sheet:
    """Columns of trimmed text by name; `lines` numbers the rows as an editor does, and `remarks` holds doubts.

    `units` gives some columns a unit for each row, in the words of a file that describes the table.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str = ","
    remarks: list[str] = field(default_factory=list)
    units: dict[str, list[str]] = field(default_factory=dict)

    def find(self, names: Iterable[str]) -> str | None:
        """The column with the first of these names, whatever its case and punctuation."""
        for name in names:
            found = self._by_keyword.get(keyword(name), [])
            if name in found and not any(other.startswith(f"{name} #") for other in found):
                return name
            if any(self.columns[other] != self.columns[found[0]] for other in found[1:]):
                raise InputError(f"two different columns are named `{found[0]}`", "Rename one", file=self.path)
            if found:
                return found[0]
        return None

    def identifiers(self, name: str) -> list[str]:
        """A column as IDs: text as it stands, unless every whole number was saved as `12.0`."""
        column = self.columns[name]
        if all(re.fullmatch(r"\d+[.,]0", cell) for cell in column if cell):
            return [cell[:-2] for cell in column]
        return column

    def numbers(self, name: str, rows: Iterable[int] | None = None) -> list[float | None]:
        """A column, or some of its rows, as numbers; None where there is none.

        `1,046` is read as the column spells its other decimals, else as the table does.
        """
        column = self.columns[name] if rows is None else [self.columns[name][row] for row in rows]
        if (plain := self.plain_numbers(column)) is not None:
            return [value if value == value else None for value in plain.tolist()]
        distinct = dict.fromkeys(column)
        values: dict[str, float | None] = {}
        own: set[str] | None = None
        for cell in distinct:
            try:
                values[cell] = cells.parse_number(cell)
            except cells.AmbiguousError:
                if own is None:
                    points_only = self.separator in (",", "") and "," not in "".join(distinct)
                    own = {"."} if points_only else cells.decimal_marks(distinct)
                values[cell] = cells.parse_number(cell, self._decimal_mark(name, cell, own))
        return [values[cell] for cell in column]

    def plain_numbers(self, column: list[str]) -> Array | None:
        """Cells as numbers and NaN, quickly, if each is missing or has only digits and a certain decimal point."""
        if (
            self.separator not in (",", "")
            and "." in (joined := "\n".join(column))
            and not _DECIMAL_POINT.search(joined)
        ):
            return None
        return cells.plain_numbers(column)

    def dates(self, name: str, order: str = "", *, partial: bool = False) -> list[datetime.date | None]:
        """A column as dates, None where there is none. Day and month come in `order`, else as the table proves."""
        distinct = dict.fromkeys(self.columns[name])
        orders = {order} if order else cells.date_orders(distinct)
        values: dict[str, datetime.date | None] = {}
        for cell in distinct:
            try:
                values[cell] = cells.parse_date(cell, next(iter(orders)) if len(orders) == 1 else "", partial=partial)
            except cells.AmbiguousError:
                if orders or len(self._date_orders) != 1:
                    problem = f"{self._place(name, cell)} may have the day or the month first"
                    remedy = "Write dates as YYYY-MM-DD, or set `cohort.dates` to day_first or month_first"
                    raise InputError(problem, remedy, file=self.path) from None
                return self.dates(name, *self._date_orders, partial=partial)
        return [values[cell] for cell in self.columns[name]]

    def locate(self, cell: str) -> str:
        """The absolute path that a cell names, relative to the table.

        Where no such file exists, Windows separators and the other Unicode spelling of accents are tried.
        """
        path = os.path.join(self._folder, os.path.expanduser(cell))  # noqa: PTH111, PTH118 (much faster than Path)
        if os.path.exists(path):  # noqa: PTH110
            return str(Path(path))
        found = Path(self._folder)
        for part in Path(cell.replace("\\", "/")).parts:
            decomposed = found / unicodedata.normalize("NFD", part)
            found = decomposed if os.path.exists(decomposed) else found / part  # noqa: PTH110 (never raises)
        return str(found if os.path.exists(found) else Path(path))  # noqa: PTH110

    def _decimal_mark(self, name: str, cell: str, marks: set[str]) -> str:
        if not marks and "," not in cell and self.separator in (",", ""):
            return "."
        marks = marks or self._decimal_marks
        if len(marks) == 1:
            return next(iter(marks))
        if "," not in cell:
            return "."
        problem = f"{self._place(name, cell)} may have a decimal comma or a thousands comma"
        raise InputError(problem, "Write it with a decimal point and no thousands separator", file=self.path)

    def _place(self, name: str, cell: str) -> str:
        return f"line {self.lines[self.columns[name].index(cell)]}: `{cell}` in column `{name}`"

    @cached_property
    def _folder(self) -> str:
        return str(self.path.absolute().parent.resolve())

    @cached_property
    def _by_keyword(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.columns:
            found.setdefault(keyword(re.sub(r" #\d+$", "", name)), []).append(name)
        return found

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return cells.decimal_marks(set().union(*self.columns.values()))

    @cached_property
    def _date_orders(self) -> set[str]:
        dated = (column for name, column in self.columns.items() if re.search("date|dob|birth|time", name.lower()))
        return cells.date_orders(set().union(*dated))


def read_sheet(
    path: str | PathLike[str], known: Collection[str] = (), encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """Read CSV, TSV, blank-separated text or .xlsx. Column names in `known` help to find the header below a title."""
    path, keywords = Path(path), {keyword(name) for name in known}
    remarks: list[str] = []
    rows, separator = read_rows(path, keywords, remarks, encoding, sheet)
    if not rows:
        raise InputError("the table is empty", "Export it again", file=path)
    start = _find_header(rows[:PREVIEW], keywords)
    header, body = rows[start][1], [row for row in rows[start + 1 :] if row[1] != rows[start][1]]
    if body and all(_UNIT.fullmatch(cell) for cell in body[0][1] if cell):
        header = [
            _with_unit(name, unit) for name, unit in zip(header, body.pop(0)[1] + [""] * len(header), strict=False)
        ]
    _check_widths(path, header, body, separator, remarks)
    padded = (row + [""] * (len(header) - len(row)) for _, row in body)
    columns: dict[str, list[str]] = {}
    for number, (name, *column) in enumerate(zip(header, *padded, strict=False), start=1):
        if name or any(column):
            name = _clean([" ".join(name.split())])[0] or f"column {number}"
            columns[f"{name} #{number}" if name in columns else name] = _clean(column)
    return Sheet(path, columns, [line for line, _ in body], separator, remarks)


def _find_header(rows: list[Row], keywords: set[str]) -> int:
    names = [known_names(row, keywords) for _, row in rows]
    filled = [sum(map(bool, row)) for _, row in rows]
    if max(names) >= 2:
        return names.index(max(names))
    enough = max(min(max(filled), 2), 0.7 * max(filled))
    return next(number for number, count in enumerate(filled) if count >= enough)


def _with_unit(name: str, unit: str) -> str:
    """Keep a unit of time other than years in the name, so that months are never taken for years."""
    span = re.fullmatch(r"\W*(month|week|day)s?\W*", unit.lower())
    return f"{name} ({span[1]}s)" if span and keyword(name) in ("age", "time") else name


def _check_widths(path: Path, header: list[str], body: list[Row], separator: str, remarks: list[str]) -> None:
    width = len(header)
    named = max(number for number, name in enumerate(header, start=1) if name)
    if not separator:  # a workbook's cells cannot slip into other columns
        header += [""] * (max((len(row) for _, row in body), default=0) - width)
        return
    short = []
    for line, row in body:
        if any(row[width:]) or (separator == " " and len(row) < width):
            remedy = "Give each row one value a column, with quotation marks around any that holds the separator"
            raise InputError(f"line {line} has {len(row)} values for {width} columns", remedy, file=path)
        if "\n" in row[-1] and row[-1].count(separator) >= max(width - 1, 1) and len(row) <= width:
            raise InputError(f"line {line} opens a quotation that swallows the next rows", "Close it", file=path)
        if len(row) < named:
            short.append(line)
    if short:
        remarks.append(
            f"{len(short)} rows, first line {short[0]}, end early. Check that no value slipped or was cut off"
        )


def _clean(column: list[str]) -> list[str]:
    joined = "".join(column)
    if not joined.isascii():
        column = [unicodedata.normalize("NFC", cell) for cell in column]
    if "'" in joined or '="' in joined:  # `="0012"` is how exports keep a spreadsheet from dropping zeros
        column = [cells.unguard_formula(re.sub(r'^="([^"]*)"$', r"\1", cell)) for cell in column]
    return column
