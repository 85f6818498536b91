"""Surfaces in the formats of neuroimaging, through nibabel: GIFTI and FreeSurfer's."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.io.limits import check_counts

FREESURFER_MAGIC = b"\xff\xff\xfe"
LIA = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # columns: the voxel axes of a conformed volume, in RAS


def read_gifti(path: Path, content: bytes) -> tuple[Array, Indices]:
    """Points (n, 3) as stored, and triangles."""
    from nibabel.gifti import GiftiImage

    check_counts(path, cells=max(map(int, re.findall(rb'Dim\d="(\d+)"', content)), default=0))
    try:
        image = GiftiImage.from_bytes(content)
        points, triangles = (image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle"))
    except Exception as error:  # the XML parser, zlib and nibabel each raise their own
        raise InputError(f"cannot read the GIFTI file ({error})", "Export it again", file=path) from error
    if not points:
        raise InputError("the GIFTI file holds no surface", "Give the .surf.gii file", file=path)
    cells = triangles[0].data if triangles else np.empty((0, 3))
    return np.array(points[0].data, dtype=float), np.array(cells, dtype=np.int64)


def write_gifti(path: Path, shape: Shape, point_data: Mapping[str, Array]) -> None:
    from nibabel.gifti import GiftiDataArray, GiftiImage

    arrays = [
        GiftiDataArray(shape.points.astype(np.float32), "pointset"),
        GiftiDataArray(shape.cells.astype(np.int32), "triangle"),
    ]
    for name, values in point_data.items():
        intent = "shape" if values.ndim == 1 else "vector"
        arrays.append(GiftiDataArray(values.astype(np.float32), intent, meta={"Name": name}))
    path.write_bytes(GiftiImage(darrays=arrays).to_bytes())


def read_freesurfer(path: Path, content: bytes) -> tuple[Array, Indices]:
    """Points (n, 3), moved from tkr RAS to scanner RAS if the file describes its volume, and triangles."""
    from nibabel.freesurfer import read_geometry

    start = content.find(b"\n\n") + 2
    check_counts(path, *(int.from_bytes(content[at : at + 4], "big") for at in (start, start + 4)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a missing volume description is ordinary
            points, triangles, volume = read_geometry(path, read_metadata=True)
    except (ValueError, OSError, IndexError) as error:
        raise InputError(f"cannot read the FreeSurfer surface ({error})", "Copy it again", file=path) from error
    if str(volume.get("valid", "")).startswith("1") and list(volume["head"]) != [2, 1, 20]:  # 1: scanner RAS already
        axes = np.column_stack([volume[axis] for axis in ("xras", "yras", "zras")])
        points = points @ (axes @ LIA.T).T + volume["cras"]
    return np.array(points, dtype=float), triangles.astype(np.int64)


def write_freesurfer(path: Path, shape: Shape) -> None:
    """Write a surface whose tkr and scanner coordinates agree."""
    from nibabel.freesurfer import write_geometry

    volume = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "none",
        "volume": [256] * 3,
        "voxelsize": [1.0] * 3,
        **dict(zip(("xras", "yras", "zras"), LIA.T, strict=True)),
        "cras": [0.0] * 3,
    }
    write_geometry(path, shape.points, shape.cells, create_stamp="created by longshape", volume_info=volume)
