"""A user with no name or no home, as in a container or on some compute nodes."""

import getpass
import os
import tempfile
from pathlib import Path


def home() -> Path | None:
    """The user's home, if there is one."""
    folder = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    return folder if folder.is_absolute() and folder.is_dir() else None


def private_scratch() -> Path | None:
    """A temporary folder of this user's own, the same each time. Code is loaded from it, so another's will not do."""
    try:
        folder = Path(tempfile.gettempdir()) / f"longshape-{os.getuid()}"
        folder.mkdir(exist_ok=True, mode=0o700)
        return folder if folder.lstat().st_uid == os.getuid() else None
    except OSError:
        return None


def settle_user() -> None:
    """Give libraries, here and in child processes, the user name and the folders without which they fail."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = f"user{os.getuid()}"
    folder = home()
    if folder is not None and os.access(folder, os.W_OK):
        return
    scratch = private_scratch() or Path(tempfile.mkdtemp(prefix="longshape-"))
    if folder is None:
        os.environ["HOME"] = str(scratch)
        return
    for variable, name in ("XDG_CACHE_HOME", "cache"), ("MPLCONFIGDIR", "matplotlib"):
        os.environ[variable] = os.environ.get(variable) or str(scratch / name)
