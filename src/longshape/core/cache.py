"""Where compiled kernels are kept: never inside the installation, which may be read-only."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from longshape.core.user import home, private_scratch


def cache_folder(name: str) -> Path | None:
    """A writable folder `name` in $LONGSHAPE_CACHE, the user's cache or the temporary folder; None if there is none."""
    for root in _roots():
        folder = root / name
        try:
            root.mkdir(parents=True, exist_ok=True, mode=0o700)
            folder.mkdir(exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                trial.write(b"\0")
        except OSError:
            continue
        return folder
    return None


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("LONGSHAPE_CACHE"):
        yield Path(chosen)
    if user_cache := os.environ.get("XDG_CACHE_HOME"):
        yield Path(user_cache, "longshape")
    elif folder := home():
        yield folder / ".cache" / "longshape"
    if scratch := private_scratch():
        yield scratch
