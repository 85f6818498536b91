"""One of a study's tables, with its columns read by role."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from longshape.cohort import vocabulary
from longshape.cohort.layouts import ROLES, names, recognise
from longshape.cohort.problems import Problems, some
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.io.sheet import Sheet

YEAR = 365.25  # days
FILE_ROLES = ("path", "transform", "image", "t1")
ID_ROLES = ("subject", "roster_id", "visit", "other_visit", "scan", "image_id")
DATE_ROLES = ("date", "baseline_date", "birth_date", "birth_year")
DECODERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("diagnosis", "baseline_diagnosis", "diagnosis_change", "current_diagnosis"), vocabulary.diagnosis),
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


class Table:
    """A sheet whose columns have roles.

    Attributes
    ----------
    roles : the name of the column that has each role.
    values : for each role, one value a row, None where missing. `age` and `years` are always in years.
    """

    def __init__(self, sheet: Sheet, settings: Mapping[str, Any], problems: Problems) -> None:
        self.sheet, self.path, self.layout = sheet, sheet.path, recognise(sheet)
        self._settings, self._problems = settings, problems
        self._codes: dict[str, Mapping[str, str]] = {}
        self.roles = self._find_roles(settings.get("columns") or {})
        if "subject" not in self.roles:
            remedy = "Name the column of subject IDs, such as `columns: {subject: ID}` in the config's `cohort`"
            raise InputError(f"no subject column among {some(list(sheet.columns), 12)}", remedy, file=self.path)
        self.values = {role: self._read(role) for role in self.roles if role not in DATE_ROLES}
        for role, (target, in_a_year) in _UNITS.items():
            if role in self.values and target not in self.values:
                self.values[target] = [None if value is None else value / in_a_year for value in self.values[role]]
                self.roles[target] = self.roles[role]
        self._settle_age_column()
        self.whole_ages = all(age is None or age.is_integer() for age in self.values.get("age", []))
        self.values |= {role: self._dates(role) for role in DATE_ROLES if role in self.roles}
        if "date" in self.values and "years" not in self.values:
            self._settle_age_column()
        if "apoe4" in self.roles and "apoe4_dose" not in self.roles:  # without a 2, a 1 may mean any carrier
            cells = [vocabulary.plain_code(cell) for cell in sheet.columns[self.roles["apoe4"]]]
            if "2" in cells and "apoe4" not in (settings.get("codes") or {}):
                self.values["apoe4_dose"] = [int(cell) if cell in ("0", "1", "2") else None for cell in cells]

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.layout.missing

    def absent_cells(self, name: str) -> set[str]:
        """The cells of a column that stand for no value. In a score that can be negative, -4 may be a value."""
        cells = set(self.sheet.columns[name])
        absent = set(filter(self.is_missing, cells))
        if absent & set(self.layout.missing) and any(re.match(r"-[\d.]", cell) for cell in cells - absent):
            return absent - set(self.layout.missing)
        return absent

    def rename_role(self, old: str, new: str) -> None:
        self.roles[new], self.values[new] = self.roles.pop(old), self.values.pop(old)

    def _find_roles(self, mapped: Mapping[str, Any]) -> dict[str, str]:
        """The user's map comes first, then the layout's, then the usual names; null in the map ignores a role."""
        find = self.sheet.find
        roles = {role: found for role, name in mapped.items() if name and (found := find([str(name)]))}
        ignored = {role for role, name in mapped.items() if not name}
        ignored |= {_UNITS[role][0] for role in roles if role in _UNITS}
        taken = set(roles.values())
        for role, listed in self.layout.columns.items():
            if role not in roles and role not in ignored and (found := find(names(listed))) and found not in taken:
                roles[role], self._codes[role] = found, self.layout.codes.get(role, {})
        for role, listed in ROLES.items():
            if (
                role not in roles
                and role not in ignored
                and (found := find(names(listed)))
                and found not in roles.values()
            ):
                roles[role] = found
        return roles

    def _read(self, role: str) -> list[Any]:
        name = self.roles[role]
        if name == self.roles.get("roster_id"):
            numbers = self._checked(role, self.sheet.numbers(name), "a roster number")
            return [None if number is None else f"{number:.15g}" for number in numbers]
        if role == "subject":  # `NA` is a subject's name
            return [" ".join(cell.split()) or None for cell in self.sheet.identifiers(name)]
        if role in ID_ROLES:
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
        try:
            return self._checked(role, self.sheet.dates(self.roles[role], order, partial=partial), "a date")
        except InputError as error:
            if self.whole_ages and ("years" not in self.values or partial):
                raise
            self._problems.add("warning", self.path, f"{error.problem}, so the dates were not used. {error.remedy}")
            return [None] * len(self.sheet.lines)

    def _labels(self, role: str) -> list[Any]:
        cells = self.sheet.columns[self.roles[role]]
        given = {**self._codes.get(role, {}), **(self._settings.get("codes") or {}).get(role, {})}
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
                if self._codes.get(role) and _code(cell) not in codes and (role == "cdr" or _code(cell).isdigit()):
                    raise KeyError(cell)  # a code outside the study's list is not a label of its own
                meaning = DECODERS[role](codes.get(_code(cell), cell))
                meanings[cell] = spellings.setdefault(_code(str(meaning)), meaning)  # the commonest spelling wins
            except KeyError:
                unknown.append(cell)
        if unknown:
            problem = f"column `{self.roles[role]}` has values that are not understood and count as missing"
            self._problems.add(
                "warning", self.path, f"{problem}: {some(unknown)}. Explain them in `cohort.codes.{role}`"
            )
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

    def _settle_age_column(self) -> None:
        """Tell from its values whether a column named `age` holds the age at each visit or at baseline."""
        role = "age" if "age" in self.values else "baseline_age"
        dates = [date and date.toordinal() / YEAR for date in self.values.get("date", [])]
        times = self.values.get("years") or dates
        if role not in self.values or not times or (self._settings.get("columns") or {}).get(role):
            return
        series: dict[str, list[tuple[float, float]]] = {}
        for subject, age, time in zip(self.values["subject"], self.values[role], times, strict=True):
            if age is not None and time is not None and age not in (89, 90):  # capped ages stand still too
                series.setdefault(subject, []).append((time, age))
        moves = [
            max(pairs)[1] != min(pairs)[1]
            for pairs in series.values()
            if max(pairs)[0] - min(pairs)[0] > (1.01 if pairs[0][1].is_integer() else 0.15)
        ]
        name = self.roles[role]
        if role == "age" and moves and not any(moves) and "baseline_age" not in self.values:
            self.rename_role("age", "baseline_age")
            self._problems.add("note", self.path, f"`{name}` never changes within a subject: read as the baseline age")
        elif role == "baseline_age" and keyword(name) == "age" and sum(moves) > len(moves) / 2:
            self.rename_role("baseline_age", "age")
            problem = f"`{name}` changes within subjects, so it was read as the age at each visit, not at baseline"
            self._problems.add("warning", self.path, f"{problem}. Confirm this with `columns: {{age: {name}}}`")


def _code(cell: str) -> str:
    """A label without its case and final period; signs stay, since `A+` is not `A-`."""
    return " ".join(vocabulary.plain_code(cell).casefold().rstrip(".").split())
