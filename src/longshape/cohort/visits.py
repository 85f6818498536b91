"""Each subject's usable scans, from the files that rows name or the folders that match them."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from longshape.cohort.ages import OLDEST
from longshape.cohort.folders import Scan, find_scans, listed_scan, may_be_merged
from longshape.cohort.naming import Cause, Directory, Match, record_match
from longshape.cohort.people import Person, Record
from longshape.cohort.problems import Problems, some
from longshape.cohort.processing import check_files, check_software
from longshape.cohort.table import Table
from longshape.cohort.vocabulary import words

_DIAGNOSIS_HOLDS = 0.5  # years from a scan within which a diagnosis is taken as its own

NO_SCAN = "no scan for this row"
VISIT_COLUMNS = ("subject", "visit", "age", "path", "transform", "image", "shared_space", "diagnosis")

Found = list[tuple[Scan, Match]]


@dataclass(frozen=True)
class Visit:
    """A row of `Cohort.visits`, whose columns are `VISIT_COLUMNS`, and the scan and the row that it came from."""

    subject: str
    visit: str
    age: float
    path: str
    transform: str
    image: str
    shared_space: bool
    diagnosis: str
    scan: Scan
    record: Record | None = None


def match_folders(people: list[Person], settings: Mapping[str, Any], problems: Problems) -> dict[Person, Found]:
    """The scans below `cohort.freesurfer`, by subject."""
    root = Path(settings["freesurfer"]).expanduser().absolute()
    scans = find_scans(root, settings.get("segmentation"), problems)
    if "scan" not in {**(settings.get("columns") or {}), **(settings.get("patterns") or {})}:
        _forget_other_names({record.table for person in people for record in person.records}, scans)
    directory, found = Directory(people), defaultdict(list)
    strangers: dict[str, str] = {}
    for scan in scans:
        if identified := directory.identify(scan):
            found[identified[0]].append((scan, identified[1]))
        else:
            strangers.setdefault(scan.name, scan.place)
    for person, own in found.items():
        (record, *others), names = person.records, {scan.name for scan, _ in own}
        sole = not record.visit and not record.get("scan") and all(one.table is not record.table for one in others)
        if sole and len(names) == 1:  # one row and one time point need no visit's name to match
            own[:] = [(scan, _as_only_visit(person, match)) for scan, match in own]
        own[:] = [(_doubted(person, scan, len(names)) if not match.named else scan, match) for scan, match in own]
    known = {scan.name for own in found.values() for scan, _ in own}
    for name in strangers.keys() - known:
        remedy = "Add its row, or name each row's folder in a `scan` column or in `cohort.patterns.scan`"
        problems.add("warning", strangers[name], f"not used, as no subject of the table is in its name. {remedy}")
    return dict(found)


def _as_only_visit(person: Person, match: Match) -> Match:
    if match.age is not None or match.cause not in (Cause.NO_ROW, Cause.NO_AGE):
        return match
    return record_match(person, person.records[0], match.visit)


def _doubted(person: Person, scan: Scan, time_points: int) -> Scan:
    """A scan named after its subject alone, with a warning if the subject seems to have had several sessions."""
    raw = person.records[0].table.path.parent / scan.name
    if scan.doubt or not (time_points > 1 or may_be_merged(scan, raw)):
        return scan
    doubt = "the name has no visit, but the subject has several sessions or images, so this may be their average"
    return replace(scan, doubt=f"{doubt}. Process each session by itself, and give the age at each")


def why_unmatched(scan: Scan, match: Match) -> tuple[Cause, str] | None:
    """What keeps a scan on disk from being a visit; None if nothing does."""
    if scan.fault:
        return Cause.SEVERAL_FILES, scan.fault
    if match.age is None:
        return match.cause, match.remark
    if not -1 < match.age <= OLDEST:
        return Cause.NO_AGE, f"the age {match.age:g} is not one in years. Correct it, or map the column to `age_days`"
    return None


def choose_stream(person: Person, found: Found, stream: str, problems: Problems) -> Found:
    """Keep one kind of result a subject: the step between two kinds would look like change."""
    bases = Counter(scan.base for scan, match in found if scan.base and scan.path and match.age is not None)
    base = "" if stream == "cross_sectional" else min(bases, key=lambda name: (-bases[name], name), default="")
    usable = base or stream != "longitudinal"
    kept = [(scan, match) for scan, match in found if usable and scan.base == base]
    if any(
        _is_folder(scan) and scan.path for scan, _ in kept
    ):  # sMRIPrep also copies its folders' labels to BIDS files
        covered = {match.visit for scan, match in kept if _is_folder(scan) and scan.path}
        kept = [(scan, match) for scan, match in kept if _is_folder(scan) or match.visit not in covered]
    present = {match.visit for _, match in kept}
    wanted = f"in the longitudinal template `{base}`" if base else f"among the {stream.replace('_', '-')} results"
    for scan, match in found:
        if match.visit not in present:
            present.add(match.visit)
            problem = f"this time point is not {wanted}. Process it too, or change `cohort.stream`"
            if stream == "auto" and not base:  # nothing of this subject's longitudinal results is usable
                kept.append((replace(scan, base=""), match))
            else:
                problems.add("dropped", scan.place, problem, person.name, match.visit)
    places: dict[tuple[str, str], tuple[Scan, Match]] = {}
    for scan, match in sorted(kept, key=lambda pair: (not pair[0].path, len(pair[0].parents), pair[0].place)):
        first = places.setdefault((scan.name, match.visit), (scan, match))[0]
        if first is not scan:
            problem = f"not used, as {first.place} has the same name. Set `cohort.freesurfer` to the one you mean"
            problems.add("warning", scan.place, problem, person.name, match.visit)
    return list(places.values())


def listed_scans(person: Person, lead: Table, role: str | None, patterned: bool, problems: Problems) -> Found:
    """The files that a subject's rows name in `role`; with None, the rows themselves."""
    records = [record for record in person.records if record.table is lead]
    found: dict[tuple[str, float | None, str], tuple[Scan, Match]] = {}
    for record in records:
        if role is not None and not record.get(role):
            continue
        path = lead.sheet.locate(record.get(role)) if role else ""
        match = record_match(person, record, record.visit or record.get("scan") or _unnamed(record, len(found) + 1))
        if role and not os.path.isfile(path):  # noqa: PTH113 (never raises)
            problem = f"{NO_SCAN}: no file {path}" if patterned else f"no file {path}. Correct the path"
            problems.add("note" if patterned else "dropped", record.place, problem, person.name, match.visit)
        elif (path, match.age, record.visit) in found:
            problem = "rows repeat a visit and were read once. Remove the repeats"
            problems.add("warning", lead.path, problem, person.name, record.visit)
        else:
            scan = listed_scan(match.visit, path) if role == "path" else Scan(match.visit, path or record.place, path)
            found[path, match.age, record.visit] = scan, match
    return list(found.values())


