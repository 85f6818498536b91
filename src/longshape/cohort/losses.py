"""The count of scans that lie on disk and found no row, and the limit on it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from longshape.cohort.naming import Cause
from longshape.cohort.people import Person
from longshape.cohort.problems import some
from longshape.cohort.table import Table
from longshape.cohort.visits import NO_SCAN, Found, why_unmatched
from longshape.cohort.wide import is_about_age
from longshape.core.errors import InputError

MAX_UNMATCHED = 0.1
_UNUSED = "scans on disk of the table's subjects"


@dataclass(frozen=True)
class Loss:
    """`count` of the `total` scans of the table's subjects are unmatched; `message` gives the likely cause."""

    count: int = 0
    total: int = 0
    message: str = ""

    def exceeds(self, settings: Mapping[str, Any]) -> bool:
        """Whether more than one scan, and more than the share `cohort.max_unmatched`, is unmatched (with 0, any)."""
        limit = settings.get("max_unmatched", MAX_UNMATCHED)
        return bool(self.count > max(limit * self.total, limit > 0))

    def check(self, settings: Mapping[str, Any], file: str) -> None:
        if self.exceeds(settings):
            limit = settings.get("max_unmatched", MAX_UNMATCHED)
            remedy = f"To go on without them, raise `cohort.max_unmatched` (now {limit:g})"
            raise InputError(self.message, f"`longshape cohort --verbose` lists them all. {remedy}", file=file)


def count_loss(found: Mapping[Person, Found], tables: list[Table]) -> Loss:
    """Count by time point, so that its longitudinal and cross-sectional results are one scan."""
    lost: list[tuple[Cause, str]] = []
    total = 0
    for person, own in found.items():
        judged = [(scan, match, why_unmatched(scan, match)) for scan, match in own if scan.path or scan.fault]
        matched = {(scan.name, match.visit) for scan, match, why in judged if why is None}
        rows = sum(record.table is person.records[0].table for record in person.records)
        unmatched = {
            (scan.name, match.visit): (why[0], f"{scan.place}: {why[1]}")
            for scan, match, why in judged
            if why and (scan.name, match.visit) not in matched
            if why[0] is not Cause.NO_VISIT or len(matched) < rows  # a template beside all of its visits is no loss
        }
        lost += unmatched.values()
        total += len(matched) + len(unmatched)
    if not lost:
        return Loss(0, total)
    cause, count = Counter(cause for cause, _ in lost).most_common(1)[0]
    example = next(text for own, text in lost if own is cause)
    message = f"{len(lost)} of {total} {_UNUSED} are not used. For {count}, {cause.value}. For example, {example}"
    if cause in (Cause.NO_ROW, Cause.NO_AGE) and (unread := _unread_ages(tables)):
        message += f'. If {some(unread, 3)} hold ages at visits, name them as in `columns: {{age: "age_{{visit}}"}}`'
    return Loss(len(lost), total, message)


def lost_scans(problems: pd.DataFrame) -> list[str]:
    """The sentence that counts the unmatched scans, if `Cohort.problems` has one."""
    return [message for message in problems["message"] if _UNUSED in message]


def unscanned_rows(problems: pd.DataFrame) -> int:
    """How many of the table's rows have no scan, by `Cohort.problems`."""
    return sum(NO_SCAN in message for message in problems["message"])


def remarks(problems: pd.DataFrame) -> tuple[str, ...]:
    """Lines for the terminal, on scans with no row and on rows with no scan."""
    lines = [f"longshape: warning: {message}" for message in lost_scans(problems)]
    if count := unscanned_rows(problems):
        lines.append(f"longshape: note: rows of the table with no scan: {count}.")
    return tuple(lines)


def _unread_ages(tables: list[Table]) -> list[str]:
    if any("{visit}" in table.sheet.columns for table in tables):
        return []
    return [
        name
        for table in tables
        for name in table.sheet.columns
        if is_about_age(name) and name not in table.roles.values()
    ]
