"""One run at a time in a results folder."""

import errno
import fcntl
import json
import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from longshape.core.errors import InputError, storing
from longshape.io.atomic import STATE


@contextmanager
def locked(results: Path, submits_jobs: bool = False) -> Iterator[None]:
    """Hold the folder, or refuse if another run does.

    The system frees the lock of a killed run, but its note stays. That is ignored only if all of that run is known to
    have ended: it ran on this machine, and submitted no jobs.
    """
    with _opened(results) as stream:
        certain = _acquire(stream, results)
        note = _note(stream)
        if note and not (certain and note["host"] == platform.node() and not note["submits_jobs"]):
            when = "Once `squeue` shows none of its jobs" if note["submits_jobs"] else "If it has ended"
            remedy = f"{when}, repeat this command with --unlock, and then without"
            raise InputError(f"another run{_described(note)} has not released this folder", remedy, file=results)
        began = time.strftime("%Y-%m-%d %H:%M")
        note = {"host": platform.node(), "process": os.getpid(), "began": began, "submits_jobs": submits_jobs}
        with storing(results):
            stream.truncate(0)
            stream.write(json.dumps(note).encode())
        try:
            yield
        finally:
            stream.truncate(0)


def unlock(results: Path) -> None:
    """Clear the note of a killed run. A run that is seen to be alive keeps its lock."""
    if (results / STATE).is_dir():
        with _opened(results) as stream:
            _acquire(stream, results)
            stream.truncate(0)


def _opened(results: Path) -> IO[bytes]:
    with storing(results):
        (results / STATE).mkdir(parents=True, exist_ok=True)
        return (results / STATE / "lock").open("a+b", buffering=0)


def _acquire(stream: IO[bytes], results: Path) -> bool:
    """Take the system's lock; False on a file system that has none."""
    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            return False
        problem = f"another run{_described(_note(stream))} is writing to this folder"
        raise InputError(problem, "Wait for it to end, stop it, or give other `results`", file=results) from None
    return True


def _note(stream: IO[bytes]) -> dict[str, Any]:
    stream.seek(0)
    try:
        return json.loads(stream.read())
    except ValueError:
        return {}


def _described(note: dict[str, Any]) -> str:
    return " (process {process} on {host}, begun {began})".format(**note) if note else ""
