"""Everything that was set aside or is doubtful."""

from collections.abc import Container
from os import PathLike

import pandas as pd

SEVERITIES = ("dropped", "warning", "note")


class Problems:
    """`dropped`: a scan that should have been usable. `warning`: used, but doubtful. `note`: expected."""

    def __init__(self) -> None:
        self._rows: set[tuple[str, str, str, str]] = set()

    def add(self, severity: str, file: str | PathLike[str], message: str, subject: str = "", visit: str = "") -> None:
        self._rows.add((subject, visit, severity, f"{file}: {message.rstrip('.')}."))

    def frame(self, excused: Container[str] = ()) -> pd.DataFrame:
        """One row a problem, the gravest first. Those of `excused` subjects, whom nobody asked for, are only notes."""
        graded = {
            (subject, visit, "note" if subject in excused else severity, message)
            for subject, visit, severity, message in self._rows
        }
        rows = sorted(graded, key=lambda row: (SEVERITIES.index(row[2]), row))
        return pd.DataFrame(rows, columns=["subject", "visit", "severity", "message"], dtype=str)


def some(names: list[str], count: int = 5) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - count} more" if len(names) > count else ""
    return ", ".join(f"`{name}`" for name in names[:count]) + more
