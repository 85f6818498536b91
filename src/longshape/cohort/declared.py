"""What `cohort.values` declares of columns: their codes for no value, and their range."""

import math
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from longshape.cohort.problems import Problems, some
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword, parse_number
from longshape.io.sheet import Sheet


def apply_declared(sheets: Sequence[Sheet], declared: Mapping[str, Any], problems: Problems) -> list[str]:
    """Blank the cells that stand for no value. Returns the columns that have a declaration."""
    found = []
    for pattern, rule in declared.items():
        fitting = [(sheet, name) for sheet in sheets for name in _fitting(str(pattern), sheet)]
        if not fitting:
            problem = f"codes or a range are declared for `{pattern}`, which is no column"
            raise InputError(problem, f"Choose among {some(list(sheets[0].columns), 30)}", file=sheets[0].path)
        if rule.get("min", -math.inf) > rule.get("max", math.inf):
            raise InputError(f"the range declared for `{pattern}` ends before it starts", "Exchange its limits")
        for sheet, name in fitting:
            if cells := _blank(sheet, name, rule):
                problem = (
                    f"in `{name}`, {len(cells)} cells were read as missing, as declared: {some(sorted(set(cells)))}"
                )
                problems.add("note", sheet.path, problem)
            found.append(name)
    return list(dict.fromkeys(found))


def _fitting(pattern: str, sheet: Sheet) -> list[str]:
    if "*" in pattern and pattern not in sheet.columns:
        return [name for name in sheet.columns if fnmatchcase(name, pattern)]
    return [pattern] if pattern in sheet.columns else [n for n in sheet.columns if keyword(n) == keyword(pattern)]


def _blank(sheet: Sheet, name: str, rule: Mapping[str, Any]) -> list[str]:
    words = {str(code).strip().casefold() for code in rule.get("missing", ())}
    codes = {parse_number(word, ".") for word in words}
    low, high = rule.get("min", -math.inf), rule.get("max", math.inf)
    cells = sheet.columns[name]
    absent = {
        cell
        for cell, number in zip(cells, sheet.numbers(name), strict=True)
        if cell.casefold() in words or (number is not None and (number in codes or not low <= number <= high))
    }
    sheet.columns[name] = ["" if cell in absent else cell for cell in cells]
    return [cell for cell in cells if cell in absent and not is_missing(cell)]
