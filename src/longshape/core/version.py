"""Versions of the software, and checksums of files: what a result was made with."""

import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from os import PathLike
from pathlib import Path

__version__ = "0.2.0"
_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "torch",
    "pandas",
    "statsmodels",
    "scikit-learn",
    "scikit-image",
    "nibabel",
    "pymeshlab",
    "fast-simplification",
    "simpleitk",
    "pykeops",
    "snakemake",
)


def versions() -> dict[str, str]:
    """Versions of longshape, Python and the libraries that shape its numbers."""
    found = {"longshape": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def checksums(files: Iterable[str | PathLike[str]]) -> dict[str, str]:
    """The SHA-256 of each file, by its absolute path."""
    found = {}
    for path in sorted({Path(file).absolute() for file in files}):
        with path.open("rb") as stream:
            found[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found
