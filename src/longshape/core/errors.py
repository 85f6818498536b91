"""Errors that users are meant to read."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path


class LongshapeError(Exception):
    """A failure with a message for the user; commands show it without a traceback."""


class InputError(LongshapeError, ValueError):
    """Bad input: says what is wrong, where, and what to do about it."""

    def __init__(
        self, problem: str, remedy: str = "", *, file: str | PathLike[str] | None = None, subject: str | None = None
    ) -> None:
        self.problem, self.remedy, self.file, self.subject = problem, remedy, file, subject
        place = [str(file)] * (file is not None) + [f"subject {subject}"] * (subject is not None)
        sentences = " ".join(f"{part.rstrip('.')}." for part in (problem, remedy) if part)
        super().__init__(": ".join([*place, sentences]))


class ConvergenceError(LongshapeError, RuntimeError):
    """An estimation that cannot give a usable result."""


@contextmanager
def reported(log: str | PathLike[str] | None = None) -> Iterator[None]:
    """Turn a `LongshapeError` into one line on standard error, and in `log`, and exit with status 1."""
    if log is not None:
        Path(log).touch()
    try:
        yield
    except LongshapeError as error:
        message = f"longshape: error: {error}\n"
        sys.stderr.write(message)
        if log is not None:
            with Path(log).open("a", encoding="utf-8") as stream:
                stream.write(message)
        raise SystemExit(1) from None
