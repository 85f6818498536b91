"""The settings in a study's XML files, and an account of what became of each."""

import logging
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.limits import read_bytes

log = logging.getLogger(__name__)
ACCOUNT_FILE = "deformetrica_settings.tsv"
ACCOUNT_COLUMNS = ["setting", "value", "carried_over", "note"]
_MAX_BYTES = 64 * 2**20

_REASONS = {
    "longshape estimates its own starting values from the data": """
        initial-control-points initial-momenta initial-modulation-matrix initial-time-shift-std initial-acceleration-std
        initial-acceleration-mean initial-onset-ages initial-accelerations initial-sources noise-std""",
    "longshape has priors of its own": """
        noise-variance-prior-normalized-dof noise-variance-prior-scale-std covariance-momenta-prior-normalized-dof""",
    "longshape chooses its Runge-Kutta steps from an error estimate": """
        number-of-timepoints concentration-of-timepoints use-rk2 use-rk2-for-shoot""",
    "the span of the course follows from the ages": "tmin tmax",
    "longshape chooses its kernels and threads; see --backend and --threads": """
        kernel-type dtype gpu-mode number-of-processes""",
    "longshape runs its own MCMC-SAEM until it converges; see --max-iterations": """
        optimization-method-type max-iterations convergence-tolerance sample-every-n-mcmc-iters initial-step-size
        scale-initial-step-size max-line-search-iterations memory-length optimized-log-likelihood""",
    "longshape adapts its proposals to each subject": """
        onset-age-proposal-std acceleration-proposal-std sources-proposal-std momenta-proposal-std""",
    "the template always moves smoothly": "use-sobolev-gradient sobolev-kernel-width-ratio",
    "longshape estimates every parameter, the control points included": """
        freeze-control-points freeze-template freeze-modulation-matrix freeze-time-shift-variance
        freeze-acceleration-variance freeze-noise-variance""",
    "the reference age is always held, and the template moves to it": "freeze-reference-time",
    "longshape places control points on a grid around the template": "dense-mode",
    "longshape reports and saves on its own schedule": "save-every-n-iters print-every-n-iters state-file",
    "it applies to images only": "downsampling-factor",
}
_REASON_OF = {tag: reason for reason, tags in _REASONS.items() for tag in tags.split()}


def read_xml(path: Path) -> ElementTree.Element:
    """The root of an XML file, with tag and attribute names in lower case."""
    try:
        root = ElementTree.fromstring(read_bytes(path, _MAX_BYTES, "XML file").lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"this is not well-formed XML ({error})", "Correct that place", file=path) from error
    for element in root.iter():
        element.tag, element.text = element.tag.lower(), (element.text or "").strip()
        element.attrib = {name.lower(): value for name, value in element.attrib.items()}
    return root


def locate(xml: Path, name: str) -> Path:
    """The file that an XML file names, also where that was written on Windows."""
    path = xml.absolute().parent / name
    return path if path.exists() else xml.absolute().parent / name.replace("\\", "/")


def finite_number(text: str, what: str, file: Path, subject: str | None = None) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{what} is `{text}`", "Give a number, with a decimal point", file=file, subject=subject)


def _leaves(parent: ElementTree.Element, prefix: str = "") -> Iterator[tuple[str, str]]:
    for child in parent:
        key = prefix + (f"object[{child.get('id', '')}]" if child.tag == "object" else child.tag)
        if len(child) and prefix.count("/") < 3:
            yield from _leaves(child, f"{key}/")
        else:
            yield key, child.text or ""


class Tags:
    """The values in one file, by keys such as `deformation-parameters/kernel-width`. The last of two equal keys wins.

    Reading a value with a `use` records that it is carried over; `account` names all the others as well.
    """

    def __init__(self, path: Path) -> None:
        root = read_xml(path)
        self.path, self._rows = path, list(_leaves(root))
        self.objects = [element.get("id", "") for element in root.iterfind("template/object")]
        self._values, self._fates = dict(self._rows), dict[str, tuple[bool, str]]()

    def text(self, key: str, use: str | None = None) -> str | None:
        if use is not None:
            self._fates[key] = True, use
        return self._values.get(key) or None

    def required(self, key: str, use: str | None = None) -> str:
        if (text := self.text(key, use)) is None:
            raise InputError(f"there is no `{key}`", "Add it, or check that this is the model file", file=self.path)
        return text

    def number(self, key: str, use: str | None = None) -> float | None:
        text = self.text(key, use)
        return None if text is None else finite_number(text, f"`{key}`", self.path)

    def whole(self, key: str, use: str) -> int | None:
        value = self.number(key, use)
        if value is not None and (value < 0 or not value.is_integer()):
            raise InputError(f"`{key}` is {value:g}", "Give a whole number, 0 or more", file=self.path)
        return None if value is None else int(value)

    def width(self, key: str, use: str) -> float:
        if (value := finite_number(self.required(key, use), f"`{key}`", self.path)) <= 0:
            raise InputError(f"`{key}` is {value:g}", "Give a positive width", file=self.path)
        return value

    def choice(self, key: str, known: Collection[str], use: str, remedy: str) -> str:
        """One of `known`, however its letters are cased."""
        text = self.required(key, use)
        for name in known:
            if name.lower() == text.lower():
                return name
        raise InputError(f"`{key}` is {text}, and longshape takes only {', '.join(known)}", remedy, file=self.path)

    def leave(self, prefix: str, reason: str) -> None:
        """Record why the keys that begin with `prefix` are not carried over."""
        self._fates |= {key: (False, reason) for key in self._values if key.startswith(prefix)}

    def account(self) -> list[tuple[str, str, bool, str]]:
        """A row of `ACCOUNT_COLUMNS` for every setting."""
        rows, last = [], {key: index for index, (key, _) in enumerate(self._rows)}
        for index, (key, value) in enumerate(self._rows):
            fate = self._fates.get(key, (False, _REASON_OF.get(key.rpartition("/")[2], "not a known setting")))
            rows.append((key, value, *(fate if last[key] == index else (False, "given again further down"))))
        return rows


def announce(rows: list[tuple[str, str, bool, str]]) -> pd.DataFrame:
    """Log every setting that is not carried over, and return the whole account as a table."""
    for setting, value, carried, note in rows:
        if not carried:
            log.warning("not carried over: %s (%s): %s", setting, value, note)
    return pd.DataFrame(rows, columns=ACCOUNT_COLUMNS).replace({"carried_over": {True: "yes", False: "no"}})
