"""FreeSurfer's measures for a cohort: from the tables of `asegstats2table` and `aparcstats2table`, or from folders."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.cohort.folders import Scan
from longshape.cohort.naming import Directory
from longshape.cohort.people import Person, Record
from longshape.cohort.problems import Problems, some
from longshape.cohort.table import Table
from longshape.cohort.visits import Found, choose_stream, why_unmatched
from longshape.core.errors import InputError
from longshape.io.freesurfer_stats import FILES, read_stats
from longshape.io.sheet import Sheet

log = logging.getLogger(__name__)


def is_stats_table(sheet: Sheet) -> bool:
    """Its first column names folders, under a header such as `Measure:volume` or `lh.aparc.thickness`."""
    return bool(re.fullmatch(r"Measure:\w+|[lr]h\.[\w.]+\.\w+", next(iter(sheet.columns), "")))


def join_stats_tables(
    sheets: list[Sheet], people: list[Person], settings: Mapping[str, Any], problems: Problems
) -> Table:
    """One table of all the `sheets`, whose rows are matched as folders are and added to the `people`'s records."""
    cells: dict[str, dict[str, str]] = {}
    scans: dict[str, Scan] = {}
    for sheet in sheets:
        first, *names = sheet.columns
        kind = first.partition("Measure:")[2]
        suffix = f"_{kind}" * (kind not in ("", "volume"))  # mean intensities have the volumes' names
        for row, folder in enumerate(sheet.columns[first]):
            *parents, name = re.split(r"[/\\]+", re.sub(r"(/stats/[^/]+\.stats)?/*$", "", folder))
            own, _, base = name.partition(".long.")
            place = f"{sheet.path}: line {sheet.lines[row]}"
            scans.setdefault(
                key := "/".join([*parents, name]), Scan(own, place, key, base=base, parents=tuple(parents[-2:]))
            )
            for column in names:
                cell = sheet.columns[column][row]
                if cells.setdefault(key, {}).setdefault(column + suffix, cell) != cell and column[:3] in ("lh_", "rh_"):
                    problems.add("warning", place, f"`{folder}` has other values in an earlier row, which were used")
    directory, templates = Directory(people), {scan.base for scan in scans.values()}
    found: dict[Person, Found] = {}
    for scan in (scan for scan in scans.values() if scan.base or scan.name not in templates):
        if identified := directory.identify(scan):
            found.setdefault(identified[0], []).append((scan, identified[1]))
        else:
            remedy = "Add its row to the cohort's table, or name each row's folder in a `scan` column"
            problems.add("dropped", scan.place, f"no subject of the table is in the name `{scan.name}`. {remedy}")
    rows = []
    for person, own in found.items():
        for scan, match in choose_stream(person, own, settings.get("stream") or "auto", problems):
            if why := why_unmatched(scan, match):
                problems.add("dropped", scan.place, why[1], person.name, match.visit)
            else:
                rows.append((person, match, cells.get(scan.path, {})))
    if not rows:
        problem = f"none of its folders, such as {some(list(scans), 2)}, is a visit of the cohort's table"
        raise InputError(problem, "Name each row's folder in a `scan` column of that table", file=sheets[0].path)
    columns = {"subject": [person.name for person, *_ in rows], "visit": [match.visit for _, match, _ in rows]}
    columns |= {
        name: [own.get(name, "") for *_, own in rows] for name in dict.fromkeys(n for *_, own in rows for n in own)
    }
    table = Table(Sheet(sheets[0].path, columns, list(range(2, len(rows) + 2)), "\t"), {}, problems)
    for row, (person, match, _) in enumerate(rows):
        person.records.append(Record(table, row, match.age, match.age))
    return table


def stats_files(visits: pd.DataFrame) -> list[list[Path]]:
    """For each visit, those of `FILES` that its FreeSurfer folder has."""
    folders = [
        Path(path).parent.with_name("stats") if Path(path).parent.name == "mri" else None for path in visits["path"]
    ]
    return [
        [path for name in FILES if (path := own / name).is_file()] if own and own.is_dir() else [] for own in folders
    ]


def folder_measures(visits: pd.DataFrame) -> pd.DataFrame:
    """`subject`, `visit`, `age` and the measures of each visit that has any. A damaged file gets a warning."""
    rows = []
    for visit, files in zip(visits[["subject", "visit", "age"]].to_dict("records"), stats_files(visits), strict=True):
        for path in files:
            try:
                visit |= read_stats(path)
            except InputError as error:
                log.warning(
                    "warning: %s: subject %s: %s, so they are missing. %s.",
                    path,
                    visit["subject"],
                    error.problem,
                    error.remedy,
                )
        rows += [visit] * bool(files)
    return pd.DataFrame(rows, columns=None if rows else ["subject", "visit", "age"])
