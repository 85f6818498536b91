"""Lists of points: delimited text, and 3D Slicer's markups."""

import csv
import json
import re
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.limits import check_counts, numeric_text
from longshape.io.volumes import MILLIMETRES

SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".fcsv", ".json")
REMEDY = "Give one point a row, in columns named x, y and (for 3D) z"
LPS_TO_RAS = np.array([-1.0, -1, 1])
_HEADERS = {"xyz": 1, "ras": 1, "lps": LPS_TO_RAS}  # the names of the coordinates' columns, and their signs in RAS
_FCSV_STATUS, _FCSV_FIELDS = 14, 16  # from Slicer 5 on, a row ends with its status (2 is placed) and one more field
_NO_POSITION = 9999  # what morphometric tools write for every coordinate of a missing landmark
Row = tuple[int, list[str]]


def read_points(path: Path, content: bytes) -> Array:
    """Points (n, 2) or (n, 3) in the file's order; Slicer's are turned to RAS. One that was never placed is refused."""
    if b"\n" in content and b"\0" not in content:  # a line end that a name brought along, from another system
        content = re.sub(rb"\r+(?=[,;\t])", b"", content)
    text, suffix = numeric_text(content), path.suffix.lower()
    check_counts(path, text.count("\n"))
    if suffix == ".json":
        return _markups(path, text)
    text = re.sub(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])', lambda quoted: quoted[0].replace("\n", " "), text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    lines = [(number, line) for number, line in lines if not re.match(r'\s*"?(#|sep=)', line)]
    if not lines:
        raise InputError("the file holds no points", REMEDY, file=path)
    try:
        rows = _split(lines)
    except csv.Error as error:
        raise InputError(f"cannot read the points ({error})", REMEDY, file=path) from error
    if suffix == ".fcsv" or re.search(r"# *Markups fiducial file", text[:200]):
        return _fiducials(path, text, rows)
    for start, (_, cells) in enumerate(rows):
        names = [re.sub(r"[\s_]*[(\[]?mm[)\]]?$", "", cell.lower()) for cell in cells]
        for axes, signs in _HEADERS.items():
            if set(axes[:2] if axes == "xyz" else axes) <= set(names):
                if any(names.count(axis) > 1 for axis in axes):
                    raise InputError("a coordinate's column appears twice", REMEDY, file=path)
                body = [row for row in rows[start + 1 :] if row[1] != cells]
                if "defined" in names:
                    _check_placed(path, body, names.index("defined"), ("0", "false"))
                return _numbers(path, body, [names.index(axis) for axis in axes if axis in names]) * signs
    widths = {len(cells) - next((i for i, cell in enumerate(cells[::-1]) if cell), 0) for _, cells in rows}
    if widths not in ({2}, {3}):
        raise InputError("without a header, all rows need two numbers, or all three", REMEDY, file=path)
    return _numbers(path, rows, list(range(widths.pop())))


def _fiducials(path: Path, text: str, rows: list[Row]) -> Array:
    frame = re.search(r"(?i)CoordinateSystem\s*=\s*(\w+)", text)
    name = frame[1].upper() if frame else "RAS"
    if name not in ("RAS", "0", "LPS", "1"):
        raise InputError(f"the points are in the frame `{name}` (2 is IJK, voxels)", "Save them in LPS", file=path)
    whole: list[Row] = []
    for number, cells in rows:  # a stray line end may part a row from its last fields
        if whole and not cells[0] and 12 <= len(whole[-1][1]) <= _FCSV_FIELDS + 1 - len(cells):
            whole[-1][1].extend(cells[1:])
        else:
            whole.append((number, cells))
    _check_placed(path, whole, _FCSV_STATUS, ("0", "1", "3"))
    return _numbers(path, whole, [1, 2, 3]) * (LPS_TO_RAS if name in ("LPS", "1") else 1)


def _check_placed(path: Path, rows: list[Row], column: int, unplaced: tuple[str, ...]) -> None:
    for point, (_, cells) in enumerate(rows, start=1):
        if len(cells) > column and cells[column].lower() in unplaced:
            raise _unplaced(path, point)


def _unplaced(path: Path, point: int) -> InputError:
    remedy = "Place it, or remove it from every file, so that the landmarks still correspond"
    return InputError(f"point {point} was never placed, or is marked as missing", remedy, file=path)


def _split(lines: list[tuple[int, str]]) -> list[Row]:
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


def _numbers(path: Path, rows: list[Row], columns: list[int]) -> Array:
    points = []
    for number, cells in rows:
        if cells[0].lower().rstrip(":") in ("total", "sum", "mean", "average"):
            raise InputError(f"line {number} is a summary, not a point", "Remove it", file=path)
        try:
            points.append([float(cells[column].replace(",", ".")) for column in columns])
        except (ValueError, IndexError):
            raise InputError(f"line {number} is not a point: {' '.join(cells)[:80]}", REMEDY, file=path) from None
        if set(points[-1]) in ({_NO_POSITION}, {-_NO_POSITION}):
            raise _unplaced(path, len(points))
    return np.array(points, dtype=float).reshape(-1, len(columns))


def _markups(path: Path, text: str) -> Array:
    try:
        markup, *others = [one for one in json.loads(text)["markups"] if one.get("controlPoints")]
        if others:
            raise InputError(f"the file holds {len(others) + 1} lists of points", "Save each by itself", file=path)
        for number, point in enumerate(markup["controlPoints"], start=1):
            if point.get("positionStatus", "defined") != "defined" or not point.get("position"):
                raise _unplaced(path, number)
        points = np.array([point["position"] for point in markup["controlPoints"]], dtype=float)
        signs = {"LPS": LPS_TO_RAS, "RAS": 1}[markup.get("coordinateSystem", "LPS")]
        unit = markup.get("coordinateUnits") or "mm"  # a symbol, or a coded term that starts with it
        return points * signs * MILLIMETRES[unit if isinstance(unit, str) else unit[0]]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"not a 3D Slicer point list ({error!r})", "Save it as .mrk.json", file=path) from error
