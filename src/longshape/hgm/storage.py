"""Stored models: arrays and a JSON header in one .npz file, with a format version."""

import hashlib
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from longshape.errors import InputError
from longshape.hgm.images import Image
from longshape.io.atomic import atomic_file
from longshape.shapes import Array

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class ImageGeodesic:
    """An intercept and a slope: a subject's or a group's.

    Attributes
    ----------
    image : the intercept, at `age`.
    momenta : (d, *shape) per year, on the coarse grid of `MomentumSpace`; None for a subject seen at one age.
    metric : the settings that define the operator and the wavelength.
    facts : numbers and names that describe the fit.
    """

    image: Image
    momenta: Array | None
    age: float
    metric: dict[str, Any]
    facts: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | PathLike[str]) -> None:
        arrays = {"image": self.image.values, "affine": self.image.affine}
        if self.momenta is not None:
            arrays["momenta"] = self.momenta
        save_arrays(path, "image geodesic", {"age": self.age, "metric": self.metric, "facts": self.facts}, arrays)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        header, arrays = load_arrays(path, "image geodesic")
        image = Image(arrays["image"], arrays["affine"])
        return cls(image, arrays.get("momenta"), header["age"], header["metric"], header["facts"])


def save_arrays(path: str | PathLike[str], kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"kind": kind, "version": FORMAT_VERSION, **header})
    with atomic_file(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, header=np.array(text), **arrays)


def load_arrays(
    path: str | PathLike[str], kind: str, *, header_only: bool = False
) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with Path(path).open("rb") as stream, np.load(stream, allow_pickle=False) as content:
            header = json.loads(str(content["header"]))
            found, version = header["kind"], int(header["version"])
            arrays = {} if header_only else {name: content[name] for name in content.files if name != "header"}
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read the {kind} ({error})", "Delete the file and fit again", file=path) from error
    if version > FORMAT_VERSION:
        problem = f"the file has format {version}, and this longshape reads formats up to {FORMAT_VERSION}"
        raise InputError(problem, "Upgrade longshape", file=path)
    if not found.endswith(kind):
        raise InputError(f"the file's content is `{found}`, not `{kind}`", "Check the path", file=path)
    return header, arrays


def read_facts(path: str | PathLike[str]) -> dict[str, Any]:
    """The `facts` and `age` of a stored geodesic of images or meshes, without reading its arrays."""
    header, _ = load_arrays(path, "geodesic", header_only=True)
    return {"age": header["age"], **header["facts"]}


def fingerprint(description: Any, files: Iterable[str | PathLike[str]] = ()) -> str:
    """A digest of JSON-like `description` and of the files' content, which tells whether earlier work still holds."""
    digest = hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode())
    for path in files:
        try:
            with Path(path).open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        except OSError as error:
            raise InputError(f"cannot read the file ({error.strerror})", "Check the path", file=path) from error
    return digest.hexdigest()[:20]
