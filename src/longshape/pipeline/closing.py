"""A run's last lines: its warnings, and where the report is or why it failed."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

# A job's line may follow an unfinished one of Snakemake's.
_WARNING = re.compile(r"(?:.*?longshape: )?warning: (.+)")
_ERROR = re.compile(r".*?longshape: error: (.+)")
_EXCEPTION = re.compile(r"[\w.]*(?:Error|Exception)\b.*")
_SHARE = re.compile(r"[\d.]+ ?%")
_MOST_WARNINGS = 12
_MOST_FAILURES = 3
_LONGEST = 600  # characters of a message


@dataclass(frozen=True)
class Failure:
    """A failed job. `logs` starts with its own; a scheduler's may follow. `note` is what the scheduler said."""

    rule: str
    logs: Sequence[str]
    note: str = ""


@dataclass
class Messages:
    """What jobs have said, each thing once and in order. A warning comes with the first log that has it, or ""."""

    warnings: dict[str, str] = field(default_factory=dict)
    errors: dict[str, None] = field(default_factory=dict)
    exceptions: dict[str, None] = field(default_factory=dict)

    def read(self, line: str, log: str = "") -> None:
        if match := _WARNING.fullmatch(line):
            self.warnings.setdefault(match[1], log)
        elif match := _ERROR.fullmatch(line):
            self.errors[match[1]] = None
        elif _EXCEPTION.fullmatch(line):
            self.exceptions[line] = None

    def read_logs(self, logs: Iterable[str | Path]) -> "Messages":
        for log in logs:
            with suppress(OSError):
                for line in Path(log).read_text(encoding="utf-8", errors="replace").splitlines():
                    self.read(line, str(log))
        return self


def warning_lines(warnings: Mapping[str, str], logs: Path) -> list[str]:
    """`Messages.warnings`, less those that another repeats with more context or with other percentages.

    One that is not the report's names its log under `logs`, since it may be about a fold or a discarded fit.
    """
    forms: dict[str, str] = {}
    for text in warnings:
        forms.setdefault(_SHARE.sub("%", text), text)
    texts = [text for form, text in forms.items() if not any(form != other and form in other for other in forms)]
    lines = []
    for text in texts[:_MOST_WARNINGS]:
        log = Path(warnings[text]).absolute()
        own = log.is_relative_to(logs) and log != logs / "report.log"
        lines.append(f"Warning: {shortened(text)}" + (f" (logs/{log.relative_to(logs)})" if own else ""))
    if len(texts) > _MOST_WARNINGS:
        lines.append(f"… and {len(texts) - _MOST_WARNINGS} more warnings, in the report or in {logs}")
    return lines


def failure_lines(failures: Sequence[Failure], printed: Messages) -> list[str]:
    """The cause, the remedy and the log of the first few different failures."""
    causes: dict[str, list[Failure]] = {}
    for failure in failures:
        causes.setdefault(_cause(failure, printed), []).append(failure)
    lines = []
    for cause, (first, *alike) in list(causes.items())[:_MOST_FAILURES]:
        others = f" and {len(alike)} more" if alike else ""
        lines += [f"The job {first.rule}{others} failed.", f"  {cause}", *(f"  Its log: {log}" for log in first.logs)]
    if len(causes) > _MOST_FAILURES:
        lines.append(f"… and {len(causes) - _MOST_FAILURES} other failures.")
    return lines


def _cause(failure: Failure, printed: Messages) -> str:
    logged = Messages().read_logs(failure.logs[:1])
    if logged.errors:
        return f"longshape: error: {shortened([*logged.errors][-1])}"
    if logged.exceptions:
        last = shortened([*logged.exceptions][-1])
        if "MemoryError" in last:
            return f"{last}. Give it more memory, or run fewer jobs at once with --cores."
        return f"{last}. Run `longshape doctor`; if that finds nothing, report this fault with the log."
    if unlogged := [error for error in printed.errors if " the disk " in error]:  # so the log could not be written
        return f"longshape: error: {shortened(unlogged[-1])}"
    remedy = "If it was killed for memory or time, give it more, or run fewer jobs at once; else read the full log."
    return f"{shortened(failure.note) or 'It ended without a message.'} {remedy}"


def shortened(text: str) -> str:
    """The end is kept, since it has the remedy."""
    text = " ".join(text.split())
    if len(text) <= _LONGEST:
        return text
    return textwrap.shorten(text, _LONGEST // 2, placeholder=" … ") + text[-_LONGEST // 2 :]
