"""One visit's files: its shapes in its own frame, and its affine to standard space."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.segmentations import read_segmentation
from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, is_volume
from longshape.preprocess.meshing import Extracted, find_voxels, mesh_labels


class Scan:
    """A visit (`visit`, `path`, `transform`, `image`, `shared_space`), read once for all structures.

    `settings` are those of `longshape.preprocess.plan.job_settings`. Bad input does not raise: `shapes` holds, for each
    structure, what was extracted or the error.
    """

    def __init__(self, subject: str, visit: Mapping[str, Any], settings: Mapping[str, Any], threads: int = 1) -> None:
        self.subject, self.visit, self.name, self.threads = subject, visit, visit["visit"], threads
        self.alignment, self.meshing = settings["alignment"], settings["meshing"]
        self.shapes: dict[str, Extracted | InputError] = {}
        self._affine: Array | InputError | None = None
        try:
            labels = read_segmentation(visit["path"]) if is_volume(visit["path"]) else None
        except InputError as error:
            self.shapes = dict.fromkeys(settings["structures"], self.located(error))
            return
        for name, structure in settings["structures"].items():
            try:
                if labels is None:
                    self.shapes[name] = self._read(structure)
                else:
                    self.shapes[name] = self._mesh(labels.showing(structure["labels"], name), structure)
            except InputError as error:
                self.shapes[name] = self.located(error)

    def located(self, error: InputError) -> InputError:
        """The error, with this visit's name, subject and file."""
        file = error.file or self.visit["path"]
        return InputError(f"visit {self.name}: {error.problem}", error.remedy, file=file, subject=self.subject)

    def _mesh(self, volume: Volume, structure: Mapping[str, Any]) -> Extracted:
        found = mesh_labels(volume, structure["labels"], structure["triangles"], **self.meshing)
        if structure["side"] and volume.data.ndim == 3:
            every_other = Volume(volume.data[::2, ::2, ::2], volume.affine @ np.diag([2, 2, 2, 1]))
            if len(twin := find_voxels(every_other, structure["opposite"])):
                away = found.shape.points.mean(0) - every_other.affine[:3] @ [*twin.mean(0), 1]
                return replace(found, rightward=structure["side"] * away)
        return found

    def _read(self, structure: Mapping[str, Any]) -> Extracted:
        from longshape.io.shapes import read_shape
        from longshape.preprocess.repair import repair

        shape = read_shape(self.visit["path"], self.visit["image"])
        return repair(shape, structure["triangles"], self.meshing["fragments"], self.alignment["correspondence"])

    @property
    def method(self) -> str:
        """Where the affine comes from: "transform", "builtin", "flirt" or "none"."""
        method = self.alignment["affine"]
        missing = method == "transform" and not self.visit["transform"]
        return "builtin" if missing and self.alignment["registration_template"] else method

    def affine(self, dimension: int) -> Array:
        """The matrix from this visit's frame to standard space; a registration runs once, when first asked for."""
        if self.method == "none":
            return np.eye(dimension + 1)
        if self._affine is None:
            try:
                self._affine = self._find_affine(dimension)
            except InputError as error:
                self._affine = self.located(error)
        if isinstance(self._affine, InputError):
            raise self._affine
        return self._affine

    def given_affine(self, dimension: int) -> Array | None:
        """The affine if a readable file gives it."""
        try:
            return self.affine(dimension) if self.method == "transform" else None
        except InputError:
            return None

    def _find_affine(self, dimension: int) -> Array:
        visit, alignment = self.visit, self.alignment
        labels = visit["path"] if is_volume(visit["path"]) else ""
        if dimension != 3:
            raise InputError("a 2D shape has no affine to standard space", "Set `alignment.affine: none`")
        if self.method != "transform":
            from longshape.preprocess.registration import register

            return register(labels, visit["image"], alignment["registration_template"], self.method, self.threads)
        if not visit["transform"]:
            remedy = "Restore its talairach.xfm, or set `alignment.template` so that it is registered"
            raise InputError("there is no transform to standard space", remedy)
        source = visit["image"] or labels
        return read_transform(visit["transform"], source, alignment.get("template"), alignment["matrices"])
