"""The tables' own columns as text: by row, and by scan."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from longshape.cohort.ages import planned_age
from longshape.cohort.naming import row_of_visit
from longshape.cohort.people import Person, Record
from longshape.cohort.problems import Problems, some
from longshape.cohort.processing import SOFTWARE
from longshape.cohort.table import Table
from longshape.cohort.visits import Visit
from longshape.core.errors import InputError

COLUMNS = ("subject", "age", "visit", "diagnosis")
SOURCE = "source_table"
_PADDED = re.compile(r"\n0\d")  # a label, such as the site 011
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_WITH_COMMA = re.compile(r"[+-]?[\d.]*,[\d.,]*\d")


def text_columns(table: Table) -> pd.DataFrame:
    """A table's cells but for the columns named as in `COLUMNS`. Missing is "", and decimals have points."""
    names = [name for name in table.sheet.columns if name not in COLUMNS and "{visit}" not in name]
    return pd.DataFrame({name: _text(table, name) for name in names}, index=range(len(table.sheet.lines)), dtype=object)


def take_numbers(table: Table, wanted: Callable[[str], bool]) -> pd.DataFrame:
    """Move out of a table those `wanted` columns that have no role and hold only plain numbers; missing is NaN."""
    found, kept = {}, {*COLUMNS, *table.roles.values()}
    for name in [name for name in table.sheet.columns if name not in kept and wanted(name)]:
        cells = _text(table, name) if table.layout.missing else table.sheet.columns[name]
        if not _PADDED.search("\n".join(["", *cells])) and (values := table.sheet.plain_numbers(cells)) is not None:
            found[name] = values
            del table.sheet.columns[name]
    return pd.DataFrame(np.reshape(list(found.values()), (len(found), len(table.sheet.lines))).T, columns=list(found))


def dated_records(
    people: Sequence[Person], texts: dict[Table, pd.DataFrame], numbers: dict[Table, pd.DataFrame]
) -> pd.DataFrame:
    """Every row that has an age (years), sorted by subject and age: `COLUMNS`, then those of `texts` and `numbers`."""
    parts = []
    for table, text in texts.items():
        rows = {
            record.row: (person.name, age, record.visit, record.diagnosis or "")
            for person in people
            for record in person.records
            if record.table is table and (age := _age(person, record)) is not None
        }
        tidy = pd.DataFrame(list(rows.values()), index=list(rows), columns=list(COLUMNS))
        parts += [tidy.join([text, *([numbers[table]] if numbers else [])])] if rows else []
    if not parts:
        return pd.DataFrame(columns=list(COLUMNS))
    if len(parts) > 1:
        parts = [part.assign(**{SOURCE: str(number)}) for number, part in enumerate(parts, 1)]
    records = pd.concat(parts)
    words = records.columns[records.dtypes != np.dtype(float)]
    records[words] = records[words].fillna("")
    if (alike := records.duplicated(list(COLUMNS), keep=False).to_numpy()).any():  # rows that repeat a visit count once
        alike = alike.copy()
        alike[alike] = records[alike].duplicated().to_numpy()
        records = records[~alike]
    return records.sort_values(["subject", "age", "visit"], kind="stable", ignore_index=True)


def _age(person: Person, record: Record) -> float | None:
    return planned_age(person, record.visit) if record.age is None else record.age


def note_readings(people: Sequence[Person], tables: Sequence[Table], rows_are_visits: bool, problems: Problems) -> None:
    """Say what `dated_records` makes of a study's codes, and of rows with no time that are not reported as visits."""
    for table in tables:
        if codes := [code for code in table.layout.missing if any(code in own for own in table.absent.values())]:
            problems.add(
                "note", table.path, f"{table.layout.name}'s code for no value was read as missing: {some(codes)}"
            )
        if "visit" not in table.values or (rows_are_visits and table is tables[0]):
            continue
        ages = [_age(one, row) for one in people for row in one.records if row.table is table and row.age is None]
        if planned := len(ages) - ages.count(None):
            problems.add(
                "note", table.path, f"{planned} rows give no time, and were read as at their visits' planned ages"
            )
        if None in ages:
            problems.add(
                "note", table.path, f"{ages.count(None)} rows give no age, and their measures were read as missing"
            )


def visit_details(visits: Sequence[tuple[Person, Visit]], texts: dict[Table, pd.DataFrame]) -> pd.DataFrame:
    """One row a scan: `subject`, `visit`, and what the tables say of it. The first table with a value gives it.

    Where a table has no row for a scan, only its columns that never change within a subject apply. The column
    `software_version` is added where the scans' folders tell it.
    """
    columns = {"subject": pd.Series([visit.subject for _, visit in visits])}
    columns["visit"] = pd.Series([visit.visit for _, visit in visits])
    for table, text in texts.items():
        own = [row_of_visit(person, table, visit.record, visit.visit, visit.age) for person, visit in visits]
        rows = [-1 if record is None else record.row for record in own]
        cells = text.reindex(rows, fill_value="").reset_index(drop=True)
        if None in own:
            firsts = [next((one.row for one in person.records if one.table is table), -1) for person, _ in visits]
            constant = _constant_columns(table, text)
            cells[constant] = text[constant].reindex(firsts, fill_value="").to_numpy()
        for name, values in cells.items():
            earlier = columns.get(str(name), values)
            columns[str(name)] = earlier.where(earlier != "", values)
    programs = [visit.scan.software for _, visit in visits]
    if set(programs) - {"", "FreeSurfer"}:
        columns.setdefault(SOFTWARE, pd.Series(programs))
    return pd.DataFrame(columns)


def _constant_columns(table: Table, text: pd.DataFrame) -> list[str]:
    firsts: dict[str, int] = {}
    rows = [firsts.setdefault(subject, row) for row, subject in enumerate(table.values["subject"])]
    cells = text.to_numpy()
    return list(text.columns[(cells == cells[rows]).all(axis=0)])


def _text(table: Table, name: str) -> list[str]:
    cells = table.sheet.columns[name]
    changed = dict.fromkeys(table.absent_cells(name), "")
    commas = "," in "".join(cells) and any(map(_WITH_COMMA.fullmatch, set(cells)))
    if commas or (table.sheet.separator == ";" and any(map(_GROUPED.fullmatch, cells))):
        try:
            numbers = dict(zip(cells, table.sheet.numbers(name), strict=True))
        except InputError:  # the comma has two readings, so the cells stay as they are
            numbers = {}
        changed = {cell: f"{number:.15g}" for cell, number in numbers.items() if number is not None} | changed
    return [changed.get(cell, cell) for cell in cells] if changed.keys() - {""} else cells
