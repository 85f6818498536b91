"""All that a process and its children print, diverted to a log."""

import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from longshape.core.errors import storing

_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")
_STRAGGLERS = 2.0  # seconds to wait for children that outlive the block


@contextmanager
def diverted(log: Path, read: Callable[[str], None], echo: bool = False) -> Iterator[TextIO]:
    """Append standard output and error to `log` and pass each line to `read`; yields the former standard error.

    With `echo` the lines still go there too. They pass through a pipe, so that `read` gets them even on a full disk.
    """
    with storing(log):
        log.parent.mkdir(parents=True, exist_ok=True)
        stream = log.open("ab", buffering=0)
    _flush()
    originals = {number: os.dup(number) for number in (1, 2)}
    screen = os.fdopen(os.dup(2), "w", buffering=1, encoding=sys.stderr.encoding, errors="replace")
    outlet, inlet = os.pipe()

    def pump() -> None:
        with os.fdopen(outlet, "rb") as lines, stream:
            for line in lines:
                plain = _COLOUR.sub(b"", line)
                with suppress(OSError):
                    stream.write(plain)
                if echo:
                    with suppress(OSError, ValueError):
                        screen.write(line.decode(errors="replace"))
                read(plain.decode(errors="replace").rstrip())

    thread = threading.Thread(target=pump, daemon=True)
    thread.start()
    for number in originals:
        os.dup2(inlet, number)
    os.close(inlet)
    try:
        yield screen
    finally:
        _flush()
        for number, original in originals.items():
            os.dup2(original, number)
            os.close(original)
        thread.join(_STRAGGLERS)
        with suppress(OSError):
            screen.close()


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
