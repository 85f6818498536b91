"""Surfaces in the formats of neuroimaging, through nibabel: GIFTI and FreeSurfer's."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.io.limits import check_counts, numeric_text

FREESURFER_MAGIC = b"\xff\xff\xfe"  # triangles
_QUAD_POINT_BYTES = {b"\xff\xff\xff": 6, b"\xff\xff\xfd": 12}  # quadrangles, on points of integers or of floats
FREESURFER_MAGICS = (FREESURFER_MAGIC, *_QUAD_POINT_BYTES)
_IN_SCANNER_RAS = b"\0\0\0\2\0\0\0\1"  # the tag that `mris_convert --to-scanner` sets
_UNKNOWN, _SCANNER = 0, 1  # NIfTI's codes for frames
LIA = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # columns: the voxel axes of a conformed volume, in RAS


def read_gifti(path: Path, content: bytes) -> tuple[Array, Indices]:
    """Points (n, 3), moved to scanner RAS if the file shows the way, and triangles."""
    from nibabel.gifti import GiftiImage

    check_counts(path, cells=max(map(int, re.findall(rb'Dim\d="(\d+)"', content)), default=0))
    try:
        image = GiftiImage.from_bytes(content)
        points, triangles = (image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle"))
        moved = _gifti_in_scanner_ras(points[0]) if points else None
    except Exception as error:  # the XML parser, zlib and nibabel each raise their own
        raise InputError(f"cannot read the GIFTI file ({error})", "Export it again", file=path) from error
    if moved is None:
        raise InputError("the GIFTI file holds no surface", "Give the .surf.gii file", file=path)
    cells = triangles[0].data if triangles else np.empty((0, 3))
    return moved, np.array(cells, dtype=np.int64)


def _gifti_in_scanner_ras(array: Any) -> Array:
    """FreeSurfer 7.4 and later give the matrix from tkr RAS, and earlier versions only the volume's geometry.

    Programs that have moved the points say so by naming their frame, or by setting the volume's centre to zero.
    """
    points, frame, meta = np.array(array.data, dtype=float), array.coordsys, array.meta

    def vector(name: str, default: Any) -> Array:
        return np.array([meta.get(f"VolGeom{name}_{axis}", default[at]) for at, axis in enumerate("RAS")], dtype=float)

    centre = vector("C", [0, 0, 0])
    if (frame is not None and frame.dataspace != _UNKNOWN) or ("VolGeomC_R" in meta and not centre.any()):
        return points
    if frame is not None and frame.xformspace == _SCANNER:
        matrix = np.reshape(frame.xform, (4, 4))
        return points @ matrix[:3, :3].T + matrix[:3, 3]
    if not centre.any():
        return points
    return _from_tkr(points, [vector(name, default) for name, default in zip("XYZ", LIA.T, strict=True)], centre)


def _from_tkr(points: Array, axes: list[Array], centre: Array) -> Array:
    return points @ (np.column_stack(axes) @ LIA.T).T + centre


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

    end = _end_of_cells(path, content)
    try:
        points, triangles = read_geometry(path)
        footer = content[end:]
        if re.search(rb"valid *= *1", footer) and not footer.startswith(_IN_SCANNER_RAS):
            fields = dict(re.findall(rb"\n([xyzc])ras *=(.*)", footer)[:4])
            *axes, centre = (np.array(fields[key].split(), dtype=float) for key in (b"x", b"y", b"z", b"c"))
            points = _from_tkr(points, axes, centre)
    except (ValueError, OSError, LookupError) as error:
        raise InputError(f"cannot read the FreeSurfer surface ({error})", "Copy it again", file=path) from error
    return np.array(points, dtype=float), triangles.astype(np.int64)


def _end_of_cells(path: Path, content: bytes) -> int:
    """Where the footer starts. nibabel reads none after quadrangles, and only some after triangles."""
    if content.startswith(FREESURFER_MAGIC):
        start = content.find(b"\n\n") + 2
        points, cells = (int.from_bytes(content[at : at + 4], "big") for at in (start, start + 4))
        end = start + 8 + 12 * (points + cells)
    elif len(content) == 15 + 4 * int.from_bytes(content[3:7], "big"):
        remedy = "Give a surface, such as lh.white"
        raise InputError("this FreeSurfer file holds a value for each point, not a surface", remedy, file=path)
    else:
        points, cells = (int.from_bytes(content[at : at + 3], "big") for at in (3, 6))
        end = 9 + _QUAD_POINT_BYTES[content[:3]] * points + 12 * cells
    check_counts(path, points, cells)
    return end


def is_freesurfer_text(content: bytes) -> bool:
    return numeric_text(content[:64]).lstrip().lower().startswith("#!ascii version")


def read_freesurfer_text(path: Path, content: bytes) -> tuple[Array, Indices]:
    """Points (n, 3) and triangles of an ASCII surface, as stored: the format does not describe its volume."""
    rows = [words for line in numeric_text(content).strip().split("\n")[1:] if (words := line.split())]
    try:
        count, cells = map(int, rows[0])
        check_counts(path, count, cells)
        if len(rows) != 1 + count + cells:
            raise ValueError(f"{len(rows) - 1} lines for {count} points and {cells} triangles")
        points = np.array([row[:3] for row in rows[1 : 1 + count]], dtype=float)
        return points, np.array([row[:3] for row in rows[1 + count :]], dtype=np.int64).reshape(cells, 3)
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"cannot read the FreeSurfer surface ({error})", "Copy it again", file=path) from error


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
