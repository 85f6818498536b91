"""One of a study's tables, with its columns read by role."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from longshape.cohort import vocabulary
from longshape.cohort.layouts import CDR_CODES, NAMED_CODES, REDCAP_EVENT, ROLES, find_role, names, recognise
from longshape.cohort.problems import UNEXPLAINED, Problems, some
from longshape.cohort.values import unrecorded
from longshape.core.errors import InputError
from longshape.io.cells import MISSING_IN_ANY_CASE, date_orders, is_missing, keyword
from longshape.io.sheet import Sheet

YEAR = 365.25  # days
FILE_ROLES = ("path", "transform", "image", "t1")
ID_ROLES = ("subject", "roster_id", "visit", "other_visit", "scan", "image_id")
_TEXT_ROLES = ("day_label", "first_phase", "modality", "tracer")
DATE_ROLES = ("scan_date", "date", "baseline_date", "birth_date", "birth_year")
_DIAGNOSES = ("diagnosis", "baseline_diagnosis", "diagnosis_change", "current_diagnosis")
DECODERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(_DIAGNOSES, vocabulary.diagnosis),
    **dict.fromkeys(("apoe_allele_1", "apoe_allele_2"), vocabulary.apoe_allele),
    "cdr": vocabulary.diagnosis,
    "group": vocabulary.group,
    "sex": vocabulary.sex,
    "married": vocabulary.married,
    "amyloid": vocabulary.amyloid,
    "apoe": vocabulary.apoe_genotype,
    "apoe4": vocabulary.apoe4,
    "apoe4_dose": vocabulary.apoe4_dose,
    "shared_space": vocabulary.yes_or_no,
}
# Roles that are another in a different unit, and how many of that unit make a year.
_UNITS = {
    "age_months": ("age", 12),
    "age_weeks": ("age", YEAR / 7),
    "age_days": ("age", YEAR),
    "months": ("years", 12),
    "days": ("years", YEAR),
}
_SPANS = {**{role: (role, 1) for role in ("age", "baseline_age", "age_at_diagnosis", "years")}, **_UNITS}


class Table:
    """A sheet whose columns have roles.

    Attributes
    ----------
    roles : the name of the column that has each role.
    values : for each role, one value a row, None where missing. `age` and `years` are always in years.
    absent : the `absent_cells` of the columns that have been asked for.
    """

    def __init__(self, sheet: Sheet, settings: Mapping[str, Any], problems: Problems) -> None:
        self.sheet, self.path, self.layout = sheet, sheet.path, recognise(sheet)
        self._settings, self._problems = settings, problems
        self._codes: dict[str, Mapping[str, str]] = {}
        self.absent: dict[str, set[str]] = {}
        self.roles = self._find_roles(settings.get("columns") or {})
        if "subject" not in self.roles:
            remedy = "Name the column of subject IDs, such as `columns: {subject: ID}` in the config's `cohort`"
            raise InputError(f"no subject column among {some(list(sheet.columns), 12)}", remedy, file=self.path)
        self._blank_unknown_education()
        self.values = {role: self._read(role) for role in self.roles if role not in DATE_ROLES}
        self._in_years = self._to_years()
        self._read_labels_of_visits()
        self._count_from_entry()
        self.whole_ages = self._ages_are_whole()
        self.values |= {role: self._dates(role) for role in DATE_ROLES if role in self.roles}
        if "apoe4" in self.roles and "apoe4_dose" not in self.roles:  # without a 2, a 1 may mean any carrier
            cells = [vocabulary.plain_code(cell) for cell in sheet.columns[self.roles["apoe4"]]]
            if "2" in cells and "apoe4" not in (settings.get("codes") or {}):
                self.values["apoe4_dose"] = [int(cell) if cell in ("0", "1", "2") else None for cell in cells]

    @cached_property
    def first_visit(self) -> tuple[str, ...]:
        """The code of the visit at entry: `bl`, or 0 or 1 where the visits are numbered."""
        codes = {vocabulary.visit_code(visit) for visit in set(self.values.get("visit", ())) if visit}
        numbered = not (vocabulary.BASELINE in codes or self.layout.scans)
        return next((code for code in (("0",), ("1",)) if code in codes and numbered), vocabulary.BASELINE)

    def is_mapped(self, role: str) -> bool:
        """Whether the config names the column that has this role."""
        return bool((self._settings.get("columns") or {}).get(role))

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.layout.missing

    def absent_cells(self, name: str) -> set[str]:
        """The cells of a column that stand for no value. In a score that can be negative, -4 may be a value."""
        if name not in self.absent:
            cells = self.sheet.columns[name]
            absent = set(MISSING_IN_ANY_CASE).union(self.layout.missing).intersection(cells)
            codes = absent.intersection(self.layout.missing)
            negative = codes and any(re.match(r"-[\d.]", cell) for cell in set(cells) - absent if cell[0] == "-")
            self.absent[name] = absent - codes if negative else absent
        return self.absent[name]

    def rename_role(self, old: str, new: str) -> None:
        self.roles[new], self.values[new] = self.roles.pop(old), self.values.pop(old)
        self.whole_ages = self._ages_are_whole()

    def _ages_are_whole(self) -> bool:
        return self._in_years and all(age is None or age.is_integer() for age in self.values.get("age", []))

    def _find_roles(self, mapped: Mapping[str, Any]) -> dict[str, str]:
        """The user's map comes first, then the layout's, then the usual names; null in the map ignores a role."""
        find = self.sheet.find
        roles = {role: found for role, name in mapped.items() if name and (found := find([str(name)]))}
        ignored = {role for role, name in mapped.items() if not name}
        ignored |= {_UNITS[role][0] for role in roles if role in _UNITS}
        ignored |= {"scan_date"} if "date" in mapped else set()
        taken = set(roles.values())
        for role, listed in self.layout.columns.items():
            if role not in roles and role not in ignored and (found := find(names(listed))) and found not in taken:
                roles[role], self._codes[role] = found, self.layout.codes.get(role, {})
        for role in ROLES:
            used = {name for other, name in roles.items() if other != "day_label"}  # a visit's label may count days too
            if role in roles or role in ignored:
                continue
            if found := find_role(self.sheet, role, roles.get("subject"), used):
                roles[role] = found
        if "sex" in roles and keyword(roles["sex"]) in NAMED_CODES:
            self._codes["sex"] = NAMED_CODES[keyword(roles["sex"])]
        if "subject" not in roles and (find(names(REDCAP_EVENT)) or any(map(_ends_a_form, self.sheet.columns))):
            roles["subject"] = next(iter(self.sheet.columns))  # REDCap's first field, under any name
        return roles

    def _blank_unknown_education(self) -> None:
        """NACC and OASIS write 99. The column itself is mended, as it may be asked for under its own name."""
        if (name := self.roles.get("education")) is None:
            return
        cells, years = self.sheet.columns[name], np.array(self.sheet.numbers(name), float)
        for rows in unrecorded("education", years).values():
            if codes := {cell for cell, coded in zip(cells, rows, strict=True) if coded and not self.is_missing(cell)}:
                self.sheet.columns[name] = cells = ["" if cell in codes else cell for cell in cells]
                problem = f"{some(sorted(codes))} in `{name}` cannot be years of education, and was read as missing"
                self._problems.add("note", self.path, problem)

    def _read(self, role: str) -> list[Any]:
        name = self.roles[role]
        if name == self.roles.get("roster_id"):
            numbers = self._checked(role, self.sheet.numbers(name), "a roster number")
            return [None if number is None else f"{number:.15g}" for number in numbers]
        if role == "subject" and name == self.roles.get("day_label"):  # OAS30001_MR_d0129
            return [cell.partition("_")[0] or None for cell in self.sheet.columns[name]]
        if role == "subject":  # `NA` is a subject's name
            return [" ".join(cell.split()) or None for cell in self.sheet.identifiers(name)]
        if role in ID_ROLES + _TEXT_ROLES:
            absent = {"", "n/a", "#N/A", *self.layout.missing} | (
                {"NA"} if role != "visit" or self.layout.missing else set()
            )
            return [None if cell in absent else " ".join(cell.split()) for cell in self.sheet.identifiers(name)]
        if role in FILE_ROLES:
            return self._files(role)
        if role in DECODERS:
            return self._labels(role)
        return self._checked(role, self.sheet.numbers(name), "a number")

    def _files(self, role: str) -> list[str | None]:
        cells = self.sheet.columns[self.roles[role]]
        named = [cell for cell in cells if not self.is_missing(cell)]
        if keyword(self.roles[role]) != "path" and not any(re.search(r"[/\\]|\.[A-Za-z]", cell) for cell in named):
            return [None] * len(cells)  # a column of that name with another meaning, such as a T1 time
        return [None if self.is_missing(cell) else cell for cell in cells]

    def _dates(self, role: str) -> list[Any]:
        order, partial = self._settings.get("dates") or "", role.startswith("birth")
        if self.layout.dates and not order and not date_orders(self.sheet.columns[self.roles[role]]):
            order = self.layout.dates
        try:
            return self._checked(role, self.sheet.dates(self.roles[role], order, partial=partial), "a date")
        except InputError as error:
            if self.whole_ages and ("years" not in self.values or partial):
                raise
            self._problems.add("warning", self.path, f"{error.problem}, so the dates were not used. {error.remedy}")
            return [None] * len(self.sheet.lines)

    def _labels(self, role: str) -> list[Any]:
        cells = self.sheet.columns[self.roles[role]]
        usual = self._codes.get(role) or (CDR_CODES if role == "cdr" else {})
        given = {**usual, **(self._settings.get("codes") or {}).get(role, {})}
        codes = {_code(str(code)): "unknown" if meaning is None else str(meaning) for code, meaning in given.items()}
        meanings: dict[str, Any] = {}
        spellings: dict[str, Any] = {}
        unknown = []
        for cell, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
            if (
                _code(cell) not in codes
                and self.is_missing(cell)
                and not (role == "amyloid" and cell == "-" and "+" in cells)
            ):
                continue
            try:
                if usual and _code(cell) not in codes and (role == "cdr" or _code(cell).isdigit()):
                    raise KeyError(cell)  # a code outside the study's list is not a label of its own
                meaning = DECODERS[role](codes.get(_code(cell), cell))
                meanings[cell] = spellings.setdefault(_code(str(meaning)), meaning)  # the commonest spelling wins
            except KeyError:
                unknown.append(cell)
        remedy = f"Explain them in `cohort.codes.{role}`, or with --codes {role}:CODE=MEANING"
        if unknown:
            problem = f"column `{self.roles[role]}` has values that are not understood and count as missing"
            bare = not meanings and all(_code(cell).isdigit() for cell in unknown)
            self._problems.add(
                "warning", self.path, f"{problem}{f', as {UNEXPLAINED}' * bare}: {some(unknown)}. {remedy}"
            )
        numbered = sorted({label for label in meanings.values() if role in _DIAGNOSES and _code(str(label)).isdigit()})
        if numbered:
            problem = f"column `{self.roles[role]}` has the diagnoses {some(numbered)}, and {UNEXPLAINED}"
            self._problems.add("warning", self.path, f"{problem}, so none is CN, MCI or dementia. {remedy}")
        return [meanings.get(cell) for cell in cells]

    def _checked(self, role: str, values: list[Any], kind: str) -> list[Any]:
        """Blank the codes for missing, and warn of cells that hold something else than `kind`."""
        name = self.roles[role]
        cells = self.sheet.columns[name]
        unread = [row for row, value in enumerate(values) if value is None and not self.is_missing(cells[row])]
        if unread:
            problem = f"line {self.sheet.lines[unread[0]]}: `{cells[unread[0]]}` in column `{name}` is not {kind}"
            others = f", like {len(unread) - 1} more cells" if len(unread) > 1 else ""
            self._problems.add("warning", self.path, f"{problem} and counts as missing{others}. Correct it")
        return [None if cell in self.layout.missing else value for cell, value in zip(cells, values, strict=True)]

    def _to_years(self) -> bool:
        """Convert by the unit that the config, a sidecar or the name gives. Returns whether ages were in years."""
        in_years = True
        for role, (target, in_a_year) in _SPANS.items():
            if role not in self.values or (role != target and target in self.values):
                continue
            name = self.roles[role]
            stated = None if role != target and self.is_mapped(role) else self.sheet.units.get(name)
            counts = {unit: vocabulary.units_in_a_year(unit) for unit in set(stated or ())}
            if unknown := sorted(unit for unit, count in counts.items() if unit and not count):
                problem = f"the sidecar's unit {some(unknown)} for `{name}` is not understood, and was ignored"
                self._problems.add("warning", self.path, f"{problem}. If it is months, set `cohort.columns.age_months`")
            divisors = [counts.get(unit) or in_a_year for unit in stated or [""] * len(self.sheet.lines)]
            pairs = zip(self.values[role], divisors, strict=True)
            self.values[target] = [None if value is None else value / divisor for value, divisor in pairs]
            self.roles[target] = name
            in_years = in_years and (target != "age" or set(divisors) == {1})
        return in_years

    def _read_labels_of_visits(self) -> None:
        """Turn long names into codes, and take the time from labels that count days, such as OAS30001_MR_d0129."""
        if self.layout.visit_names and "visit" in self.values:
            codes = {name: _visit_code(name, self.layout.visit_names) for name in set(self.values["visit"]) if name}
            self.values["visit"] = [codes.get(name) for name in self.values["visit"]]
        days = [vocabulary.days_from_entry(label or "") for label in self.values.get("day_label", ())]
        if all(day is None for day in days):
            return
        self.values.setdefault("years", [None if day is None else day / YEAR for day in days])
        if self.layout.scans:
            self.values["visit"] = [None if day is None else f"d{day:04d}" for day in days]

    def _count_from_entry(self) -> None:
        """Take OASIS-4's offset off the times that came from its own days."""
        if "years" in self.values and keyword(self.roles.get("years", "visit_days")) == "visitdays":
            starts = [vocabulary.day_of_entry(subject or "") / YEAR for subject in self.values["subject"]]
            pairs = zip(self.values["years"], starts, strict=True)
            self.values["years"] = [None if years is None else years - start for years, start in pairs]


def _ends_a_form(name: str) -> bool:
    return name.endswith("_complete") or name == "Complete?"


def _visit_code(name: str, codes: Mapping[str, str]) -> str:
    fits = ((re.fullmatch(pattern, name, re.IGNORECASE), code) for pattern, code in codes.items())
    return next((found.expand(code) for found, code in fits if found), name)


def _code(cell: str) -> str:
    """A label without its case and final period; signs stay, since `A+` is not `A-`."""
    return " ".join(vocabulary.plain_code(cell).casefold().rstrip(".").split())
