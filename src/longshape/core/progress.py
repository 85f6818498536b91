"""Progress messages of long work."""

import logging
from os import PathLike

BRIEF = "LONGSHAPE_BRIEF"  # set by `longshape run`; without it, a run also shows Snakemake's table of jobs


def show_progress(log: str | PathLike[str] | None = None) -> None:
    """Send longshape's messages to standard error, and to the file `log`."""
    logging.basicConfig(format="longshape: %(message)s")
    logging.raiseExceptions = False  # a message that a full disk refuses is no reason for a traceback
    logger = logging.getLogger("longshape")
    logger.setLevel(logging.INFO)
    if log is not None:
        logger.addHandler(logging.FileHandler(log, encoding="utf-8"))
