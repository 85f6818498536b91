"""The file of saved norms. Light enough for planning."""

from os import PathLike
from pathlib import Path

from longshape.core.errors import InputError

NORMS_FILE = "centiles.npz"


def require_norms(folder: str | PathLike[str]) -> Path:
    """The norms' file in `folder`."""
    if not (path := Path(folder, NORMS_FILE)).is_file():
        remedy = "Give the folder <structure>/centiles of a run that had enough controls"
        raise InputError(f"there is no {NORMS_FILE} here", remedy, file=folder)
    return path
