"""The age at each row, from whatever a table gives: ages, time since baseline, dates or visit codes."""

import datetime
from collections import defaultdict
from typing import Any

from longshape.cohort.people import Person, Record
from longshape.cohort.problems import Problems
from longshape.cohort.table import YEAR, Table
from longshape.cohort.vocabulary import BASELINE, SCREENING, UNSCHEDULED, nominal_years, visit_code
from longshape.core.errors import InputError
from longshape.io.cells import bare_year

OLDEST = 130.0
_ROUNDING = 1.5  # years by which an age in whole years may differ from the one that the dates give
_FAR = 0.5  # years between a scan and its clinic visit that are warned of; at twice this, they are not one visit


def check_ages(tables: list[Table], people: list[Person], problems: Problems) -> None:
    """Refuse tables that give no age, and warn of ages that distort the time axis."""
    lead = tables[0]
    if not any(table.values.keys() & {"age", "baseline_age", "birth_date", "birth_year"} for table in tables):
        remedy = (
            "Add a table with ages or birth dates to `cohort.table`, or name the column in `cohort.columns.age`; "
            'with a column for each visit, write a template such as "age_{visit}" there'
        )
        raise InputError(f"no ages in this {lead.layout.name} table", remedy, file=lead.path)
    stated = [age for table in tables for role in ("age", "baseline_age") for age in table.values.get(role, ()) if age]
    oldest = max(stated, default=0)
    bids = any(table.layout.name == "BIDS" for table in tables)
    cap = oldest if oldest in (89, 90) and (bids or stated.count(oldest) > 1) else None
    rough = 0
    for person in people:
        if any(_is_capped(record, role, cap) for record in person.records for role in ("age", "baseline_age")):
            problem = "the age looks capped for privacy, which flattens or shifts this subject's time axis"
            problems.add(
                "warning", lead.path, f"{problem}. Give true ages if you may, or leave the subject out", person.name
            )
        rows = [record for record in person.records if record.table is lead and record.age is not None]
        rough += len(rows) > 1 and any(record.rough for record in rows)
    if rough:
        problem = f"{rough} subjects have ages in whole years only, so the time between visits may be off by a year"
        problems.add("warning", lead.path, f"{problem}. Add a column `date`, `years` or `days` (since baseline)")
    if count := sum(person.by_birth_year for person in people):
        problem = f"{count} subjects' births are known only by year and were put at its middle"
        effect = "so all of a subject's ages may be off by the same half year at most"
        problems.add("warning", lead.path, f"{problem}, {effect}. Add `birth_month` or `baseline_age` if you have it")


def assign_ages(person: Person, problems: Problems) -> None:
    """Set the ages of each record that has them, and put each table's records in order of age."""
    alike = _same_visits(person)
    for record in person.records:
        record.date = _own_or_borrowed(record, alike[record], "date")
    person.entry_day = _entry_day(person)
    times = [_years_since_entry(person, record, alike[record], problems) for record in person.records]
    person.entry_age = _entry_age(person, times, problems)
    for record, time in zip(person.records, times, strict=True):
        _assign_age(person, record, time, alike[record])
    _refine_by_codes(person, problems)
    for record in person.records:
        record.scan_age = _scan_age(person, record, alike[record], problems)
    tables = list(dict.fromkeys(record.table for record in person.records))
    person.records.sort(key=lambda record: (tables.index(record.table), *_order(record)))


def age_after(person: Person, years: float) -> float | None:
    return None if person.entry_age is None else round(person.entry_age + years, 6)


def age_on(person: Person, date: datetime.date) -> float | None:
    return None if person.entry_day is None else age_after(person, (date.toordinal() - person.entry_day) / YEAR)


def planned_age(person: Person, visit: str) -> float | None:
    """The age that a code such as `m18` promises."""
    code = visit_code(visit)
    years = 0.0 if person.roster_id and code in (("sc",), ("scmri",)) else nominal_years(code)
    return None if years is None else age_after(person, years)


def _same_visits(person: Person) -> dict[Record, list[Record]]:
    """For each row, the other tables' rows of its visit."""
    if person.records[0].table is person.records[-1].table:
        return defaultdict(list)
    codes = {one: person.codes(one.get("visit"), one.get("other_visit")) - UNSCHEDULED for one in person.records}
    return {
        record: [one for one in person.records if one.table is not record.table and codes[one] & codes[record]]
        for record in person.records
    }


