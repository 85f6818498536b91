"""Errors that users are meant to read."""

import errno
import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

_NO_ROOM = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "the disk quota is used up"}
_NOT_ALLOWED = {errno.EROFS: "the disk is read-only", errno.EACCES: "permission is denied"}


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


class StorageError(LongshapeError, OSError):
    """A place that has no room, or is closed to this user. `errno` is the system's, and `filename` the place."""

    def __init__(self, code: int, place: str | PathLike[str]) -> None:
        super().__init__(code, (_NO_ROOM | _NOT_ALLOWED)[code], str(place))

    def __reduce__(self) -> tuple[type, tuple[int | None, str]]:
        return type(self), (self.errno, self.filename)

    def __str__(self) -> str:
        remedy = "Make room there" if self.errno in _NO_ROOM else "Check the permissions"
        return f"{self.filename}: {self.strerror}. {remedy} or choose another place, and run again."


@contextmanager
def storing(place: Path, scratch: Path | None = None) -> Iterator[None]:
    """Name `place` if writing it, or its `scratch` copy, fails for want of room or permission."""
    try:
        yield
    except Exception as error:
        code, named = getattr(error, "errno", None), getattr(error, "filename", None)
        written = (scratch or place).absolute()
        if isinstance(named, str | PathLike):
            other = Path(named).absolute()
            if not (other.is_relative_to(written) or written.is_relative_to(other)):
                raise
        if code in _NO_ROOM | _NOT_ALLOWED:
            raise StorageError(code, place) from error
        if not isinstance(error, LongshapeError) and is_full(written.parent):  # not every library says why it failed
            raise StorageError(errno.ENOSPC, place) from error
        raise


def is_full(folder: Path) -> bool:
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        return usage.total > 0 and usage.free == 0
    return False


def explained(error: BaseException, near: Path) -> BaseException:
    """A `StorageError` in place of the system's own, which may name no file: `near` is where work was being written."""
    if isinstance(error, OSError) and error.errno is not None and error.errno in _NO_ROOM | _NOT_ALLOWED:
        return StorageError(error.errno, str(error.filename or f"{near} or the temporary folder"))
    return error


@contextmanager
def reported(log: str | PathLike[str] | None = None) -> Iterator[None]:
    """Turn a failure that the user can mend into one line on standard error, and in `log`, and exit with status 1.

    Any other failure keeps its traceback, which `log` gets too.
    """
    try:
        if log is not None:
            Path(log).touch()
        yield
    except Exception as error:
        known = explained(error, Path(log or ".").absolute())
        if not isinstance(known, LongshapeError):
            _append(log, traceback.format_exc())
            raise
        message = f"longshape: error: {known}\n"
        sys.stderr.write(message)
        _append(log, message)
        raise SystemExit(1) from None


def _append(log: str | PathLike[str] | None, text: str) -> None:
    if log is not None:
        with suppress(OSError), Path(log).open("a", encoding="utf-8") as stream:
            stream.write(text)
