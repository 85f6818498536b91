"""What a result was made with."""

import platform
from importlib import metadata

from longshape import __version__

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
