"""Whose scan a folder's name says it is, and from which visit."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from itertools import product

from longshape.cohort import ages
from longshape.cohort.folders import Scan
from longshape.cohort.people import Person, Record
from longshape.cohort.table import YEAR, Table
from longshape.cohort.vocabulary import (
    BASELINE,
    PHASE_CODE,
    SCREENING,
    UNSCHEDULED,
    day_of_entry,
    days_from_entry,
    find_adni_id,
    visit_code,
    words,
)
from longshape.io.cells import parse_date

_SAME_VISIT = 0.2  # years between a scan and the row whose visit it belongs to; under half of six months
_AVERAGES = {
    "base",
    "template",
    "average",
    "avg",
    "mean",
    "multi",
    "long",
}  # in the names of anatomies of several visits
_NAME_THE_FOLDER = "name each row's folder in a `scan` column or in `cohort.patterns.scan`"


class Cause(Enum):
    """Why a scan has no age, or no file."""

    NO_ROW = "the visit in the name is in no row"
    NO_AGE = "the row gives no age in years"
    NO_VISIT = "the name is not that of one visit"
    PHASE = "the name has the code of an ADNI phase, which the tables lack"
    LATE_NAME = "the name does not start with the subject"
    CONFLICT = "the table's rows disagree"
    SEVERAL_FILES = "several files fit"


@dataclass(frozen=True)
class Match:
    """A scan's visit. Without an `age`, `cause` and `remark` say why; with one, `remark` is a caveat.

    `named` is whether the scan's name, or a row, told its visit.
    """

    visit: str
    age: float | None
    record: Record | None = None
    remark: str = ""
    severity: str = "warning"
    cause: Cause = Cause.NO_ROW
    named: bool = True


class Directory:
    """Looks up subjects by the names of their folders."""

    def __init__(self, people: list[Person]) -> None:
        self._listed: dict[tuple[str, ...], list[tuple[Person, Record]]] = defaultdict(list)
        self._named: dict[tuple[str, ...], list[Person]] = defaultdict(list)
        self._aliases: dict[tuple[str, ...], list[Person]] = defaultdict(list)
        self._numbered = {person.roster_id: person for person in people if person.roster_id}
        for person in people:
            name = words(person.name.removeprefix("sub-"))
            self._named[name].append(person)
            for alias in {("".join(name),), (person.roster_id or "",)}:  # BIDS labels have no punctuation
                self._aliases[alias].append(person)
            for record in person.records:
                if listed := record.get("scan"):
                    self._listed[words(listed.partition(".long.")[0])].append((person, record))

    def identify(self, scan: Scan) -> tuple[Person, Match] | None:
        """The subject and visit of a scan; None if no subject's name is in it."""
        for name in ("/".join((*scan.parents[-1:], scan.name)), scan.name):
            listed = self._listed.get(words(name), [])
            listed = [pair for pair in listed if pair[1].get("scan") == name] or listed
            if len({person for person, _ in listed}) > 1:
                remark = "rows of several subjects name this folder. Correct the table"
                first = min((person for person, _ in listed), key=lambda one: one.name)
                return first, Match(scan.name, None, None, remark, cause=Cause.CONFLICT)
            if listed:
                records = [record for _, record in listed]
                return listed[0][0], _from_records(listed[0][0], records, records[0].visit or scan.name)
        fallback = None
        for person, label in self._readings(scan):
            match = match_visit(person, label)
            if match.record is not None and match.record.get("scan"):
                match = Match(
                    label, None, None, f"the table names the folder `{match.record.get('scan')}` for this visit"
                )
            if match.age is not None:
                return person, match
            fallback = fallback or (person, match)
        return fallback or self._mentioned(scan)

    def _mentioned(self, scan: Scan) -> tuple[Person, Match] | None:
        """The subject whose ID comes later in a name, as in `FS_s1_bl`. Short numbers may be anything."""
        parts = words(scan.name)
        runs = (parts[start:end] for start in range(1, len(parts)) for end in range(len(parts), start, -1))
        for run in runs:
            if run in self._named and not re.fullmatch(r"\d{1,3}", "".join(run)):
                remark = f"the name holds the subject's ID, but not at its start. Rename it, or {_NAME_THE_FOLDER}"
                return self._named[run][0], Match(scan.name, None, None, remark, cause=Cause.LATE_NAME)
        return None

    def _readings(self, scan: Scan) -> Iterator[tuple[Person, str]]:
        """Each way to split a scan's name into a subject and the label of a visit, likeliest first."""
        own = list(self._split(scan.name))
        yield from own
        if own:
            return
        for outer in (scan.base, *reversed(scan.parents)):
            for person, rest in self._split(outer):
                inner = scan.parents[scan.parents.index(outer) + 1 :] if outer in scan.parents else ()
                yield person, re.sub(rf"[\W_]{re.escape(outer)}$", "", scan.name)
                yield person, "_".join(filter(None, (rest, *inner, scan.name)))

    def _split(self, name: str) -> Iterator[tuple[Person, str]]:
        if (found := find_adni_id(name)) and found[1] in self._numbered:
            yield self._numbered[found[1]], name[found.end() :].strip("_-. ")
        if found:
            return  # never read the site's number as a subject's
        name = name.removeprefix("sub-")
        if (found := re.match(r"AIBL[_-]?0*(\d+)", name)) and self._named.get((found[1],)):
            yield self._named[found[1],][0], name[found.end() :].strip("_-. ")
        ends = [run.end() for run in re.finditer(r"(?:[^\W_]|[\u0300-\u036f])+", name)]
        for end in reversed(ends):
            start = words(name[:end])
            people = self._named.get(start) or self._aliases.get(start, [])
            if not people and len(start) == 1 and start[0].isdigit():  # zeros that a spreadsheet dropped
                people = self._aliases.get((start[0].lstrip("0"),), [])
            people = [person for person in people if name.startswith(person.name.removeprefix("sub-"))] or people
            if len(people) == 1:
                yield people[0], name[end:].strip("_-. ")


