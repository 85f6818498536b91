"""Numbers, dates and missing values as people type them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import product

import numpy as np

from longshape.core.shapes import Array

_PLAIN = b"0123456789.eE+-\n"
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", ".", "-", "--", "–", "—", "?"}
    | {"#n/a", "#na", "#value!", "#div/0!", "#ref!", "#name?", "#num!", "#null!"}
)
MISSING_IN_ANY_CASE = frozenset(
    "".join(letters) for cell in MISSING for letters in product(*zip(cell, cell.upper(), strict=True))
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_NUMBER = re.compile(r"(?:[<>]=?|[≤≥])?([+-]?)([0-9.,]*[0-9][.,]?)([eE][+-]?[0-9]{1,3})?\+?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))|(?<=[<>=≤≥]) ")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_TIME = re.compile(r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_FORMULA_STARTS = tuple("=+-@\t\r")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]*\.?[0-9]+(?:[eE][+-]?[0-9]+)?")


class AmbiguousError(ValueError):
    """A cell with two readings."""


def is_missing(cell: str) -> bool:
    return cell in MISSING_IN_ANY_CASE


@lru_cache(maxsize=65536)
def keyword(text: str) -> str:
    """What is left of a name or label without case, spaces and punctuation: `Years.bl` gives `yearsbl`."""
    return "".join(letter for letter in unicodedata.normalize("NFKC", text).casefold() if letter.isalnum())


def _number_parts(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_SPACED_THOUSANDS.sub("", cell))


def _own_mark(digits: str) -> str:
    """The decimal mark that these digits prove; "" where they have none, or where it may separate thousands."""
    marks = [letter for letter in digits if letter in ".,"]
    if not marks or (len(marks) == 1 and _GROUPED[marks[0]].fullmatch(digits)):
        return ""
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: `0,5` proves the comma, `1,046` nothing."""
    parts = (_number_parts(cell) for cell in cells if "," in cell or "." in cell)
    return {_own_mark(part[2]) for part in parts if part and _value(part, _own_mark(part[2])) is not None} - {""}


def parse_number(cell: str, mark: str = "") -> float | None:
    """The finite number in a cell, else None. Censored values (`>1700`, `89+`) give their bound.

    `mark` is the decimal mark for cells such as `1,046`, which raise `AmbiguousError` without it.
    """
    parts = _number_parts(cell)
    if parts is None:
        return None
    mark = _own_mark(parts[2]) or mark
    if not mark and not parts[2].isdigit():
        raise AmbiguousError(cell)
    return _value(parts, mark)


def plain_numbers(column: list[str]) -> Array | None:
    """Cells as numbers and NaN, quickly, if each is text that is missing or has only digits and a decimal point."""
    try:
        joined = "\n".join(column)
        if "\n\n" in f"\n{joined}\n" or joined.encode().translate(None, _PLAIN):
            column = ["nan" if cell in MISSING_IN_ANY_CASE else cell for cell in column]
            if "".join(cell for cell in column if cell != "nan").encode().translate(None, _PLAIN):
                return None
        values = np.array(column, float)
    except (TypeError, ValueError):
        return None
    return None if np.isinf(values).any() else values


def _value(parts: re.Match[str], mark: str) -> float | None:
    whole, _, fraction = parts[2].partition(mark or ".")
    thousands = "." if mark == "," else ","
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        return None
    try:
        value = float(f"{parts[1]}{whole.replace(thousands, '')}.{fraction}{parts[3] or ''}")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _bare_date(cell: str) -> str:
    return _TIME.sub("", unicodedata.normalize("NFKC", cell).lower())


def date_orders(cells: Iterable[str]) -> set[str]:
    """The orders (`day_first`, `month_first`) that some cell proves, as `31/01/2024` and dotted dates do."""
    orders = set()
    for cell in cells:
        if parts := _NUMERIC_DATE.fullmatch(_bare_date(cell)):
            first, second = int(parts[1]), int(parts[3])
            if first <= 12 < second <= 31:
                orders.add("month_first")
            elif second <= 12 < first <= 31 or parts[2] == ".":
                orders.add("day_first")
    return orders


def bare_year(cell: str) -> str:
    """The year of a date whose day and month are withheld, as in `1940`, `/1940` or `--/--/1940`; else ""."""
    found = re.fullmatch(r"(?:[-x?]*/)*(\d{4})(?:[.,]0)?", cell.lower())
    return found[1] if found else ""


def parse_date(cell: str, order: str = "", *, partial: bool = False) -> datetime.date | None:
    """The date in a cell, else None; `01/02/2024` raises `AmbiguousError` without an `order`.

    With `partial`, a month or a year alone (as birth dates are published) gives its middle.
    """
    text = _bare_date(cell)
    if partial and (year := bare_year(text)):
        return _date(year, 7, 1)
    if parts := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return _date(parts[1], int(parts[2]), int(parts[3]))
    if parts := _NUMERIC_DATE.fullmatch(text):
        first, second = int(parts[1]), int(parts[3])
        if not order and first != second and max(first, second) <= 12:
            raise AmbiguousError(cell)
        day_first = order == "day_first" if order else first > 12
        return _date(parts[4], second, first) if day_first else _date(parts[4], first, second)
    if re.fullmatch(r"\d{4,5}([.,]\d+)?", text):  # a spreadsheet's count of days; years such as 2011 are not
        days = int(re.split("[.,]", text)[0])
        return datetime.date(1899, 12, 30) + datetime.timedelta(days) if 2200 < days < 80000 else None
    months = [MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text) if word[:3] in MONTHS]
    numbers = re.findall(r"\d+", text)
    if len(text) > 40:
        return None
    if len(months) == 1 and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _date(year, months[0], int(day))
    if partial and len(months) == 1 and len(numbers) == 1:
        return _date(numbers[0], months[0], 15)
    if partial and sorted(map(len, numbers)) in ([1, 4], [2, 4]):
        month, year = sorted(numbers, key=len)
        return _date(year, int(month), 15)
    return None


def _date(year: str, month: int, day: int) -> datetime.date | None:
    number = int(year)
    if len(year) == 2:  # the latest such year that is not in the future
        number += 2000 if 2000 + number <= datetime.date.today().year else 1900
    try:
        return datetime.date(number, month, day) if number >= 1800 else None
    except (ValueError, OverflowError):
        return None


def _is_formula(cell: str) -> bool:
    bare = cell.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(bare)


def guard_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _is_formula(cell) else cell


def unguard_formula(cell: str) -> str:
    """The inverse of `guard_formula`."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell
