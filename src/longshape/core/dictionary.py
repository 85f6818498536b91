"""The meaning and unit of every column of the results, from `dictionary.yaml`: for sidecars, Python and the manual."""

import functools
import re
from collections.abc import Iterable
from importlib import resources
from typing import Any, NamedTuple

import yaml

_BOUNDS = {"_low": "lower", "_high": "upper"}


class Column(NamedTuple):
    meaning: str
    unit: str = ""


class Kind(NamedTuple):
    """A kind of result. In its `pattern`, `<name>` stands for a folder and `…/` for any number of them."""

    pattern: str
    meaning: str
    columns: dict[str, Column]
    others: str

    def column(self, name: str) -> Column:
        """Its own entry, else the shared one; for a column that neither has, what it says of `others`."""
        for entries in self.columns, shared_columns():
            if found := entries.get(name) or next((entries[key] for key in entries if _fits(key, name)), None):
                return found
        for ending, side in _BOUNDS.items():
            if (
                name.endswith(ending)
                and (whole := self.column(stem := name.removesuffix(ending))).meaning != self.others
            ):
                return Column(f"The {side} end of the 95 % interval of `{stem}`", whole.unit)
        return Column(self.others)

    def sidecar(self, names: Iterable[str]) -> dict[str, Any]:
        """As BIDS describes the columns of a table."""
        columns = {name: self.column(name) for name in names}
        return {
            name: {"Description": own.meaning} | ({"Units": own.unit} if own.unit else {})
            for name, own in columns.items()
        }


def _fits(pattern: str, name: str) -> bool:
    expression = re.sub(r"<\w+>", "[^/]+", re.escape(pattern)).replace("…/", "(?:[^/]+/)*").replace("\\#", r"\d+")
    return any(re.fullmatch(own, name) for own in expression.split(r",\ "))


def _columns(entries: dict[str, str]) -> dict[str, Column]:
    """An entry is "meaning [unit]", under one name or several with commas between."""
    found = {}
    for names, text in entries.items():
        parts = re.fullmatch(r"(.*?)(?: \[([^\[\]]+)\])?", text)
        assert parts is not None
        found[str(names)] = Column(parts[1], parts[2] or "")
    return found


@functools.cache
def _content() -> dict[str, Any]:
    text = resources.files("longshape.core").joinpath("dictionary.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


@functools.cache
def shared_columns() -> dict[str, Column]:
    """Those that mean the same wherever a table does not say otherwise."""
    return _columns(_content()["columns"])


@functools.cache
def kinds() -> dict[str, list[Kind]]:
    """By topic."""
    return {
        topic: [
            Kind(pattern, own, {}, "")
            if isinstance(own, str)
            else Kind(pattern, own["is"], _columns(own.get("columns", {})), own.get("others", ""))
            for pattern, own in files.items()
        ]
        for topic, files in _content()["files"].items()
    }


def kind_of(path: str) -> Kind:
    """Of a file, by its path under the results. Of several kinds that fit, that with the most fixed text is meant."""
    fitting = [kind for own in kinds().values() for kind in own if _fits(kind.pattern, path)]
    return max(fitting, key=_fixed_length(path), default=Kind(path, "", {}, ""))


def _fixed_length(path: str) -> Any:
    return lambda kind: max(len(re.sub(r"<\w+>|…/", "", own)) for own in kind.pattern.split(", ") if _fits(own, path))