def match_visit(person: Person, label: str) -> Match:
    """The visit that the rest of a folder's name stands for."""
    code = visit_code(label)
    lead = [record for record in person.records if record.table is person.records[0].table]
    if not code and len(lead) == 1:
        return replace(_from_records(person, lead, lead[0].visit or "1"), named=False)
    if not code:
        remedy = "Add the visit to its name, or a `scan` column to the table; sMRIPrep must be run by session"
        remark = f"the name has no visit, and the subject has {len(lead)}. {remedy}"
        return Match(label, None, None, remark, cause=Cause.NO_VISIT)
    if same := _with_code(person, code):
        exact = [record for record in same if record.visit.casefold() == label.casefold()] or same
        return _from_records(person, exact, exact[0].visit.rstrip("."))
    if timed := _by_time(person, label):
        return timed
    for number in re.findall(r"(?<![A-Za-z])I(\d+)", label):
        if same := [record for record in person.records if (record.get("image_id") or "").lstrip("I") == number]:
            return _from_records(person, same, same[0].visit or label)
    if _is_average(person, label):
        remark = "the name is that of an anatomy averaged over visits. Process each visit by itself"
        return Match(label, None, None, remark, cause=Cause.NO_VISIT)
    parts = words(label)
    for count in range(len(parts) - 1, 0, -1):  # `m06_repeat` is a second scan at m06, but `1_5` or `m06_5` may not be
        same = _with_code(person, visit_code(" ".join(parts[:count])))
        if same and not (parts[count - 1] + parts[count]).isdigit():
            return _from_records(person, same, "_".join((same[0].visit, *parts[count:])))
    if person.roster_id and (match := _by_adni_code(person, label)):
        return match
    if (age := ages.planned_age(person, label)) is not None:
        remark = f"no row for `{label}`, so the age is the one that the visit code plans. Add the row"
        return Match(label.removeprefix("ses-"), age, None, "" if code == BASELINE else remark)
    known = ", ".join(record.visit for record in lead if record.visit) or "none named"
    remark = f"no row gives the age at `{label}` (the subject's visits: {known}). Add its row, or {_NAME_THE_FOLDER}"
    return Match(label, None, None, remark)


def _is_average(person: Person, label: str) -> bool:
    """Whether a label is a template's, or joins those of two visits, as `ses-pre-post` does."""
    parts = [part for part in words(label) if part != "ses"]
    visits = {visit_code(part) for part in parts if _with_code(person, visit_code(part))}
    return bool(parts) and (parts[0] in _AVERAGES or len(visits) == len(parts) > 1)


