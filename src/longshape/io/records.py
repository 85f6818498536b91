"""Nested dataclasses and arrays in one versioned .npz file, without pickle. Every stored kind is read here.

The entry `header` is JSON: `{"kind", "format", "content"}`. In the content an array is `{"array": entry}`, a tuple
`{"tuple": [...]}`, a mapping `{"mapping": {...}}` and a dataclass `{"record": name, "fields": {...}}`. A header with
`version` in place of `format` is flat: its other keys and the file's other entries are the content, as one mapping.
"""

import dataclasses
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.io.atomic import atomic_file

Migration = Callable[[Any], Any]


@dataclass
class Record:
    """A stored dataclass before it is built, which is how migrations see it."""

    name: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class Format:
    """A kind of stored file.

    Attributes
    ----------
    kind : its name, in the file and in messages.
    records : the classes that it may hold, by their stored names. Those names never change, whatever the classes' do.
    migrations : the first turns the content of format 1 into that of format 2, and so on.
    variants : further kinds that it reads.
    remedy : what to do about a damaged file.
    """

    kind: str
    records: Mapping[str, type] = field(default_factory=dict)
    migrations: Sequence[Migration] = ()
    variants: Sequence[str] = ()
    remedy: str = "Check the path, or restore the file from a copy"

    @property
    def version(self) -> int:
        """The format that `save` writes."""
        return len(self.migrations) + 1

    def save(self, path: str | PathLike[str], content: Any) -> None:
        arrays: dict[str, Any] = {}
        names = {record: name for name, record in self.records.items()}
        header = {"kind": self.kind, "format": self.version, "content": _encode(content, names, arrays)}
        arrays["header"] = np.array(json.dumps(header))
        with atomic_file(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **arrays)

    def load(self, path: str | PathLike[str], *, skip_arrays: bool = False) -> Any:
        """The content in today's format. With `skip_arrays` no array is read, and each comes back empty."""
        try:
            with Path(path).open("rb") as stream, np.load(stream, allow_pickle=False) as entries:
                header = json.loads(str(entries["header"]))
                version = self._version_of(header, path)
                arrays = {name: np.empty(0) if skip_arrays else entries[name] for name in entries if name != "header"}
            content = _decode(header["content"], arrays) if "format" in header else header | arrays
            for migrate in self.migrations[version - 1 :]:
                content = migrate(content)
            return _map_records(content, lambda record: self.records[record.name](**record.fields))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"cannot read the {self.kind} ({error})", self.remedy, file=path) from error

    def _version_of(self, header: Mapping[str, Any], path: str | PathLike[str]) -> int:
        if header["kind"] not in (self.kind, *self.variants):
            raise InputError(
                f"the file's content is `{header['kind']}`, not `{self.kind}`", "Check the path", file=path
            )
        version = int(header["format" if "format" in header else "version"])
        if version > self.version:
            problem = f"this {self.kind} has format {version}, and this longshape reads up to {self.version}"
            raise InputError(problem, "Upgrade longshape", file=path)
        if version < 1:
            raise ValueError(f"there is no format {version}")
        return version


def adding(fields: Mapping[str, Mapping[str, Any]]) -> Migration:
    """The migration that gives further fields, with these values, to the records of these names."""
    return lambda content: _map_records(
        content, lambda record: Record(record.name, {**fields.get(record.name, {}), **record.fields})
    )


def changing(name: str, change: Callable[[dict[str, Any]], dict[str, Any]]) -> Migration:
    """The migration that changes the fields of the records of this name."""
    return lambda content: _map_records(
        content, lambda record: Record(name, change(record.fields)) if record.name == name else record
    )


def _encode(value: Any, names: Mapping[type, str], arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if dataclasses.is_dataclass(value):
        fields = {part.name: _encode(getattr(value, part.name), names, arrays) for part in dataclasses.fields(value)}
        return {"record": names[type(value)], "fields": fields}
    if isinstance(value, dict):
        return {"mapping": {key: _encode(item, names, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        items = [_encode(item, names, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "tuple" in value:
        return tuple(_decode(value["tuple"], arrays))
    if "mapping" in value:
        return {key: _decode(item, arrays) for key, item in value["mapping"].items()}
    return Record(value["record"], {key: _decode(item, arrays) for key, item in value["fields"].items()})


def _map_records(value: Any, change: Callable[[Record], Any]) -> Any:
    """The content with every record changed, the innermost first."""
    if isinstance(value, Record):
        return change(Record(value.name, _map_records(value.fields, change)))
    if isinstance(value, dict):
        return {key: _map_records(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_map_records(item, change) for item in value)
    return value
