"""Groups of subjects, from a column of a table."""

import difflib
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.sheet import read_sheet
from longshape.io.tables import log_remarks
from longshape.io.visits import REQUIRED

MOST_GROUPS = 12


def level(value: Any) -> str:
    """A cell as a group's name: 2.0 is `2`, and a missing value is ""."""
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def group_labels(
    subjects: pd.DataFrame, column: str, key: str, groups: Sequence[Any] | Mapping[Any, Any] | None = None
) -> dict[str, list[str]]:
    """The subjects of each group. Those with a missing or unlisted value are in none.

    `groups` lists values of `column`, or maps names to values; by default each value is a group. Errors name `key`,
    the setting that chose the column.
    """
    if column not in subjects.columns:
        known = [str(name) for name in subjects.columns if name != "subject"]
        close = difflib.get_close_matches(column, known, n=1)
        remedy = f"Did you mean `{close[0]}`? Correct it" if close else f"Use one of: {', '.join(known[:30])}"
        raise InputError(f"`{key}` names the column `{column}`, which the table of subjects lacks", remedy)
    values = subjects[column].map(level)
    present = sorted(set(values) - {""})
    if not present:
        raise InputError(f"the column `{column}` is empty", f"Name another in `{key}`")
    if groups is None and len(present) > MOST_GROUPS:
        raise InputError(
            f"the column `{column}` has {len(present)} different values", f"Name a column of groups in `{key}`"
        )
    chosen = groups if isinstance(groups, Mapping) else {value: value for value in groups or present}
    members, taken = {}, set()
    for name, own in chosen.items():
        levels = [level(value) for value in (own if isinstance(own, list) else [own])]
        for value in levels:
            if value not in present:
                raise InputError(f"no subject has `{value}` in `{column}`", f"Use some of: {', '.join(present[:30])}")
            if value in taken:
                raise InputError(f"`{value}` of `{column}` is in two groups", "List it once")
            taken.add(value)
        members[level(name)] = sorted(subjects["subject"][values.isin(levels)])
    return members


def read_groups(path: str | PathLike[str], column: str, groups: Sequence[str] | None = None) -> dict[str, list[str]]:
    """`group_labels` from a user's table, which may have a row for each subject or for each visit."""
    sheet = read_sheet(path, [*REQUIRED["subject"], column])
    log_remarks(sheet)
    if not (identifier := sheet.find(REQUIRED["subject"])):
        raise InputError("there is no column `subject`", "Give a table such as cohort/subjects.tsv", file=path)
    table = pd.DataFrame(sheet.columns).assign(subject=sheet.identifiers(identifier))
    table = table.mask(table.isin(["NA", "n/a", "NaN"]) & (table.columns != "subject"))
    found = group_labels(table, sheet.find([column]) or column, "--by", groups)
    members = {name: sorted(set(own)) for name, own in found.items()}
    listed = pd.Series([subject for own in members.values() for subject in own])
    if listed.duplicated().any():
        subject = listed[listed.duplicated()].iloc[0]
        raise InputError(f"`{column}` differs between rows", "Give each subject one group", file=path, subject=subject)
    return members


def require_sizes(members: Mapping[str, Sequence[str]], least: int, purpose: str, remedy: str) -> None:
    """Raise unless every group has `least` subjects."""
    for name, own in members.items():
        if len(own) < least:
            place = f"the group `{name}`" if name else "the cohort"
            count = f"{len(own)} subject{'s' * (len(own) != 1)}"
            raise InputError(f"{place} has {count}, and {purpose} needs {least} or more", remedy)


def entry_groups(subjects: pd.DataFrame) -> pd.Series:
    """Each subject's diagnosis at entry, else its `group`, as text by subject; missing where it has neither.

    A group such as `converter` also says how long someone was followed, and so would bring follow-up into a test.
    """
    table = subjects.set_index("subject")
    column = next((name for name in ("entry_diagnosis", "group") if name in table and table[name].nunique() > 1), None)
    names = pd.Series("", table.index, object) if column is None else table[column].map(level).astype(object)
    return names.where((names != "") & (names.nunique() <= MOST_GROUPS))


def diagnostic_groups(subjects: pd.DataFrame) -> dict[str, list[str]]:
    """The subjects of each of the `entry_groups`; none unless there are several."""
    groups = entry_groups(subjects).dropna()
    return {name: groups.index[groups == name].tolist() for name in sorted(set(groups)) if groups.nunique() > 1}
