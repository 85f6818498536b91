"""Everything that was set aside or is doubtful."""

from collections.abc import Collection, Container
from os import PathLike

import pandas as pd

SEVERITIES = ("dropped", "warning", "note")
UNEXPLAINED = "nothing says what its numbers mean"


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


def told(problems: pd.DataFrame, needless: Collection[str] = ()) -> list[str]:
    """A sentence for each kind of problem that is serious, or says how values were read.

    The numbers of the `needless` roles need no meaning, so nothing is asked about them.
    """
    messages = problems["message"]
    shown = (problems["severity"] != "note") | messages.str.contains("read as ", regex=False)
    for role in needless:
        shown &= ~(messages.str.contains(UNEXPLAINED) & messages.str.contains(f"`cohort.codes.{role}`", regex=False))
    kinds = messages[shown].str.replace(r"(`cohort\.[^`]*`)|`[^`]*`|\S*/\S*|-?\d+\.?\d*", r"\1", regex=True)
    sentences = []
    for _, own in problems[shown].groupby(kinds, sort=False):
        first, more = own.iloc[0], f" So too in {len(own) - 1} more places." * (len(own) > 1)
        sentences.append(f"Subject {first['subject']}: " * bool(first["subject"]) + first["message"] + more)
    return sentences


def some(names: list[str], count: int = 5) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - count} more" if len(names) > count else ""
    return ", ".join(f"`{name}`" for name in names[:count]) + more