def _own_or_borrowed(record: Record, alike: list[Record], role: str) -> Any:
    return next((value for one in (record, *alike) if (value := one.get(role)) is not None), None)


def _exact_age(record: Record) -> float | None:
    return None if record.table.whole_ages or _is_capped(record, "age") else record.get("age")


def _assign_age(person: Person, record: Record, time: float | None, alike: list[Record]) -> None:
    stated = _own_or_borrowed(record, alike, "age")
    elsewhere = [age for one in alike if (age := _exact_age(one)) is not None and abs(age - stated) <= _ROUNDING]
    if _exact_age(record) is not None:
        record.age = stated
    elif time is not None and person.entry_age is not None:
        record.age = age_after(person, time)
    elif elsewhere:
        record.age = elsewhere[0]
    elif stated is not None:
        record.age = stated
        record.rough = not _is_capped(record, "age")
    elif not record.visit and len(person.records) == 1:
        record.age = record.get("baseline_age")
    elif _is_first(record) and any(
        person.first(role) is not None for role in ("baseline_age", "baseline_date", "years")
    ):
        record.age = person.entry_age


def _refine_by_codes(person: Person, problems: Problems) -> None:
    """Codes such as `m06` tell the time between visits better than ages in whole years do, if the two agree."""
    if len(rough := [record for record in person.records if record.rough]) < 2:
        return
    times = [years for record in rough if (years := nominal_years(visit_code(record.visit))) is not None]
    if len(times) < len(rough):
        return
    entries = [record.age - years for record, years in zip(rough, times, strict=True) if record.age is not None]
    if max(entries) - min(entries) <= 1:
        for record, years in zip(rough, times, strict=True):
            record.age, record.rough = round(entries[times.index(min(times))] + years, 6), False
        problem = "ages are in whole years, so the time between visits was read as their codes plan it"
        problems.add("note", rough[0].table.path, problem)


def _is_first(record: Record) -> bool:
    return visit_code(record.visit) == record.table.first_visit


def _scan_age(person: Person, record: Record, alike: list[Record], problems: Problems) -> float | None:
    """The age on the scan's own date, which this row or another table's may give; else the row's age."""
    if record.age is None:
        return None
    own, clinic = record.get("scan_date"), record.get("date")
    dates = [own] if own else [date for one in alike if (date := one.get("scan_date"))]
    if not dates and person.roster_id and visit_code(record.visit) == BASELINE:  # ADNI's first scan is at screening
        dates = [
            date for one in person.records if (date := one.get("scan_date")) and visit_code(one.visit) in SCREENING
        ]
    if _exact_age(record) is None:
        found = [age for date in dates if (age := age_on(person, date)) is not None]
    elif clinic and (not own or (own != clinic and _ages_follow_the_clinic(person, record.table))):
        found = [round(record.age + (date - clinic).days / YEAR, 6) for date in dates]
    else:
        return record.age
    gap, age = min(((abs(age - record.age), age) for age in found), default=(0, record.age))
    if gap > _FAR:
        used = bool(own) or gap <= 2 * _FAR
        problem = f"the scan's date lies {gap:.1f} years from this visit, and was {'' if used else 'not '}used"
        remedy = "Correct it, or ignore those dates with `columns: {scan_date: null}`"
        problems.add("warning", record.place, f"{problem}. {remedy}", person.name, record.visit)
        return age if used else record.age
    return age


def _ages_follow_the_clinic(person: Person, table: Table) -> bool:
    """In a table with ages and both dates, whether the clinic's dates explain the ages better than the scans' do."""
    rows = [one for one in person.records if one.table is table and one.get("scan_date") and one.get("age") is not None]
    clinic, scan = (
        [one.get(role).toordinal() / YEAR - one.get("age") for one in rows] for role in ("date", "scan_date")
    )
    return max(clinic) - min(clinic) < (max(scan) - min(scan)) / 2


def _order(record: Record) -> tuple[float, str, str]:
    files = (record.get(role) or "" for role in ("path", "t1", "scan"))
    return float("inf") if record.age is None else record.age, record.visit, "".join(files)


def _is_capped(record: Record, role: str, cap: float | None = None) -> bool:
    cell = record.cell(role)
    return cell.endswith("+") or cell.startswith((">", "≥")) or (cap is not None and record.get(role) == cap)


