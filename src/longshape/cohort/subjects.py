"""What is known of each subject: derived cofactors, the tables' other columns, and the selection by either."""

import datetime
import math
import statistics
from collections.abc import Mapping
from typing import Any

import pandas as pd

from longshape.cohort.ages import planned_age
from longshape.cohort.people import Person
from longshape.cohort.problems import Problems, some
from longshape.cohort.table import DATE_ROLES, FILE_ROLES, Table
from longshape.cohort.vocabulary import STAGES, diagnosis, plain_code
from longshape.core.errors import InputError
from longshape.io.cells import keyword

DERIVED = (
    "sex",
    "apoe4",
    "apoe4_dose",
    "amyloid",
    "married",
    "education",
    "group",
    "entry_diagnosis",
    "age_at_diagnosis",
)
# Amyloid is positive below the first (CSF Aβ42 by Elecsys, pg/mL) and above the others (PET).
CUTOFFS = {"abeta": 980.0, "av45": 1.11, "fbb": 1.08, "pib": 1.44, "centiloids": 20.0}
_ALZBIO3 = 192.0  # the cutoff of ADNI's earlier CSF assay, whose values are about a fifth as high
_NOT_COFACTORS = ("subject", "visit", "other_visit", "scan", "shared_space", *FILE_ROLES)


def describe(
    people: list[Person], tables: list[Table], settings: Mapping[str, Any], problems: Problems
) -> pd.DataFrame:
    """One row a person: `subject`, the derived columns that anyone has, then the tables' other columns."""
    cutoffs = _cutoffs(tables, settings.get("amyloid_cutoffs") or {}, problems)
    derived = [_derive(person, cutoffs, problems) for person in people]
    columns: dict[str, list[Any]] = {"subject": [person.name for person in people]}
    columns |= {
        name: [row[name] for row in derived] for name in DERIVED if any(row[name] is not None for row in derived)
    }
    reserved = {"subject", "baseline_age", *DERIVED}
    for table in tables:
        rows = [[record.row for record in person.records if record.table is table] for person in people]
        skipped = reserved | {
            table.roles[role] for role in _NOT_COFACTORS if any(table.values.get(role, ())) and role in table.roles
        }
        if table.layout.name == "OASIS-2":  # its releases differ in nothing but the name of this column
            skipped.add(table.roles.get("sex", ""))
        for name in table.sheet.columns:
            if name not in skipped and "{visit}" not in name:
                values = _first_values(table, name, rows, problems)
                earlier = columns.get(name, values)
                columns[name] = [new if old is None else old for old, new in zip(earlier, values, strict=True)]
    return pd.DataFrame(
        {name: [math.nan if value is None else value for value in cells] for name, cells in columns.items()}
    )


def unselected(subjects: pd.DataFrame, select: Mapping[str, Any], file: Any) -> dict[str, str]:
    """The subjects that `cohort.select` leaves out, each with the reason."""
    reasons: dict[str, str] = {}
    for asked, wanted in select.items():
        name = asked if asked in subjects else next((one for one in subjects if keyword(one) == keyword(asked)), None)
        if name is None:
            remedy = f"Choose among {some(list(subjects), 30)}"
            raise InputError(f"`cohort.select` names `{asked}`, which no subject has", remedy, file=file)
        column = subjects[name]
        if isinstance(wanted, Mapping):
            if not pd.api.types.is_numeric_dtype(column):
                raise InputError(
                    f"`cohort.select` gives a range for `{name}`, which is text", "List its values", file=file
                )
            kept = column.between(wanted.get("min", -math.inf), wanted.get("max", math.inf))
        else:
            labels = {_label(value, name) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])}
            kept = column.map(lambda value, name=name: _label(value, name)).isin(labels) & column.notna()
        if not kept.any():
            remedy = f"Choose among {some([str(value) for value in sorted(column.dropna().unique(), key=str)], 12)}"
            raise InputError(f"no subject with scans has `{name}` {wanted}", remedy, file=file)
        for subject, value in zip(subjects["subject"][~kept], column[~kept], strict=True):
            reasons.setdefault(subject, f"`{name}` is {'missing' if pd.isna(value) else value}")
    return reasons


def _label(value: Any, column: str) -> str:
    """Values compare as text, without case; YAML turns `yes` into True."""
    if column == "subject":
        return str(value)
    text = plain_code(f"{value:.15g}" if isinstance(value, float) else str(value)).casefold()
    return {"yes": "true", "no": "false"}.get(text, text)


def _cutoffs(tables: list[Table], given: Mapping[str, float], problems: Problems) -> dict[Table, dict[str, float]]:
    cutoffs = {table: {**CUTOFFS, **given} for table in tables}
    for table in tables:
        measured = [value for value in table.values.get("abeta", ()) if value is not None]
        if "abeta" not in given and len(measured) >= 10 and statistics.median(measured) < 300:
            cutoffs[table]["abeta"] = _ALZBIO3
            problem = f"CSF amyloid is as low as the AlzBio3 assay gives it, so the cutoff is {_ALZBIO3:g}"
            problems.add("warning", table.path, f"{problem}. Confirm it in `cohort.amyloid_cutoffs.abeta`")
    return cutoffs


