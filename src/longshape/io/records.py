"""Nested dataclasses and arrays in one versioned .npz file, without pickle.

The entry `header` is JSON: `{"kind", "format", "content"}`. In the content an array is `{"array": entry}`, a tuple
`{"tuple": [...]}`, a mapping `{"mapping": {...}}` and a dataclass `{"record": name, "fields": {...}}`.
"""

import dataclasses
import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from longshape.errors import InputError
from longshape.io.atomic import atomic_file


def save_records(path: Path, kind: str, version: int, content: Any) -> None:
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = value
            return {"array": name}
        if dataclasses.is_dataclass(value):
            fields = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
            return {"record": type(value).__name__, "fields": fields}
        if isinstance(value, dict):
            return {"mapping": {key: encode(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            items = [encode(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        return value.item() if isinstance(value, np.generic) else value

    arrays["header"] = np.array(json.dumps({"kind": kind, "format": version, "content": encode(content)}))
    with atomic_file(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)


def load_records(path: Path, kind: str, newest: int, classes: Iterable[type]) -> Any:
    """The content of a file of this `kind`, whose dataclasses must be among `classes`."""
    known = {record.__name__: record for record in classes}

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "tuple" in value:
            return tuple(decode(value["tuple"]))
        if "mapping" in value:
            return {key: decode(item) for key, item in value["mapping"].items()}
        return known[value["record"]](**{key: decode(item) for key, item in value["fields"].items()})

    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["kind"] != kind:
                raise InputError(f"this is a {header['kind']}, not a {kind}", "Check the path", file=path)
            if header["format"] > newest:
                problem = f"this {kind} has format {header['format']}, and this longshape reads up to {newest}"
                raise InputError(problem, "Upgrade longshape", file=path)
            return decode(header["content"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        remedy = "Check the path, or restore the file from a copy"
        raise InputError(f"cannot read the {kind} ({error})", remedy, file=path) from error
