"""Outputs that appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from longshape.core.errors import storing

STATE = ".longshape"  # the folder, under the results, of the lock, the records and the report's parts


@contextmanager
def atomic_file(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffixes, which replaces `path` if the block succeeds."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with storing(path, scratch):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def atomic_folder(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch folder whose content moves into `path` if the block succeeds.

    A new folder appears in one step. In an existing one, entries of the same names are replaced and others are kept.
    """
    path = Path(os.path.abspath(path))  # noqa: PTH100 (symbolic links stay as they are)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with storing(path, scratch):
            scratch.mkdir(parents=True)
            yield scratch
            if not path.exists():
                scratch.rename(path)
                return
            for entry in sorted(scratch.iterdir()):
                target = path / entry.name
                if target.is_dir():
                    shutil.rmtree(target)
                shutil.move(entry, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: str | PathLike[str], text: str) -> None:
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: str | PathLike[str], content: Any) -> None:
    """Write JSON; NumPy values become plain ones, and paths text."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, default=plain) + "\n")
