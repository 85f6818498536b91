"""BIDS's many small tables, and the sidecars that give their units."""

import json
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from longshape.cohort.layouts import ROLES, names
from longshape.cohort.problems import Problems
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.io.limits import numeric_text, read_bytes
from longshape.io.sheet import Sheet

MAX_SIDECAR_BYTES = 2**24
_BELOW = ("sessions.tsv", "sub-*/sub-*_sessions.tsv", "sub-*/sub-*_scans.tsv", "sub-*/ses-*/sub-*_scans.tsv")
_TIME_ROLES = ("age", "age_months", "age_weeks", "age_days", "scan_date")
_TIMES = {keyword(name) for role in _TIME_ROLES for name in names(ROLES[role])}

Row = dict[str, tuple[str, str]]  # for each column, a cell and its unit


def tables_below(table: Path) -> list[Path]:
    """The sessions and scans files that go with a participants file."""
    if table.stem.lower() != "participants":
        return []
    return [file for pattern in _BELOW for file in sorted(table.parent.glob(pattern))]


def sidecars(file: Path, root: Path) -> list[Path]:
    """The JSON files that describe a table, from the dataset's `root` down: each overrules those before it."""
    if file.suffix.lower() != ".tsv" and file.stem.lower() != "participants":
        return []
    *entities, suffix = file.stem.split("_") if file.parent != root else [file.stem]
    stems = ["_".join((*some, suffix)) for count in range(len(entities) + 1) for some in combinations(entities, count)]
    folders = [root / folder for folder in reversed(file.relative_to(root).parents)]
    return [path for folder in folders for stem in stems if (path := folder / f"{stem}.json").is_file()]


def with_units(sheet: Sheet, root: Path, problems: Problems) -> Sheet:
    """The sheet with the units that its sidecars state."""
    described: dict[str, Any] = {}
    for path in sidecars(sheet.path, root):
        text = ""
        try:
            text = numeric_text(read_bytes(path, MAX_SIDECAR_BYTES, "sidecar"))
            described |= {keyword(name): entry for name, entry in json.loads(text).items()}
        except (ValueError, AttributeError, RecursionError) as error:
            problem = f"this sidecar cannot be read as JSON ({str(error)[-80:]}), so its units are not known"
            if re.search(r"(?i)month|week|day", text):
                raise InputError(problem, "Correct it", file=path) from None
            problems.add("warning", path, f"{problem}. Correct it")
    units = {name: _unit(described.get(keyword(name))) for name in sheet.columns}
    return replace(sheet, units={name: [unit] * len(sheet.lines) for name, unit in units.items() if unit})


def _unit(entry: Any) -> str:
    fields = {keyword(key): str(value) for key, value in entry.items()} if isinstance(entry, dict) else {"": str(entry)}
    spelt_out = re.findall(r"(?i)(?:\bin |\()(years|months|weeks|days)\b", " ".join(fields.values()))
    return fields.get("units") or fields.get("unit") or " ".join(spelt_out)


def joined(path: Path, parts: list[Sheet]) -> Sheet:
    """One sheet from the sessions files or from the scans files, with one row a session."""
    found: list[tuple[int, Row]] = []
    for part in parts:
        named = dict(zip(("participant_id", "session_id"), part.path.name.split("_")[:-1], strict=False))
        rows = [
            (line, _row(part, number) | {name: (label, "") for name, label in named.items()})
            for number, line in enumerate(part.lines)
        ]
        found += _by_session(rows) if part.path.name.endswith("scans.tsv") else rows
    header = dict.fromkeys(["participant_id", *(name for _, row in found for name in row)])
    cells = {name: [row.get(name, ("", "")) for _, row in found] for name in header}
    return Sheet(
        path,
        {name: [cell for cell, _ in column] for name, column in cells.items()},
        [line for line, _ in found],
        "\t",
        units={name: [unit for _, unit in column] for name, column in cells.items()},
    )


def _row(sheet: Sheet, number: int) -> Row:
    usual = {"sessionid": "session_id", "filename": "filename", "acqtime": "acq_time"}
    return {
        usual.get(keyword(name), name): (cells[number], sheet.units[name][number] if name in sheet.units else "")
        for name, cells in sheet.columns.items()
    }


def _by_session(scans: list[tuple[int, Row]]) -> list[tuple[int, Row]]:
    """The sessions whose scans give a time or an age. A value is the T1 image's, else the earliest scan's."""

    def cell(row: Row, name: str) -> str:
        return row.get(name, ("", ""))[0]

    sessions: dict[str, tuple[int, Row]] = {}
    for line, row in sorted(
        scans, key=lambda scan: ("T1w" not in cell(scan[1], "filename"), cell(scan[1], "acq_time"))
    ):
        in_name = re.search(r"ses-[A-Za-z0-9+]+", cell(row, "filename"))
        if session := cell(row, "session_id") or (in_name[0] if in_name else ""):
            merged = sessions.setdefault(session, (line, {"session_id": (session, "")}))[1]
            for name, value in row.items():
                if name != "filename" and not is_missing(value[0]):
                    merged.setdefault(name, value)
    return [(line, row) for line, row in sessions.values() if any(keyword(name) in _TIMES for name in row)]
