"""Columns whose name leaves their meaning open, settled from their values and their company."""

from longshape.cohort import vocabulary
from longshape.cohort.problems import Problems
from longshape.cohort.table import YEAR, Table
from longshape.io.cells import keyword

_OF_PET = {"tracer", "centiloids", "amyloid", "av45", "fbb", "pib"}
_NOT_ONLY_PET = {"date", "years", "baseline_age", "diagnosis", "scan", "path", "t1"}


def settle_meanings(table: Table, problems: Problems) -> None:
    """Afterwards `scan_date` is the MRI's own date, and `date` is the clinic's or else the scan's."""
    _settle_dates(table)
    _settle_age(table, problems)
    _settle_group(table, problems)


def _settle_dates(table: Table) -> None:
    values = table.values
    scanned = values.get("scan_date")
    if scanned is None:
        return
    pet = values.keys() & _OF_PET and not values.keys() & _NOT_ONLY_PET
    kinds = values.get("modality") or ["PET" if pet else "MRI"] * len(scanned)
    of_mri = [(kind or "MRI").upper() in ("MRI", "MR") for kind in kinds]
    values["date"] = [date or own for date, own in zip(values.get("date", scanned), scanned, strict=True)]
    values["scan_date"] = [date if mri else None for date, mri in zip(scanned, of_mri, strict=True)]


def _settle_age(table: Table, problems: Problems) -> None:
    """Tell whether a column named `age` holds the age at each visit or at baseline."""
    values = table.values
    role = "age" if "age" in values else "baseline_age"
    times = values.get("years") or [date and date.toordinal() / YEAR for date in values.get("date", [])]
    if role not in values or not times or table.is_mapped(role):
        return
    series: dict[str, list[tuple[float, float]]] = {}
    for subject, age, time in zip(values["subject"], values[role], times, strict=True):
        if age is not None and time is not None and age not in (89, 90):  # capped ages stand still too
            series.setdefault(subject, []).append((time, age))
    moves = [
        max(pairs)[1] != min(pairs)[1]
        for pairs in series.values()
        if max(pairs)[0] - min(pairs)[0] > (1.01 if pairs[0][1].is_integer() else 0.15)
    ]
    name = table.roles[role]
    if role == "age" and moves and not any(moves) and "baseline_age" not in values:
        table.rename_role("age", "baseline_age")
        problems.add("note", table.path, f"`{name}` never changes within a subject: read as the baseline age")
    elif role == "baseline_age" and keyword(name) == "age" and sum(moves) > len(moves) / 2:
        table.rename_role("baseline_age", "age")
        problem = f"`{name}` changes within subjects, so it was read as the age at each visit, not at baseline"
        problems.add("warning", table.path, f"{problem}. Confirm this with `columns: {{age: {name}}}`")


def _settle_group(table: Table, problems: Problems) -> None:
    """A `group` of stages that changes within subjects is the diagnosis at each visit."""
    values = table.values
    if "group" not in values or "diagnosis" in values or table.is_mapped("group"):
        return
    stages = [label and vocabulary.diagnosis(label) for label in values["group"]]
    pairs = {(subject, stage) for subject, stage in zip(values["subject"], stages, strict=True) if stage}
    if len(pairs) > len(dict(pairs)) and {stage for _, stage in pairs} <= set(vocabulary.STAGES):
        table.rename_role("group", "diagnosis")
        values["diagnosis"] = stages
        problem = f"`{table.roles['diagnosis']}` changes within subjects: read as the diagnosis at each visit"
        problems.add("note", table.path, problem)