def tidy_visits(person: Person, found: Found, wanted: str | None, problems: Problems) -> list[Visit]:
    """The usable ones of a subject's scans, in order of age. `wanted` names the file that a scan must have."""
    usable = []
    for scan, match in found:
        if wanted and not (scan.path or scan.fault):
            problem = f"no {wanted}. Finish its processing, or name another file in `cohort.segmentation`"
            problems.add("dropped", scan.place, problem, person.name, match.visit)
        elif why := why_unmatched(scan, match):
            place = match.record.place if match.record and match.age is not None and not scan.fault else scan.place
            problems.add("dropped", place, why[1], person.name, match.visit)
        elif match.age is not None:
            usable.append((match.age, scan, match))
    usable.sort(key=lambda entry: (entry[0], entry[2].visit, entry[1].path))
    shared = all(scan.base or (match.record and match.record.get("shared_space")) for _, scan, match in usable)
    visits: list[Visit] = []
    for name, (age, scan, match) in zip(_unique([match.visit for *_, match in usable]), usable, strict=True):
        for severity, remark in ((match.severity, match.remark), ("warning", scan.doubt)):
            if remark:
                problems.add(severity, scan.place, remark, person.name, name)
        if visits and abs(visits[-1].age - age) < 1e-3:
            problem = f"at the same age as `{visits[-1].visit}`; both are used"
            problems.add("note", scan.place, problem, person.name, name)
        transform, image = (
            _named_file(person, match, role, problems) or getattr(scan, role) for role in ("transform", "image")
        )
        diagnosis = _diagnosis(person, match, age)
        visits.append(Visit(person.name, name, age, scan.path, transform, image, shared, diagnosis, scan, match.record))
    if len(visits) > 1 and visits[0].age == visits[-1].age:
        problem = (
            f"all {len(visits)} scans have the same age, so they show no change. Check that ages are those at each scan"
        )
        problems.add("warning", person.records[0].table.path, problem, person.name)
    return visits


