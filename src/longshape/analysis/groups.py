"""Groups of subjects, from a column of a table."""

import difflib
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.io.visits import read_subject_column
from longshape.stats.levels import level

MOST_GROUPS = 12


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
    return group_labels(read_subject_column(path, "subject", column), column, "--by", groups)


def require_sizes(members: Mapping[str, Sequence[str]], least: int, purpose: str, remedy: str) -> None:
    """Raise unless every group has `least` subjects."""
    for name, own in members.items():
        if len(own) < least:
            place = f"the group `{name}`" if name else "the cohort"
            count = f"{len(own)} subject{'s' * (len(own) != 1)}"
            raise InputError(f"{place} has {count}, and {purpose} needs {least} or more", remedy)


def group_column(subjects: pd.DataFrame, cofactors: Sequence[str] | None = None) -> str | None:
    """The column by which rates and tests divide a study: the diagnosis at entry, else `group`.

    A group such as `converter` also says how long someone was followed, and so would bring follow-up into a test. But
    where `group` is among the `cofactors` it comes first, so that its names mean the same people in every result.
    """
    names = ["group"] * ("group" in map(keyword, cofactors or ())) + ["entry_diagnosis", "group"]
    return next((name for name in names if name in subjects and subjects[name].nunique() > 1), None)


def groups_by(subjects: pd.DataFrame, column: str | None) -> pd.Series:
    """Each subject's group as text, by subject; missing where it has none, or the groups are too many."""
    table = subjects.set_index("subject")
    names = pd.Series("", table.index, object) if column is None else table[column].map(level).astype(object)
    return names.where((names != "") & (names.nunique() <= MOST_GROUPS))


def diagnostic_groups(subjects: pd.DataFrame, column: str | None) -> dict[str, list[str]]:
    """The subjects of each of the `groups_by`; none unless there are several."""
    groups = groups_by(subjects, column).dropna()
    return {name: groups.index[groups == name].tolist() for name in sorted(set(groups)) if groups.nunique() > 1}
