"""The rows of a delimited text file or a workbook, whatever its encoding and separator."""

import codecs
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.io.cells import keyword

MAX_BYTES = 500 * 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
_MOST_SHARED = 500_000
PREVIEW = 60  # rows in which the header is looked for

Row = tuple[int, list[str]]  # line number and cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file", b"\x1f\x8b": "compressed", b"%PDF": "a PDF"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b\u200e\u200f]")
_SMALLER = "Keep only the rows and columns of this study"


def read_rows(
    path: Path, known: Collection[str], remarks: list[str], encoding: str | None = None, sheet: str | None = None
) -> tuple[list[Row], str]:
    """Return the rows that hold anything, trimmed, and the separator ("" for a workbook).

    `known` holds the keywords of expected column names, which tell the separator or the worksheet.
    Doubts are added to `remarks`.
    """
    try:
        if path.is_dir():
            raise InputError("this is a folder, not a table", "Give the table's file", file=path)
        with path.open("rb") as stream:
            data = b"" if (size := path.stat().st_size) > MAX_BYTES else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the table ({error.strerror})", "Check the path", file=path) from error
    if max(size, len(data)) > MAX_BYTES:
        raise InputError(f"the table is larger than the limit of {MAX_BYTES >> 20} MB", _SMALLER, file=path)
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"the table is {kind}", "Save it as CSV or .xlsx", file=path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_rows(data, path, known, remarks, sheet), ""
    text = _INVISIBLE.sub("", _decode(data, path, encoding, remarks))
    text = re.sub(r"\r+\n|\r", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, flags=re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _find_separator(text, known)
    if text.count("\n") > 2 * MAX_ROWS or (separator != " " and text.count(separator) > MAX_CELLS):
        raise _too_large(path)
    try:
        return _within_limits(_split(text, separator), path), separator
    except csv.Error as error:
        raise InputError(
            f"cannot split the table ({error})", "Look for an unclosed quotation mark", file=path
        ) from error


def known_names(cells: Iterable[str], known: Collection[str]) -> int:
    """How many expected column names a row holds."""
    worded = (cell for cell in cells if len(cell) < 100 and cell.strip("0123456789.,+-"))
    return len({name for cell in worded if (name := keyword(cell)) in known})


def _decode(data: bytes, path: Path, encoding: str | None, remarks: list[str]) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) / 3:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    remedy = "Save it as UTF-8, or name its code page in `cohort.encoding` (such as cp1250, cp1251, gbk or cp932)"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeError as error:
        if marked:
            raise InputError(f"the table is not valid {marked} text", remedy, file=path) from error
    if encoding:  # only now, so that one setting serves a study whose tables are partly UTF-8
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise InputError(f"cannot read the table in the encoding {encoding}", remedy, file=path) from error
    text, first = data.decode("utf-8", "surrogateescape"), ""

    def western(run: re.Match[str]) -> str:
        """Accept a few accents within a Latin word, or one symbol: other scripts come as longer, free-standing runs."""
        nonlocal first
        letters = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        in_word = len(letters) <= 3 and letters.isalpha() and re.search("[A-Za-z]", beside)
        if not (in_word or letters in set("àéÀÉ°µ±²³€£§×–—‘’“”«»…\xa0")):
            line = len(text[: run.end()].splitlines())
            raise InputError(f"line {line} is not UTF-8, and its encoding cannot be told", remedy, file=path)
        first = first or letters
        return letters

    text = re.sub("[\udc80-\udcff]+", western, text)
    remarks.append(
        f"not UTF-8, so read in the Western European encoding cp1252, which gives `{first}`. If wrong: {remedy}"
    )
    return text


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":  # FreeSurfer's qdec tables: any run of blanks separates, and `#` starts a comment
        text = re.sub(r"(?m)^ ?#.*$| $", "", re.sub(r"[^\S\n]+", " ", text))
    reader = csv.reader((line[0] for line in re.finditer(".*\n|.+", text)), delimiter=separator, skipinitialspace=True)
    line = 1
    seen: dict[str, str] = {}  # equal cells share their memory
    for cells in reader:
        if len(seen) > _MOST_SHARED:
            seen.clear()
        cells = list(map(str.strip, cells))
        cells = list(map(seen.setdefault, cells, cells))
        if any(cells) and not (cells[0].startswith(("#", "```")) and not any(cells[1:])):
            yield line, cells
        line = reader.line_num + 1


def _find_separator(text: str, known: Collection[str]) -> str:
    def merit(separator: str) -> tuple[int, float]:
        try:
            rows = [cells for _, cells in itertools.islice(_split(text[:500_000], separator), PREVIEW)]
        except csv.Error:
            return 0, 0.0
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        regular = max(widths.values(), default=0) / max(len(rows), 1)
        return max((known_names(cells, known) for cells in rows if len(cells) > 1), default=0), regular

    merits = {separator: merit(separator) for separator in "\t;,|" if separator in text[:500_000]}
    best = max(merits, key=merits.__getitem__, default=",")
    names, regular = merits.get(best, (0, 0.0))
    if names < 2:  # blanks come last, since they also occur within names and cells
        blank_names, blank_regular = merit(" ")
        if (blank_names >= 2 and blank_regular > regular) or (regular == 0 and blank_regular > 0.9):
            return " "
    return best


def _too_large(path: Path) -> InputError:
    limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
    return InputError(f"the table exceeds the limits of {limits}", _SMALLER, file=path)


def _within_limits(rows: Iterable[Row], path: Path) -> list[Row]:
    kept: list[Row] = []
    width = 0
    for row in rows:
        width = max(width, len(row[1]))
        if len(kept) > MAX_ROWS or width > MAX_COLUMNS or width * len(kept) > MAX_CELLS:
            raise _too_large(path)
        kept.append(row)
    return kept


def _workbook_rows(data: bytes, path: Path, known: Collection[str], remarks: list[str], sheet: str | None) -> list[Row]:
    import openpyxl

    def merit(page: Any) -> int:
        rows = itertools.islice(_page_rows(page, path), PREVIEW)
        return max((1 + known_names(cells, known) for _, cells in rows), default=0)

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"unpacked, the workbook exceeds the limit of {MAX_BYTES >> 20} MB", _SMALLER, file=path)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            merits = {page.title: merit(page) for page in book.worksheets}
            if sheet is not None and sheet not in merits:
                raise InputError(f"no worksheet `{sheet}`", f"Choose one of: {', '.join(merits)}", file=path)
            chosen = sheet or max(merits, key=merits.__getitem__)
            if sheet is None and sum(value > 2 for value in merits.values()) > 1:
                remarks.append(f"of several worksheets, `{chosen}` was read. Choose another with `cohort.sheet`")
            return _within_limits(_page_rows(book[chosen], path), path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise InputError(f"cannot read the workbook ({error})", "Save it again as .xlsx or CSV", file=path) from error


def _page_rows(page: Any, path: Path) -> Iterator[Row]:
    page.reset_dimensions()  # the stored ones are often wrong
    for line, row in enumerate(page.iter_rows(), start=1):
        if line > 2 * MAX_ROWS:
            raise _too_large(path)
        cells = [_cell_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        padded = re.fullmatch("0+", cell.number_format or "")  # 12 shown as 0012
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return "" if value is None else _INVISIBLE.sub("", str(value)).strip()
