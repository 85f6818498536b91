"""Lists of points: delimited text, and 3D Slicer's markups."""

import csv
import json
import re
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.limits import check_counts, numeric_text

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".fcsv", ".json")
REMEDY = "Give one point a row, in columns named x, y and (for 3D) z"
LPS_TO_RAS = np.array([-1.0, -1, 1])


def read_points(path: Path, content: bytes) -> Array:
    """Points (n, 2) or (n, 3) in the file's order; Slicer's are turned to RAS."""
    text, suffix = numeric_text(content), path.suffix.lower()
    check_counts(path, text.count("\n"))
    if suffix == ".json":
        return _markups(path, text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    lines = [(number, line) for number, line in lines if not re.match(r'\s*"?(#|sep=)', line)]
    if not lines:
        raise InputError("the file holds no points", REMEDY, file=path)
    try:
        rows = _split(lines)
    except csv.Error as error:
        raise InputError(f"cannot read the points ({error})", REMEDY, file=path) from error
    if suffix == ".fcsv":
        lps = re.search(r"CoordinateSystem\s*=\s*(LPS|1)", text)
        return _numbers(path, rows, [1, 2, 3]) * (LPS_TO_RAS if lps else 1)
    for start, (_, cells) in enumerate(rows):
        names = [re.sub(r"[\s_]*[(\[]?mm[)\]]?$", "", cell.lower()) for cell in cells]
        if "x" in names and "y" in names:
            if any(names.count(axis) > 1 for axis in "xyz"):
                raise InputError("a coordinate's column appears twice", REMEDY, file=path)
            body = [row for row in rows[start + 1 :] if row[1] != cells]
            return _numbers(path, body, [names.index(axis) for axis in "xyz" if axis in names])
    widths = {len(cells) - next((i for i, cell in enumerate(cells[::-1]) if cell), 0) for _, cells in rows}
    if widths not in ({2}, {3}):
        raise InputError("without a header, all rows need two numbers, or all three", REMEDY, file=path)
    return _numbers(path, rows, list(range(widths.pop())))


def _split(lines: list[tuple[int, str]]) -> list[tuple[int, list[str]]]:
    middle = lines[len(lines) // 2][1].strip()
    spaced_decimal_commas = re.fullmatch(r"([-+]?\d+(,\d+)?\s+)+[-+]?\d+(,\d+)?", middle)
    delimiter = next((mark for mark in ";|\t," if mark in middle), None)
    if delimiter is None or spaced_decimal_commas or (delimiter == "\t" and re.search(r",\t|\t,", middle)):
        if delimiter != "\t":
            return [(number, line.split()) for number, line in lines]
        delimiter = "\t" if spaced_decimal_commas else ","
    return [
        (number, [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))])
        for number, line in lines
    ]


def _numbers(path: Path, rows: list[tuple[int, list[str]]], columns: list[int]) -> Array:
    points = []
    for number, cells in rows:
        if cells[0].lower().rstrip(":") in ("total", "sum", "mean", "average"):
            raise InputError(f"line {number} is a summary, not a point", "Remove it", file=path)
        try:
            points.append([float(cells[column].replace(",", ".")) for column in columns])
        except (ValueError, IndexError):
            raise InputError(f"line {number} is not a point: {' '.join(cells)[:80]}", REMEDY, file=path) from None
    return np.array(points, dtype=float).reshape(-1, len(columns))


def _markups(path: Path, text: str) -> Array:
    try:
        markup = json.loads(text)["markups"][0]
        points = np.array([point["position"] for point in markup["controlPoints"]], dtype=float)
        return points * (LPS_TO_RAS if markup.get("coordinateSystem", "LPS") == "LPS" else 1)
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"not a 3D Slicer point list ({error!r})", "Save it as .mrk.json", file=path) from error
