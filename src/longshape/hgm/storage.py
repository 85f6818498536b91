"""Stored models: a header and named arrays, in the files of `io.records`."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.images import Image
from longshape.io.records import Format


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


def _part_header_from_arrays(flat: dict[str, Any]) -> dict[str, Any]:
    arrays = {name: value for name, value in flat.items() if isinstance(value, np.ndarray)}
    header = {name: value for name, value in flat.items() if name not in (*arrays, "kind", "version")}
    return {"header": header, "arrays": arrays}


def hgm_format(kind: str) -> Format:
    """All files of hierarchical models hold a header and named arrays. `geodesic` reads those of images and meshes."""
    variants = ("image geodesic", "mesh geodesic") if kind == "geodesic" else ()
    return Format(kind, {}, [_part_header_from_arrays], variants, "Delete the file and fit again")


def save_arrays(path: str | PathLike[str], kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    content = {"header": json.loads(json.dumps(dict(header))), "arrays": {k: np.asarray(v) for k, v in arrays.items()}}
    hgm_format(kind).save(path, content)


def load_arrays(
    path: str | PathLike[str], kind: str, *, header_only: bool = False
) -> tuple[dict[str, Any], dict[str, Any]]:
    content = hgm_format(kind).load(path, skip_arrays=header_only)
    return content["header"], {} if header_only else content["arrays"]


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
