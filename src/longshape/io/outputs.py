"""Checks on where results go, made before any long work."""

import os
from os import PathLike
from pathlib import Path

from longshape.core.errors import InputError

_RESULT_TABLES = ("individuals.tsv", "fitted.tsv", "trace.tsv")


def require_output_folder(out: str | PathLike[str], source: object = None) -> Path:
    """`out` as a path, if a folder can be written there without touching the input table `source`."""
    folder = Path(os.path.abspath(out))  # noqa: PTH100 (symbolic links stay as they are)
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file, and a folder is needed", "Give another output folder", file=out)
    above = next(parent for parent in folder.parents or [folder] if parent.exists())
    if not (above.is_dir() and os.access(above, os.W_OK | os.X_OK)):
        raise InputError(f"cannot write in {above}", "Give another output folder", file=out)
    if isinstance(source, str | PathLike) and Path(source).resolve() in [folder.resolve() / n for n in _RESULT_TABLES]:
        raise InputError("a result would overwrite this input", "Give another output folder", file=source)
    return folder
