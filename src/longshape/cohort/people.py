"""The rows of all of a study's tables, gathered by subject."""

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from longshape.cohort.layouts import ROLES
from longshape.cohort.meanings import settle_meanings
from longshape.cohort.problems import Problems, some
from longshape.cohort.table import Table
from longshape.cohort.vocabulary import find_adni_id, month_code, units_in_a_year, visit_code
from longshape.core.errors import InputError
from longshape.io.sheet import Sheet

DIAGNOSIS_ROLES = ("diagnosis", "diagnosis_change", "current_diagnosis", "cdr")
_SUMMARIES = ("total", "grand total", "mean", "average")


@dataclass(eq=False, slots=True)
class Record:
    """One row of one table, with what `ages.assign_ages` finds.

    `age` (years) is the row's own, and `scan_age` that at its visit's scan. `date` may come from another table's row of
    the same visit. `rough` marks an age in whole years that nothing refines.
    """

    table: Table
    row: int
    age: float | None = None
    scan_age: float | None = None
    date: datetime.date | None = None
    rough: bool = False

    def get(self, role: str) -> Any:
        values = self.table.values.get(role)
        return None if values is None else values[self.row]

    def cell(self, role: str) -> str:
        name = self.table.roles.get(role)
        return "" if name is None else self.table.sheet.columns[name][self.row]

    @property
    def visit(self) -> str:
        return self.get("visit") or self.get("other_visit") or ""

    @property
    def diagnosis(self) -> str | None:
        return next((value for role in DIAGNOSIS_ROLES if (value := self.get(role))), None)

    @property
    def place(self) -> str:
        return f"{self.table.path}: line {self.table.sheet.lines[self.row]}"


@dataclass(eq=False)
class Person:
    """A subject and their rows, those of the leading table first.

    `entry_age` (years) is their age on `entry_day` (a date's ordinal), from which the tables count time.
    """

    name: str
    roster_id: str | None
    records: list[Record] = field(default_factory=list)
    entry_age: float | None = None
    entry_day: float | None = None
    by_birth_year: bool = False

    def values(self, role: str) -> list[Any]:
        return [value for record in self.records if (value := record.get(role)) is not None]

    def first(self, role: str) -> Any:
        return next((value for record in self.records if (value := record.get(role)) is not None), None)

    def codes(self, *labels: str | None) -> set[tuple[str, ...]]:
        """The codes under which this subject's visit with these labels may stand in any table."""
        codes = {visit_code(label) for label in labels if label}
        if self.roster_id is None:
            return {code[1:] if code[:1] in (("v",), ("s",)) and len(code) > 1 else code for code in codes}
        return codes | {month_code(code, self._first_phase) for code in codes}

    @cached_property
    def _first_phase(self) -> str:
        return self.first("first_phase") or ""


def read_tables(sheets: list[Sheet], settings: Mapping[str, Any], problems: Problems) -> list[Table]:
    """The study's tables. The first leads: it is the one that says most about scans, and its rows are the visits."""
    if unknown := [role for key in ("columns", "codes") for role in settings.get(key) or {} if role not in ROLES]:
        raise InputError(f"no column can have the role {some(unknown)}", f"Use one of: {', '.join(ROLES)}")
    tables = [Table(sheet, settings, problems) for sheet in sheets if sheet.lines]
    for table in tables:
        settle_meanings(table, problems)
    for role, name in (settings.get("columns") or {}).items():
        if name and not any(table.sheet.find([str(name)]) for table in tables):
            remedy = f"Choose among {some(list(tables[0].sheet.columns), 30)}"
            raise InputError(f"no column `{name}`, which `cohort.columns.{role}` names", remedy, file=tables[0].path)
    tables.sort(key=lambda table: _lead(table, bool(settings.get("patterns"))), reverse=True)
    diagnosed = any(table.values.keys() & DIAGNOSIS_ROLES[:-1] for table in tables)
    for table in tables:
        _fill_patterns(table, settings.get("patterns") or {} if table is tables[0] else {}, problems)
        if diagnosed and "cdr" not in table.layout.columns and not table.is_mapped("cdr"):
            table.values.pop("cdr", None)  # a rating stands in for diagnoses only where there are none
    for table in tables[1:]:
        if "age" in table.values and not {"visit", "date", "years", "baseline_age"} & set(table.values):
            table.rename_role("age", "baseline_age")  # as in a BIDS participants file beside sessions files
    _check_units(tables, problems)
    return tables


