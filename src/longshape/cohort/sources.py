"""The files behind `cohort.table`, as sheets with one row a subject or a visit."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from longshape.cohort import bids, redcap
from longshape.cohort.layouts import KNOWN_COLUMNS
from longshape.cohort.problems import Problems
from longshape.cohort.wide import lengthen
from longshape.core.errors import InputError
from longshape.io.sheet import Sheet, read_sheet


def input_files(settings: Mapping[str, Any]) -> list[Path]:
    """Every table and sidecar that `load_cohort` reads."""
    found = [
        path
        for table in _tables(settings)
        for file in (table, *bids.tables_below(table))
        for path in (file, *bids.sidecars(file, table.parent))
    ]
    return list(dict.fromkeys(found))


def read_sheets(settings: Mapping[str, Any], problems: Problems) -> Iterator[Sheet]:
    mapped = settings.get("columns") or {}
    known = KNOWN_COLUMNS | {str(name) for name in mapped.values() if name}

    def read(path: Path, root: Path) -> Sheet:
        sheet = read_sheet(path, known, settings.get("encoding"), settings.get("sheet"))
        for remark in sheet.remarks:
            problems.add("warning", path, remark)
        return bids.with_units(sheet, root, problems)

    for table in _tables(settings):
        sheet = read(table, table.parent)
        if not sheet.lines:
            raise InputError("the table has a header but no rows", "Export it again with its rows", file=table)
        sheet = redcap.folded(sheet, mapped, problems)
        below = bids.tables_below(table)
        yield sheet
        for kind in ("sessions", "scans"):
            if parts := [read(file, table.parent) for file in below if file.name.endswith(f"{kind}.tsv")]:
                yield bids.joined(table.with_name(f"sub-*_{kind}.tsv"), parts)
        if lengthened := lengthen(sheet, mapped):
            yield lengthened


def _tables(settings: Mapping[str, Any]) -> list[Path]:
    listed = settings.get("table")
    if not listed:
        raise InputError("the config names no table", "Set `cohort.table`")
    paths = [
        Path(name).expanduser().absolute() for name in ([listed] if isinstance(listed, str | os.PathLike) else listed)
    ]
    return [path / "participants.tsv" if (path / "participants.tsv").is_file() else path for path in paths]