def _by_adni_code(person: Person, label: str) -> Match | None:
    """A screening scan goes with the baseline. A phase's code plans a month only for those who joined in that phase."""
    if visit_code(label) in SCREENING and (same := _with_code(person, BASELINE)):
        remark = "a screening scan with no row of its own was given the baseline's age"
        age = same[0].scan_age
        return Match(label, age, same[0], remark, "note") if age else _from_records(person, same, label)
    remedy = "Add a table with both VISCODE and VISCODE2, such as DXSUM, or the list of scans with their dates"
    if same := [record for record in person.records if person.codes(record.visit) & person.codes(label)]:
        match = _from_records(person, same, same[0].visit)
        remark = f"`{label}` was taken as `{same[0].visit}`, as the schedule of the subject's first phase has it"
        return match if match.remark else replace(match, remark=f"{remark}. {remedy}")
    if PHASE_CODE.match(label):
        remark = f"no row has `{label}`, a code that counts from the start of a phase, not from baseline. {remedy}"
        return Match(label, None, None, remark, cause=Cause.PHASE)
    return None


def record_match(person: Person, record: Record, visit: str) -> Match:
    """The visit of one row."""
    if record.scan_age is not None:
        return Match(visit, record.scan_age, record)
    if (age := ages.planned_age(person, record.visit)) is not None:
        return Match(
            visit, age, record, f"{record.place} gives no time, so the age is the one that the visit code plans"
        )
    remark = f"{record.place} gives no age for it. Fill in the age, or the date"
    return Match(visit, None, record, remark, cause=Cause.NO_AGE)


def row_of_visit(person: Person, table: Table, record: Record | None, visit: str, age: float) -> Record | None:
    """The row of `table` that tells of a scan: `record` (its own), one of the same visit, or the nearest in time."""
    if record is not None and record.table is table:
        return record
    rows = [one for one in person.records if one.table is table]
    codes = person.codes(record.visit, record.get("other_visit")) if record and record.visit else person.codes(visit)
    codes -= UNSCHEDULED
    same = [one for one in rows if codes & person.codes(one.get("visit"), one.get("other_visit"))]
    same = [one for one in same if one.age is None or abs(one.age - age) < 1]
    near = [one for one in rows if one.age is not None and abs(one.age - age) <= _SAME_VISIT]
    return min(same or near, key=lambda one: abs((one.age or age) - age), default=None)


def _with_code(person: Person, code: tuple[str, ...]) -> list[Record]:
    for table, role in product(dict.fromkeys(record.table for record in person.records), ("visit", "other_visit")):
        if same := [one for one in person.records if one.table is table and visit_code(one.get(role) or "") == code]:
            return same
    if person.roster_id is None and code[:1] in (("v",), ("s",)) and len(code) > 1:  # ADNI's v02 is not a second visit
        return _with_code(person, code[1:])
    return []


def _from_records(person: Person, records: list[Record], visit: str) -> Match:
    aged = [record for record in records if record.age is not None] or records
    aged = [record for record in aged if record.get("scan_date")] or aged  # a list of images may have PET too
    rivals = [record for record in aged if record.table is aged[0].table]
    match = record_match(person, aged[0], visit)
    if len(rivals) == 1 or match.age is None:
        return match
    numbers = sorted(one.table.sheet.lines[one.row] for one in rivals)
    lines = f"{aged[0].table.path} has this visit on lines {', '.join(map(str, numbers))}"
    if max(abs((record.scan_age or match.age) - match.age) for record in rivals) > _SAME_VISIT:
        remark = f"{lines}, at different ages. Give each visit its own name"
        return Match(visit, None, aged[0], remark, cause=Cause.CONFLICT)
    if aged[0].table.layout.scans and len({record.scan_age for record in rivals}) == 1:
        return match  # a session's several images
    return Match(visit, match.age, aged[0], f"{lines}; the earliest was used. Remove the repeats")


def _by_time(person: Person, label: str) -> Match | None:
    """A scan whose name holds its date, or OASIS-3's count of days, gives its own age."""
    age = None
    if (days := days_from_entry(label)) is not None:
        age, visit = ages.age_after(person, (days - day_of_entry(person.name)) / YEAR), f"d{days:04d}"
    elif date := _date_in(label):
        age, visit = ages.age_on(person, date), date.isoformat()
    if age is None:
        return None
    lead = person.records[0].table
    gaps = {one: abs(one.age - age) for one in person.records if one.table is lead and one.age is not None}
    nearest = min(gaps, key=gaps.__getitem__, default=None)
    return Match(visit, age, nearest if nearest is not None and gaps[nearest] <= _SAME_VISIT else None)


def _date_in(label: str) -> datetime.date | None:
    found = re.findall(r"(?<![0-9SI])((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d{6,9})?(?!\d)", label)
    return next((date for year, _, month, day in found if (date := parse_date(f"{year}-{month}-{day}"))), None)