def gather(tables: list[Table], problems: Problems) -> list[Person]:
    """One person for each subject. Across tables, `sub-01` is `01`, and ADNI's PTID, RID and BIDS label are one."""
    people: dict[tuple[str, str], Person] = {}
    for table in tables:
        nameless = []
        for row, name in enumerate(table.values["subject"]):
            record = Record(table, row)
            number = record.get("roster_id")
            name = name or number
            if name is None:
                nameless.append(record)
                continue
            if name.casefold().rstrip(":") in _SUMMARIES:
                problems.add("warning", record.place, f"`{name}` is a summary, not a subject, and was left out")
                continue
            number = found[1] if (found := find_adni_id(name)) else number
            if table.layout.name == "IDA" and name.isdecimal():  # AIBL's subjects have only their roster IDs
                number = str(int(name))
            joined = ("roster", number) if number else ("name", name.removeprefix("sub-"))
            numbered = "roster_id" in table.roles
            person = people.setdefault(joined if len(tables) > 1 or numbered else ("name", name), Person(name, number))
            if person.name.isdigit() and found:
                person.name = name
            person.records.append(record)
        for record in nameless:
            severity = "dropped" if record.get("path") or record.get("t1") else "warning"
            problems.add(
                severity, record.place, "the row has no subject and was left out. Fill it in", "", record.visit
            )
    spellings: dict[str, list[str]] = {}
    for person in people.values():
        spellings.setdefault(person.name.casefold(), []).append(person.name)
    for alike in spellings.values():
        if len(alike) > 1:
            problem = f"{some(sorted(alike))} differ only in case and count as different subjects"
            problems.add("warning", tables[0].path, f"{problem}. Spell them alike if they are one", min(alike))
    return sorted(people.values(), key=lambda person: person.name)


def _lead(table: Table, patterned: bool) -> tuple[bool, ...]:
    roles = set(table.values)
    files = any(any(table.values.get(role, ())) for role in ("path", "t1", "scan"))
    timed = bool(roles & {"visit", "date", "years"})
    aged = timed and bool(roles & {"age", "baseline_age"})
    listed = timed and not table.path.name.endswith("scans.tsv")
    dated = any(table.values.get("scan_date", ())) and bool(roles & {"visit", "image_id"})
    scans = listed and not patterned and (table.layout.scans or dated)
    return files, scans, aged, listed, timed and bool(roles & set(DIAGNOSIS_ROLES)), "date" in roles, "age" in roles


def _check_units(tables: list[Table], problems: Problems) -> None:
    """A sidecar describes only its own kind of table, though its author may have meant them all."""
    units = {
        table: set(table.sheet.units.get(table.roles[role], [""]))
        for table in tables
        for role in ("age", "baseline_age")
        if table.roles.get(role, "").lower() == "age"
    }
    others = sorted(unit for own in units.values() for unit in own if units_in_a_year(unit) not in (None, 1))
    for table, own in units.items():
        if others and "" in own:
            problem = f"no sidecar gives the unit of `age`, so it was read as years, but elsewhere it is `{others[0]}`"
            problems.add(
                "warning", table.path, f"{problem}. State it in the sidecar, or set `cohort.columns.age_months`"
            )


def _fill_patterns(table: Table, patterns: Mapping[str, str], problems: Problems) -> None:
    """Make columns from patterns such as `masks/{subject}_{visit}.nii.gz`, whose fields are roles or column names."""
    for role, pattern in patterns.items():
        parts = re.split(r"\{([^{}]+)\}", pattern)
        fields = []
        for name in parts[1::2]:
            column = table.roles.get(name) or table.sheet.find([name])
            if column is None:
                remedy = f"Use a role or one of the columns {some(list(table.sheet.columns), 30)}"
                raise InputError(f"`cohort.patterns.{role}` has the unknown field `{name}`", remedy, file=table.path)
            fields.append(table.sheet.identifiers(column))
        filled: list[str | None] = []
        for row, subject in enumerate(table.values["subject"]):
            cells = [column[row] for column in fields]
            unsafe = [cell for cell in cells if cell in (".", "..") or os.sep in cell or "\\" in cell]
            if unsafe:
                problem = f"{some(unsafe)} cannot be part of a file name. Rename it, or give a `{role}` column"
                problems.add(
                    "dropped" if role in ("path", "scan", "t1") else "warning",
                    Record(table, row).place,
                    problem,
                    subject or "",
                )
            parts[1::2] = cells
            filled.append("".join(parts) if all(cells) and not unsafe else None)
        table.values[role] = filled