def without_skipped(person: Person, found: Found, skipped: set[str], problems: Problems) -> Found:
    """Leave out the scans that `skipped` names as `subject` or `subject/visit`, and strike those names from it."""
    names = [{person.name, f"{person.name}/{match.visit}"} & skipped for _, match in found]
    for (scan, match), named in zip(found, names, strict=True):
        if named:
            problems.add("note", scan.place, "left out by `cohort.recon_all.skip`", person.name, match.visit)
    skipped.difference_update(*names)
    return [pair for pair, named in zip(found, names, strict=True) if not named]


def note_unscanned(person: Person, lead: Table, found: Found, problems: Problems) -> None:
    """Account for the rows that no scan belongs to."""
    used = {match.record for _, match in found} | {match.visit for _, match in found}
    for record in person.records:
        if record.table is lead and not (
            record in used or record.visit in used or record.get("path") or record.get("t1")
        ):
            if folder := record.get("scan"):
                problem = f"no folder `{folder}`. Process that scan, or correct the name"
                problems.add("warning", record.place, problem, person.name, record.visit or folder)
            else:
                problems.add("note", record.place, NO_SCAN, person.name, record.visit)
    if not found and person.records[0].table is not lead:
        problems.add("note", person.records[0].place, "no scan for this subject", person.name)


def check_cohort(visits: list[Visit], file: Path, problems: Problems) -> None:
    """Warn of what only shows across subjects."""
    check_files([visit.path for visit in visits], [visit.scan.kind for visit in visits], file, problems)
    check_software([(visit.subject, visit.scan.software) for visit in visits], file, problems)
    owners = defaultdict(list)
    for visit in visits:
        owners[visit.path].append(visit)
    for path, sharing in owners.items():
        if path and len(sharing) > 1:
            names = some([f"{visit.subject} {visit.visit}" for visit in sharing])
            problems.add("warning", path, f"one file serves as {names}. Check the table", sharing[0].subject)
    counts = Counter(visit.subject for visit in visits)
    apart = sorted({visit.subject for visit in visits if not visit.shared_space and counts[visit.subject] > 1})
    if apart and any(visit.shared_space for visit in visits):
        problem = f"{some(apart)} have only cross-sectional results, which are noisier than the others'"
        problems.add("warning", file, f"{problem}. Process them longitudinally, or set `cohort.stream`")


def _forget_other_names(tables: set[Table], scans: list[Scan]) -> None:
    """A column such as `scan` that names none of the folders means something else: at most, the visit."""
    names = {words(name) for scan in scans for name in (scan.name, "/".join((*scan.parents[-1:], scan.name)))}
    for table in tables:
        listed = table.values.get("scan")
        if listed and not any(words(name.partition(".long.")[0]) in names for name in listed if name):
            table.values.setdefault("visit", table.values.pop("scan"))


def _is_folder(scan: Scan) -> bool:
    return scan.place != scan.path


def _unnamed(record: Record, number: int) -> str:
    return record.get("date").isoformat() if record.get("date") else str(number)


def _unique(names: Iterable[str]) -> list[str]:
    """`bl`, `bl` becomes `bl`, `bl_2`."""
    names, chosen = list(names), dict[str, None]()
    for name in names:
        candidate, number = name, 1
        while candidate in chosen or (number > 1 and candidate in names):
            number += 1
            candidate = f"{name}_{number}"
        chosen[candidate] = None
    return list(chosen)


def _named_file(person: Person, match: Match, role: str, problems: Problems) -> str:
    if match.record is None or not match.record.get(role):
        return ""
    path = match.record.table.sheet.locate(match.record.get(role))
    if os.path.isfile(path):  # noqa: PTH113
        return path
    problems.add("warning", match.record.place, f"no {role} {path}. Correct the path", person.name, match.visit)
    return ""


def _diagnosis(person: Person, match: Match, age: float) -> str:
    if match.record is not None and match.record.diagnosis:
        return match.record.diagnosis
    near = [(abs(one.age - age), one.diagnosis) for one in person.records if one.age is not None and one.diagnosis]
    if person.entry_age is not None and (entry := person.first("baseline_diagnosis")):
        near.append((abs(person.entry_age - age) + 1e-3, entry))
    gap, diagnosis = min(near, default=(0, ""))
    return diagnosis if gap <= _DIAGNOSIS_HOLDS else ""
