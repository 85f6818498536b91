"""Wide tables, in which columns such as `age_W1` and `age_W2` each hold one visit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from longshape.cohort.layouts import ROLES, find_role, names
from longshape.cohort.problems import some
from longshape.cohort.vocabulary import BASELINE, visit_code
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.io.sheet import Sheet

VISIT = "{visit}"
_LATER = r"follow[ _-]?up|fu"
_LABEL = (
    rf"ses-[a-z0-9]+|(?:session|sess|ses|wave|visit|timepoint|time|tp|{_LATER}|[wvtm])?[ _-]?\d{{1,3}}"
    rf"|baseline|bl|{_LATER}|pre|post"
)
# A column's name as what comes before the visit's label, the label, and what comes after.
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"()({_LABEL})([ _.-].+)",
        rf"(.*?[ _.-])({_LABEL})((?:[ _.-].*)?)",
        rf"(age)({_LABEL})()",
        r"(.*?[a-z])(\d\d?)()",
    )
]
_AGE_ROLES = ("age", "age_months", "age_weeks", "age_days")
_BY_VISIT = ("date", "scan_date", "years", "months", "days", "diagnosis", "path", "scan")

Series = dict[str, str]  # the column of each visit


def lengthen(sheet: Sheet, mapped: Mapping[str, Any]) -> Sheet | None:
    """One row a visit; None if the table is not wide. `mapped` is the config's `cohort.columns`."""
    subject = sheet.find([mapped["subject"]] if mapped.get("subject") else names(ROLES["subject"]))
    if subject is None:
        return None
    every = _all_series(sheet)
    templates = {str(name): role for role, name in mapped.items() if VISIT in str(name)}
    times = {name: _matching(sheet, name) for name in templates}
    for name, role in templates.items():
        if role in _AGE_ROLES:
            times[name] = _with_first(sheet, name, times[name])
    times = times or _recognised(sheet, subject, every, mapped)
    visits = dict.fromkeys(visit for series in sorted(times.values(), key=len, reverse=True) for visit in series)
    if not visits:
        return None
    places = [
        (row, visit)
        for row in range(len(sheet.lines))
        for visit in visits
        if any(not is_missing(sheet.columns[series[visit]][row]) for series in times.values() if visit in series)
    ]
    long = {subject: [sheet.columns[subject][row] for row, _ in places], VISIT: [visit for _, visit in places]}
    units: dict[str, list[str]] = {}
    for name, series in (_companions(sheet, every, times, list(visits)) | times).items():
        start = {next(iter(visits)): "0"} if templates.get(name) in ("years", "months", "days") else {}
        long[name] = [sheet.columns[series[at]][row] if at in series else start.get(at, "") for row, at in places]
        units[name] = [sheet.units[series[at]][row] if series.get(at) in sheet.units else "" for row, at in places]
    return replace(sheet, columns=long, lines=[sheet.lines[row] for row, _ in places], units=units)


def is_about_age(name: str) -> bool:
    return bool(re.search(r"(?i:^age|[ _.-]age(?![a-z]))|Age(?![a-z])", name))


def _all_series(sheet: Sheet) -> dict[str, Series]:
    """The columns whose names hold a visit's label, by the template that they share."""
    found: dict[str, Series] = {}
    spellings: dict[str, str] = {}
    for name in sheet.columns:
        if parts := next(filter(None, (form.fullmatch(name) for form in _FORMS)), None):
            template = f"{parts[1]}{VISIT}{parts[3]}"
            found.setdefault(spellings.setdefault(keyword(_stem(template)), template), {})[parts[2]] = name
    return found


def _stem(template: str) -> str:
    return "_".join(filter(None, (part.strip(" _.-") for part in template.split(VISIT))))


def _matching(sheet: Sheet, template: str) -> Series:
    pattern = re.compile("(.+)".join(map(re.escape, template.split(VISIT, 1))), re.IGNORECASE)
    return {found[1]: name for name in sheet.columns if (found := pattern.fullmatch(name))}


def _recognised(sheet: Sheet, subject: str, every: dict[str, Series], mapped: Mapping[str, Any]) -> dict[str, Series]:
    """The series of ages, else one of dates, under the name of its role."""
    if any(role.startswith("age") for role in mapped) or mapped.get("visit") or find_role(sheet, "visit", subject):
        return {}
    single = len(set(sheet.columns[subject])) == len(sheet.lines)
    plain_age = any(find_role(sheet, role, subject) for role in _AGE_ROLES)
    if plain_age and not single:
        return {}
    ages = {name: _with_first(sheet, name, series) for name, series in every.items() if is_about_age(_stem(name))}
    ages = {name: series for name, series in ages.items() if len(series) > 1}
    at_scan = [name for name in ages if re.search("mri|scan|t1w|anat", keyword(_stem(name)))]
    likely = at_scan or [name for name in ages if _has_role(name, _AGE_ROLES)] or ([] if plain_age else list(ages))
    if len(likely) > 1:
        remedy = f'Name the one at the scan, such as `columns: {{age: "{likely[0]}"}}`'
        raise InputError(f"several series of columns hold ages: {some(likely)}", remedy, file=sheet.path)
    if likely:
        unit = re.search("month|week|day", keyword(_stem(likely[0])))
        return {f"age_{unit[0]}s" if unit else "age": ages[likely[0]]}
    for role in ("scan_date", "date") if single else ():
        for name, series in every.items():
            if len(series) > 1 and _has_role(name, (role,)):
                return {role: series}
    return {}


def _has_role(template: str, roles: tuple[str, ...]) -> bool:
    return any(keyword(_stem(template)) == keyword(name) for role in roles for name in names(ROLES[role]))


def _with_first(sheet: Sheet, template: str, series: Series) -> Series:
    """Beside `age_ses02`, plain `age` is the first visit's; but not beside an `age2` that is its square."""
    plain = sheet.find([_stem(template)])
    if plain is None or not series:
        return series
    label = min(series, key=lambda label: [part.zfill(3) for part in visit_code(label)])
    codes = {visit_code(label) for label in series}
    pairs = zip(sheet.numbers(plain), sheet.numbers(series[label]), strict=True)
    gaps = [(later - first, first) for first, later in pairs if first is not None and later is not None]
    plausible = sum(0 <= gap < 50 or (gap > 0 and abs(gap + first - first**2) > 0.05 * first**2) for gap, first in gaps)
    if codes & {BASELINE, ("0",), ("1",), ("v", "1"), ("pre",)} or plausible <= 0.8 * len(gaps):
        return series
    if re.match(rf"(?i)m[ _-]?\d|{_LATER}", label.removeprefix("ses-")):
        return {"bl": plain} | series
    first = re.sub(r"\d+$", lambda number: "1".zfill(len(number[0])), re.sub("(?i)post", "pre", label))
    return series if first == label else {first: plain} | series


def _companions(
    sheet: Sheet, every: dict[str, Series], times: dict[str, Series], visits: list[str]
) -> dict[str, Series]:
    """The other series over these visits, such as scores, by their names without the visit."""
    labels = {visit_code(visit): visit for visit in visits}
    used = {column for series in times.values() for column in series.values()}
    found = {}
    for template, series in every.items():
        known = _has_role(template, _BY_VISIT)  # a bare number alone does not show a visit: `apgen1` is an allele
        own = {
            labels[visit_code(label)]: column
            for label, column in series.items()
            if visit_code(label) in labels and column not in used and (known or not label.isdigit())
        }
        if len(own) > 1 and not is_about_age(_stem(template)) and not _has_role(template, ("subject", "visit")):
            found[_stem(template)] = own
    return found
