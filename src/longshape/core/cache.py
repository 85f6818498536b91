"""Where compiled kernels are kept: never inside the installation, which may be read-only."""

import os
import tempfile
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """A writable folder `name` in $LONGSHAPE_CACHE, the user's cache or the temporary folder; None if there is none."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    scratch = Path(tempfile.gettempdir()) / f"longshape-{os.getuid()}"
    for root in filter(None, (os.environ.get("LONGSHAPE_CACHE"), f"{user_cache}/longshape", str(scratch))):
        folder = Path(root) / name
        try:
            Path(root).mkdir(parents=True, exist_ok=True, mode=0o700)
            if root == str(scratch) and scratch.stat().st_uid != os.getuid():
                continue  # code is loaded from here, so another user's folder will not do
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
