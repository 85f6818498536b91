"""Folders of results: the units of a structure's, and writing one without replacing a user's files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.core.version import versions
from longshape.geometry.moments import has_normals
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.outputs import require_output_folder


def require_own_folder(out: str | PathLike[str], record: str, names: Sequence[str], source: object = None) -> None:
    """Raise if writing `names` in `out` would replace the input `source`, or files with no `record` beside them."""
    folder = require_output_folder(out)
    for path in (folder / name for name in names):
        is_input = isinstance(source, str | PathLike) and Path(source).resolve().is_relative_to(path.resolve())
        if is_input or (path.exists() and not (folder / record).is_file()):
            raise InputError(f"this would replace {path.name} here", "Give a new or empty output folder", file=out)


@contextmanager
def own_folder(out: str | PathLike[str], record: str, content: Mapping[str, Any]) -> Iterator[Path]:
    """`atomic_folder`, with a JSON `record` of how its files were made."""
    with atomic_folder(out) as scratch:
        yield scratch
        write_json(scratch / record, {**content, "versions": versions()})


@dataclass(frozen=True)
class Units:
    length: str
    size: str


def units_of(folder: Path) -> Units:
    """Of the structure whose results are in `folder`. Outlines and landmarks come in units of their own."""
    from longshape.io.shapes import read_shape

    if not (path := folder / "reference.vtk").exists():
        return Units("units", "units³")
    shape = read_shape(path)
    if shape.dimension == 2:
        return Units("units", "units²")
    return Units("mm", "mm³") if has_normals(shape) else Units("units", "units³")