def _derive(person: Person, cutoffs: dict[Table, dict[str, float]], problems: Problems) -> dict[str, Any]:
    def constant(name: str, values: list[Any]) -> Any:
        if len(set(values)) > 1:
            problem = f"the rows disagree on {name}, which counts as missing. Correct the table"
            problems.add("warning", person.records[0].table.path, problem, person.name)
        return values[0] if len(set(values)) == 1 else None

    pairs = [(record.get("apoe_allele_1"), record.get("apoe_allele_2")) for record in person.records]
    doses = person.values("apoe4_dose") + person.values("apoe") + [sum(pair) for pair in pairs if None not in pair]
    carriers = person.values("apoe4") + ["carrier" if dose else "non-carrier" for dose in doses]
    diagnoses = _diagnoses(person)
    group, age_at_diagnosis = _course(diagnoses)
    if group == "CN to MCI" and person.first("group") == "converter":  # as in OASIS-2, where a CDR of 0.5 converts
        age_at_diagnosis = next(age for age, name in diagnoses if name == "MCI")
    own = next((record for record in person.records if record.get("group")), None)
    if own and group == "converter" and diagnosis(own.get("group")) in STAGES[:2] and not own.table.is_mapped("group"):
        name = own.table.roles["group"]
        problem = f"`{name}` was used as the group, but by their diagnoses some of its subjects are converters"
        remedy = f"If it is the group at entry, set `columns: {{baseline_diagnosis: {name}}}`"
        problems.add("warning", own.table.path, f"{problem}. {remedy}")
    return {
        "sex": constant("sex", person.values("sex")),
        "apoe4": constant("APOE", carriers),
        "apoe4_dose": constant("APOE", doses),
        "amyloid": _amyloid(person, cutoffs),
        "married": person.first("married"),
        "education": person.first("education"),
        "group": person.first("group") or group,
        "entry_diagnosis": diagnoses[0][1] if diagnoses else None,
        "age_at_diagnosis": person.first("age_at_diagnosis") or age_at_diagnosis,
    }


def _amyloid(person: Person, cutoffs: dict[Table, dict[str, float]]) -> str | None:
    """Positive if it ever was. A stated status comes before our reading of the measures."""
    findings = [status == "positive" for status in person.values("amyloid")] or [
        value < cutoff if role == "abeta" else value > cutoff
        for record in person.records
        for role, cutoff in cutoffs[record.table].items()
        if (value := record.get(role)) is not None
    ]
    return None if not findings else "positive" if any(findings) else "negative"


def _diagnoses(person: Person) -> list[tuple[float | None, str]]:
    """Every diagnosis with its age, in order, whether or not it had a scan. That at entry has no age."""
    stated = [
        (planned_age(person, record.visit) if record.age is None else record.age, record.diagnosis)
        for record in person.records
        if record.diagnosis
    ]
    dated = sorted((pair for pair in stated if pair[0] is not None), key=lambda pair: pair[0] or 0)
    entry = person.first("baseline_diagnosis")
    return [(None, entry), *dated] if entry else dated or stated[:1]


def _course(series: list[tuple[float | None, str]]) -> tuple[str | None, float | None]:
    """The group, and a converter's age at the first diagnosis of dementia."""
    names = [name for _, name in series]
    stages = [STAGES.index(name) for name in names if name in STAGES]
    if not stages or names[-1] not in STAGES:
        return (names[-1] if names else None), None
    if stages[-1] < max(stages):
        return "reverter", None
    if stages[0] == stages[-1]:
        return ("CN", "stable MCI", "dementia")[stages[0]], None
    if stages[-1] == STAGES.index("MCI"):
        return "CN to MCI", None
    return "converter", next(age for age, name in series if name == "dementia")


def _first_values(table: Table, name: str, rows: list[list[int]], problems: Problems) -> list[Any]:
    """Each subject's first value in a column: numbers if nearly all are, else text."""
    cells = table.sheet.columns[name]
    absent = table.absent_cells(name)
    firsts = [
        own[0] if own and cells[own[0]] not in absent else next((row for row in own if cells[row] not in absent), None)
        for own in rows
    ]
    present = [row for row in firsts if row is not None]
    values: list[Any] = [cells[row] for row in present]
    dates = next((table.values[role] for role in DATE_ROLES[:4] if table.roles.get(role) == name), None)
    if dates is not None:
        values = [datetime.date.isoformat(dates[row]) if dates[row] else cells[row] for row in present]
    elif not any(cell[0] == "0" and cell[1:2].isdigit() for cell in set(values)):
        values = _numbers(table, name, present, problems) or values
    if len(present) == len(firsts):
        return values
    found = dict(zip(present, values, strict=True))
    return [None if row is None else found[row] for row in firsts]


def _numbers(table: Table, name: str, rows: list[int], problems: Problems) -> list[Any] | None:
    try:
        numbers = table.sheet.numbers(name, rows)
    except InputError as error:
        problems.add("warning", table.path, f"{error.problem}, so the column stays text. {error.remedy}")
        return None
    unread = [table.sheet.columns[name][row] for row, number in zip(rows, numbers, strict=True) if number is None]
    if len(unread) > 0.2 * len(rows) or max(map(abs, filter(None, numbers)), default=0) > 2**53:
        return None
    if unread:
        problem = f"column `{name}` holds numbers, so {some(sorted(set(unread)))} counts as missing. Correct it"
        problems.add("warning", table.path, problem)
    return [int(number) if number is not None and number.is_integer() else number for number in numbers]
