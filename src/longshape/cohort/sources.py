"""The files behind `cohort.table`, as sheets with one row a subject or a visit."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from longshape.cohort.layouts import KNOWN_COLUMNS, ROLES, names
from longshape.cohort.problems import Problems, some
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.io.sheet import Sheet, read_sheet

VISIT = "{visit}"
_WIDE_AGE = re.compile(r"(age.*?[ _.-])((?:ses|w|wave|v|visit|t|tp|m)?[ _-]?\d{1,3}|bl)", re.IGNORECASE)


def input_files(settings: Mapping[str, Any]) -> list[Path]:
    """Every table that `load_cohort` reads."""
    return [file for table in _tables(settings) for file in (table, *_bids_files(table))]


def read_sheets(settings: Mapping[str, Any], problems: Problems) -> Iterator[Sheet]:
    mapped = settings.get("columns") or {}
    known = KNOWN_COLUMNS | {str(name) for name in mapped.values() if name}

    def read(path: Path) -> Sheet:
        sheet = read_sheet(path, known, settings.get("encoding"), settings.get("sheet"))
        for remark in sheet.remarks:
            problems.add("warning", path, remark)
        return sheet

    for table in _tables(settings):
        sheet = read(table)
        if not sheet.lines:
            raise InputError("the table has a header but no rows", "Export it again with its rows", file=table)
        below = _bids_files(table)
        yield sheet
        for kind in ("sessions", "scans"):
            if parts := [read(file) for file in below if file.name.endswith(f"{kind}.tsv")]:
                yield _join_bids(table.with_name(f"sub-*_{kind}.tsv"), parts)
        if lengthened := _lengthen(sheet, mapped):
            yield lengthened


def _tables(settings: Mapping[str, Any]) -> list[Path]:
    listed = settings.get("table")
    if not listed:
        raise InputError("the config names no table", "Set `cohort.table`")
    paths = [
        Path(name).expanduser().absolute() for name in ([listed] if isinstance(listed, str | os.PathLike) else listed)
    ]
    return [path / "participants.tsv" if (path / "participants.tsv").is_file() else path for path in paths]


def _bids_files(table: Path) -> list[Path]:
    """The sessions files that go with a participants file, and the scans files, which may date the sessions."""
    if table.stem.lower() != "participants":
        return []
    patterns = ("sessions.tsv", "sub-*/sub-*_sessions.tsv", "sub-*/ses-*/sub-*_scans.tsv")
    return [file for pattern in patterns for file in sorted(table.parent.glob(pattern))]


def _join_bids(path: Path, parts: list[Sheet]) -> Sheet:
    """One sheet from BIDS's many small ones, with the subject and session that their names give."""
    rows: list[dict[str, str]] = []
    lines: list[int] = []
    for part in parts:
        numbers = range(len(part.lines))
        entities = part.path.name.split("_")[:-1]
        named = dict(zip(("participant_id", "session_id"), entities, strict=False))
        columns = {
            name.lower() if keyword(name) == "sessionid" else name: cells for name, cells in part.columns.items()
        }
        if part.path.name.endswith("scans.tsv"):  # only the time of one scan is of use: the T1 image's, if there is one
            times, files = columns.get("acq_time", []), columns.get("filename", [""] * len(numbers))
            dated = sorted(
                ("T1w" not in file, time) for file, time in zip(files, times, strict=False) if not is_missing(time)
            )
            columns, numbers = {"acq_time": [time for _, time in dated]}, range(min(len(dated), 1))
        rows += [{name: cells[row] for name, cells in columns.items()} | named for row in numbers]
        lines += part.lines[: len(numbers)]
    header = dict.fromkeys(["participant_id", *(name for row in rows for name in row)])
    return Sheet(path, {name: [row.get(name, "") for row in rows] for name in header}, lines, "\t")


def _lengthen(sheet: Sheet, mapped: Mapping[str, Any]) -> Sheet | None:
    """One row a visit from a wide table, whose columns such as `age_W1` and `age_W2` each hold one visit."""
    templates = {role: str(name) for role, name in mapped.items() if VISIT in str(name)} or _wide_age(sheet, mapped)
    subject = sheet.find([mapped["subject"]] if mapped.get("subject") else names(ROLES["subject"]))
    found = {role: _wide_columns(sheet, template) for role, template in templates.items()}
    visits = dict.fromkeys(visit for columns in sorted(found.values(), key=len, reverse=True) for visit in columns)
    if not visits or subject is None:
        return None
    places = [
        (row, visit)
        for row in range(len(sheet.lines))
        for visit in visits
        if any(not is_missing(columns[visit][row]) for columns in found.values() if visit in columns)
    ]
    long = {subject: [sheet.columns[subject][row] for row, _ in places], VISIT: [visit for _, visit in places]}
    for role, columns in found.items():
        name = templates[role] if mapped.get(role) else role
        start = {next(iter(visits)): "0"} if role in ("years", "months", "days") else {}  # the first needs no column
        long[name] = [columns[visit][row] if visit in columns else start.get(visit, "") for row, visit in places]
    return replace(sheet, columns=long, lines=[sheet.lines[row] for row, _ in places])


def _wide_columns(sheet: Sheet, template: str) -> dict[str, list[str]]:
    pattern = re.compile("(.+)".join(map(re.escape, template.split(VISIT, 1))), re.IGNORECASE)
    return {found[1]: cells for name, cells in sheet.columns.items() if (found := pattern.fullmatch(name))}


def _wide_age(sheet: Sheet, mapped: Mapping[str, Any]) -> dict[str, str]:
    if any(role.startswith("age") for role in mapped) or sheet.find(names(ROLES["visit"]) + names(ROLES["age"])):
        return {}
    stems = [found[1] for name in sheet.columns if (found := _WIDE_AGE.fullmatch(name))]
    stems = sorted({stem for stem in stems if stems.count(stem) > 1})
    likely = [stem for stem in stems if re.search("mri|scan|^age$", keyword(stem))] or stems
    if len(likely) > 1:
        remedy = f'Name the one at the scan, such as `columns: {{age: "{likely[0]}{VISIT}"}}`'
        raise InputError(f"several series of columns hold ages: {some(likely)}", remedy, file=sheet.path)
    return {"age": likely[0] + VISIT} if likely else {}
