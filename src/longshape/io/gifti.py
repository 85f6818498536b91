"""A structure's surface, metrics and labels as the GIFTI files that Connectome Workbench and nilearn expect."""

import colorsys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.shapes import Array, Shape
from longshape.io.atomic import atomic_file

_TALAIRACH = 3  # NIfTI's code, which FreeSurfer gives to MNI305
_KNOWN = ("accumbens", "amygdala", "caudate", "hippocampus", "pallidum", "putamen", "thalamus")


def _write(path: Path, structure: str, arrays: list[Any], labels: Any = None) -> None:
    """Workbench looks for the structure's name in a surface's first array, and in the header of other files."""
    from nibabel.gifti import GiftiImage, GiftiMetaData

    side, _, part = structure.partition("_")
    known = side in ("left", "right") and part in _KNOWN
    meta = {"AnatomicalStructurePrimary": part.title() + side.title() if known else "Other"}
    arrays[0].meta.update(meta)
    with atomic_file(path) as scratch:
        scratch.write_bytes(GiftiImage(meta=GiftiMetaData(meta), labeltable=labels, darrays=arrays).to_bytes())


def write_surface(path: Path, shape: Shape, structure: str, in_mni: bool = False) -> None:
    """A `.surf.gii` file."""
    from nibabel.gifti import GiftiCoordSystem, GiftiDataArray

    frame = GiftiCoordSystem(_TALAIRACH * in_mni, _TALAIRACH * in_mni, np.eye(4))
    meta = {"GeometricType": "Anatomical"}
    points = GiftiDataArray(shape.points.astype(np.float32), "pointset", coordsys=frame, meta=meta)
    _write(path, structure, [points, GiftiDataArray(shape.cells.astype(np.int32), "triangle")])


def write_metrics(path: Path, fields: Mapping[str, Array], structure: str) -> None:
    """A `.func.gii` or `.shape.gii` file, with a named map for each of the `fields` (n,)."""
    from nibabel.gifti import GiftiDataArray

    arrays = [GiftiDataArray(np.asarray(values, np.float32), meta={"Name": name}) for name, values in fields.items()]
    _write(path, structure, arrays)


def write_labels(path: Path, names: Sequence[str], structure: str) -> None:
    """A `.label.gii` file of each vertex's name. Keys count from 1, in the names' alphabetical order."""
    from nibabel.gifti import GiftiDataArray, GiftiLabel, GiftiLabelTable

    distinct, keys = np.unique(np.asarray(names, str), return_inverse=True)
    table = GiftiLabelTable()
    for key, name in enumerate(["???", *distinct]):  # Workbench's name for no label
        label: Any = GiftiLabel(key, *colorsys.hsv_to_rgb(0.618 * key % 1, 0.55, 0.9), float(key > 0))
        label.label = str(name)
        table.labels.append(label)
    _write(
        path,
        structure,
        [GiftiDataArray(keys.astype(np.int32) + 1, "label", meta={"Name": path.name.split(".")[0]})],
        table,
    )