def _entry_day(person: Person) -> float | None:
    if date := person.first("baseline_date"):
        return float(date.toordinal())
    dated = [(record.date.toordinal(), record) for record in person.records if record.date]
    counted = [(day - one.get("years") * YEAR, one) for day, one in dated if one.get("years") is not None]
    if at_clinic := sorted(day for day, record in counted if _has_clinic_date(record)):
        return float(at_clinic[len(at_clinic) // 2])
    if counted:
        return float(min((abs(record.get("years")), day) for day, record in counted)[1])
    for codes in ({BASELINE}, SCREENING if person.roster_id else set()):
        own = [(not _has_clinic_date(one), day) for day, one in dated if codes & person.codes(one.visit)]
        if own:
            return float(min(own)[1])
    undated_entry = any(_is_first(record) and not record.date for record in person.records)
    if (person.roster_id or undated_entry) and person.first("baseline_age") is not None:
        return None  # the baseline has no date, and a later visit must not take its age
    return min((day for day, _ in dated), default=None)


def _has_clinic_date(record: Record) -> bool:
    return record.get("date") not in (None, record.get("scan_date"))


def _years_since_entry(person: Person, record: Record, alike: list[Record], problems: Problems) -> float | None:
    years = record.get("years") if record.get("date") else _own_or_borrowed(record, alike, "years")
    date = record.date
    dated = None if date is None or person.entry_day is None else (date.toordinal() - person.entry_day) / YEAR
    if years is not None and dated is not None and abs(years - dated) > 0.25 and _has_clinic_date(record):
        problem = f"the date gives {dated:.2f} years since baseline, but the table says {years:.2f}, which was used"
        problems.add("warning", record.place, f"{problem}. Correct one of them", person.name, record.visit)
    return dated if years is None else years


def _entry_age(person: Person, times: list[float | None], problems: Problems) -> float | None:
    """From the most exact source: an age with decimals, else the birth date, else an age in whole years."""
    timed = [(time, record) for time, record in zip(times, person.records, strict=True) if time is not None]
    timed = sorted((pair for pair in timed if pair[1].get("age") is not None), key=lambda pair: pair[0])
    exact = [record.get("age") - time for time, record in timed if not record.table.whole_ages]
    baselines = sorted(set(person.values("baseline_age")))
    if baselines and baselines[-1] - baselines[0] > _ROUNDING:
        problem = f"baseline ages from {baselines[0]:g} to {baselines[-1]:g}; the lowest was used. Correct the table"
        problems.add("warning", person.records[0].table.path, problem, person.name)
    choices = [age for age in baselines[:1] if not age.is_integer()] + exact[:1]
    if person.entry_day is not None and (birth := _birth(person)) and not (baselines and person.roster_id):
        person.by_birth_year = not choices and _only_the_year(person)
        choices.append((person.entry_day - birth.toordinal()) / YEAR)
    choices += [record.get("age") - time for time, record in timed[:1]] + baselines[:1]
    if len(person.records) == 1 and not person.records[0].visit:  # a participants file's only age
        choices += person.values("age")
    for time, record in timed:
        stated = record.get("age")
        if record.table.whole_ages and abs(choices[0] + time - stated) > _ROUNDING and stated not in (89, 90):
            problem = f"the age is {stated:g}, but the time since baseline gives {choices[0] + time:.1f}"
            remedy = "The stated ages were used; correct the row"
            problems.add("warning", record.place, f"{problem}. {remedy}", person.name, record.visit)
            return None
    return choices[0] if choices else None


def _only_the_year(person: Person) -> bool:
    cells = [record.cell("birth_date") for record in person.records if record.get("birth_date")]
    return bool(bare_year(cells[0])) if cells else person.first("birth_month") not in range(1, 13)


def _birth(person: Person) -> datetime.date | None:
    date, year, month = (person.first(role) for role in ("birth_date", "birth_year", "birth_month"))
    if date is None or person.entry_day is None:
        if year is None:
            return None
        return datetime.date(year.year, int(month), 15) if month in range(1, 13) else datetime.date(year.year, 7, 1)
    if date.toordinal() > person.entry_day or (year is not None and date.year - year.year == 100):
        return date - datetime.timedelta(days=36525)  # a year of two digits, put in the wrong century
    return date
