"""The age at each row, from whatever a table gives: ages, time since baseline, dates or visit codes."""

import datetime

from longshape.cohort.people import Person, Record
from longshape.cohort.problems import Problems
from longshape.cohort.table import YEAR, Table
from longshape.cohort.vocabulary import BASELINE, SCREENING, nominal_years, visit_code
from longshape.core.errors import InputError

OLDEST = 130.0
_ROUNDING = 1.5  # years by which an age in whole years may differ from the one that the dates give


def check_ages(tables: list[Table], people: list[Person], problems: Problems) -> None:
    """Refuse tables that give no age, and warn of ages that distort the time axis."""
    lead = tables[0]
    if not any(table.values.keys() & {"age", "baseline_age", "birth_date", "birth_year"} for table in tables):
        remedy = "Add a table with ages or birth dates to `cohort.table`, or name the column in `cohort.columns.age`"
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
        ages = [record.age for record in person.records if record.table is lead and record.age is not None]
        rough += len(ages) > 1 and all(age.is_integer() for age in ages) and person.entry_age is None
    if rough and "age" in lead.values and lead.whole_ages:
        problem = f"{rough} subjects have ages in whole years only, so the time between visits may be off by a year"
        problems.add("warning", lead.path, f"{problem}. Add a column `date`, `years` or `days` (since baseline)")


def assign_ages(person: Person, problems: Problems) -> None:
    """Set the age of each record that has one, and put each table's records in order of age."""
    person.entry_day = _entry_day(person)
    times = [_years_since_entry(person, record, problems) for record in person.records]
    person.entry_age = _entry_age(person, times, problems)
    for record, time in zip(person.records, times, strict=True):
        stated = record.get("age")
        if stated is not None and not record.table.whole_ages and not _is_capped(record, "age"):
            record.age = stated
        elif time is not None and person.entry_age is not None:
            record.age = age_after(person, time)
        elif stated is not None:
            record.age = stated
        elif not record.visit and len(person.records) == 1:
            record.age = record.get("baseline_age")
        elif visit_code(record.visit) == BASELINE:
            record.age = person.entry_age
    tables = list(dict.fromkeys(record.table for record in person.records))
    person.records.sort(key=lambda record: (tables.index(record.table), *_order(record)))


def age_after(person: Person, years: float) -> float | None:
    return None if person.entry_age is None else round(person.entry_age + years, 6)


def age_on(person: Person, date: datetime.date) -> float | None:
    return None if person.entry_day is None else age_after(person, (date.toordinal() - person.entry_day) / YEAR)


def planned_age(person: Person, visit: str) -> float | None:
    """The age that a code such as `m18` promises."""
    years = nominal_years(visit_code(visit))
    return None if years is None else age_after(person, years)


def _order(record: Record) -> tuple[float, str, str]:
    files = (record.get(role) or "" for role in ("path", "t1", "scan"))
    return float("inf") if record.age is None else record.age, record.visit, "".join(files)


def _is_capped(record: Record, role: str, cap: float | None = None) -> bool:
    cell = record.cell(role)
    return cell.endswith("+") or cell.startswith((">", "≥")) or (cap is not None and record.get(role) == cap)


def _entry_day(person: Person) -> float | None:
    if date := person.first("baseline_date"):
        return float(date.toordinal())
    dated = [(date.toordinal(), record) for record in person.records if (date := record.get("date"))]
    if counted := [day - record.get("years") * YEAR for day, record in dated if record.get("years") is not None]:
        return float(sorted(counted)[len(counted) // 2])
    for codes in ({BASELINE}, SCREENING if person.roster_id else set()):
        if days := [day for day, record in dated if visit_code(record.visit) in codes]:
            return float(min(days))
    if person.roster_id and person.first("baseline_age") is not None:
        return None  # the baseline's row is absent, and a later visit must not take its age
    return min((day for day, _ in dated), default=None)


def _years_since_entry(person: Person, record: Record, problems: Problems) -> float | None:
    years, date = record.get("years"), record.get("date")
    dated = None if date is None or person.entry_day is None else (date.toordinal() - person.entry_day) / YEAR
    if years is not None and dated is not None and abs(years - dated) > 0.25:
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


def _birth(person: Person) -> datetime.date | None:
    date, year = person.first("birth_date"), person.first("birth_year")
    if date is None or person.entry_day is None:
        return year
    if date.toordinal() > person.entry_day or (year is not None and date.year - year.year == 100):
        return date - datetime.timedelta(days=36525)  # a year of two digits, put in the wrong century
    return date
