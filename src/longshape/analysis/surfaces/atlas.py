"""Names for a standard surface's vertices from a user's label volume in MNI space."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from longshape.analysis.surfaces.geometry import vertex_normals
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io.limits import read_bytes
from longshape.io.segmentations import read_segmentation
from longshape.preprocess.topology import moved

UNLABELLED = "unlabelled"
# FreeSurfer's matrix from MNI305 to MNI152 (its wiki, CoordinateSystems).
_FROM_MNI305 = {
    "mni305": np.eye(4),
    "mni152": np.array(
        [
            [0.9975, -0.0073, 0.0176, -0.0429],
            [0.0146, 1.0009, -0.0024, 1.5496],
            [-0.013, -0.0093, 0.9971, 1.184],
            [0, 0, 0, 1],
        ]
    ),
}
_DEPTH, _FARTHEST = 1.0, 3.0  # mm: a vertex takes the label nearest to the point this deep under it, if within this
_MOST_BYTES = 2**22


def read_names(path: Path) -> dict[int, str]:
    """From lines that start with a number and a name: a FreeSurfer colour table, a BIDS `dseg.tsv`, or a CSV file."""
    names = {}
    for line in read_bytes(path, _MOST_BYTES, "table of names").decode("utf-8-sig", "replace").splitlines():
        separator = next((mark for mark in "\t;," if re.match(rf'\s*"?\d+"?{mark}', line)), None)
        cells = [cell.strip(' "') for cell in line.strip().split(separator) if cell.strip(' "')]
        if len(cells) > 1 and cells[0].isdecimal():
            names[int(cells[0])] = cells[1]
    if not names:
        raise InputError("no line starts with a label's number and its name", "Write lines such as `17 CA1`", file=path)
    return names


def atlas_names(shape: Shape, atlas: Mapping[str, Any]) -> list[str]:
    """A name for each vertex of `shape`, in MNI305. `atlas` has an `image`, its `space`, and perhaps `names`."""
    volume = read_segmentation(atlas["image"]).showing([], "")
    voxels = np.argwhere(np.abs(volume.data) > 0)
    labels = volume.data[tuple(voxels.T)]
    if volume.data.ndim != 3 or len(labels) == 0 or np.abs(labels - np.round(labels)).max() > 0.01:
        raise InputError(
            "the atlas is no 3D volume of whole labels", "Give labels, not probabilities", file=atlas["image"]
        )
    names = read_names(Path(atlas["names"])) if "names" in atlas else {}
    inside = moved(shape.points - _DEPTH * vertex_normals(shape), _FROM_MNI305[atlas["space"]])
    distances, nearest = KDTree(moved(voxels, volume.affine), balanced_tree=False).query(inside)
    found = np.round(labels[nearest]).astype(int)
    return [
        names.get(label, f"label_{label}") if near else UNLABELLED
        for label, near in zip(found, distances <= _FARTHEST, strict=True)
    ]
