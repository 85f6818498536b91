"""Meshes, outlines and landmarks on disk. Each library is imported when a file first needs it."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.io import landmarks, polydata, surfaces
from longshape.io.atomic import atomic_file
from longshape.io.frames import mesh_frame
from longshape.io.limits import MAX_SHAPE_BYTES, check_counts, read_bytes
from longshape.io.volumes import CONVERT, is_volume

FREESURFER_SUFFIXES = ("", ".surf", ".srf", ".fs", ".white", ".pial")


def read_shape(path: str | PathLike[str], image: str | PathLike[str] | None = None) -> Shape:
    """Read a shape, with its points in the file's order; one whose z is all zero is 2D.

    The suffix tells the format: .vtk, .vtp, .vtu, .ply, .obj, .stl, .gii, or a list of points (.csv, .tsv, .txt, .xyz,
    .fcsv, .mrk.json). FreeSurfer surfaces may have any name. A flat, filled polygon becomes its outline.

    Points come in scanner RAS and mm where the file names its frame, else as stored. A mesh of FSL FIRST needs the
    `image` that it was made from.
    """
    path = Path(path)
    if is_volume(path):
        remedy = "Give meshes, or let the workflow make them from label volumes (docs/preprocessing.md)"
        raise InputError("this is a volume, not a shape", remedy, file=path)
    content, suffix = read_bytes(path, MAX_SHAPE_BYTES, "shape file"), path.suffix.lower()
    if content.startswith(surfaces.FREESURFER_MAGICS):
        points, cells = surfaces.read_freesurfer(path, content)
    elif surfaces.is_freesurfer_text(content):
        points, cells = surfaces.read_freesurfer_text(path, content)
    elif suffix in polydata.READERS:
        points, cells = _read_mesh(path, content, image)
    elif suffix == ".gii":
        points, cells = surfaces.read_gifti(path, content)
    elif suffix in landmarks.SUFFIXES:
        points, cells = landmarks.read_points(path, content), np.empty((0, 3), dtype=np.int64)
    else:
        known = ", ".join([*polydata.READERS, ".gii", *landmarks.SUFFIXES])
        remedy = f"Use a FreeSurfer surface or one of {known}. Or is it a volume? {CONVERT}"
        raise InputError("unknown shape format", remedy, file=path)
    return _checked(path, points, cells)


def _read_mesh(path: Path, content: bytes, image: str | PathLike[str] | None) -> tuple[Array, Indices]:
    if b"DATASET STRUCTURED_POINTS" in content[:1024].upper():
        raise InputError("this VTK file holds a volume, not a mesh", CONVERT, file=path)
    frame = mesh_frame(path, content, image)
    points, cells = polydata.read_polydata(path, content)
    if frame is None:
        return points, cells
    mirrors = np.linalg.det(frame) < 0
    return points @ frame[:3, :3].T + frame[:3, 3], np.ascontiguousarray(cells[:, ::-1]) if mirrors else cells


def _checked(path: Path, points: Array, cells: Indices) -> Shape:
    check_counts(path, len(points), len(cells))
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) == 0 or cells.ndim != 2:
        raise InputError("the file holds no 2D or 3D points", "Export the shape again", file=path)
    if not np.isfinite(points).all():
        row = np.flatnonzero(~np.isfinite(points).all(1))[0] + 1
        raise InputError(f"point {row} has a missing or infinite coordinate", "Correct it", file=path)
    if len(cells) and (cells.min() < 0 or cells.max() >= len(points)):
        raise InputError("a cell refers to a point that the file lacks", "Export the shape again", file=path)
    if not points[:, 2:].any():
        points = np.ascontiguousarray(points[:, :2])
        if len(cells) and cells.shape[1] == 3:
            edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
            _, first, uses = np.unique(np.sort(edges, axis=1), axis=0, return_index=True, return_counts=True)
            cells = edges[np.sort(first[uses == 1])]
    return Shape(points, cells if len(cells) else np.empty((0, points.shape[1]), dtype=np.int64))


def write_shape(path: str | PathLike[str], shape: Shape, point_data: Mapping[str, ArrayLike] | None = None) -> None:
    """Write a shape in the format of the suffix, whole or not at all; 2D shapes get z = 0.

    Parameters
    ----------
    path : .vtk or .vtp for any shape; for triangle meshes also .gii, .ply, .obj, .stl, or a FreeSurfer surface (.surf,
        no suffix, or a name that starts with `lh.` or `rh.`). Only .vtk and .vtp keep double precision.
    point_data : named scalars (n,) or vectors (n, d). They are stored in .vtk, .vtp and .gii. A FreeSurfer surface
        gets an overlay `<path>.<name>` for each scalar, and for the length of each vector.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    data = {name: _in_space(np.asarray(values, dtype=float)) for name, values in (point_data or {}).items()}
    if any(len(values) != len(shape.points) for values in data.values()):
        raise ValueError("point_data needs one row for each point")
    shape = shape.moved_to(_in_space(np.asarray(shape.points, dtype=float)))
    known = suffix in (".vtk", ".vtp", ".gii", ".ply", ".obj", ".stl")
    if not (known or suffix in FREESURFER_SUFFIXES or path.name.startswith(("lh.", "rh."))):
        raise InputError("unknown shape format", "Use .vtk, .vtp, .gii, .ply, .obj, .stl or .surf", file=path)
    if suffix not in (".vtk", ".vtp") and (len(shape.cells) == 0 or shape.cells.shape[1] != 3):
        raise InputError("this format holds triangle meshes only", "Use .vtk or .vtp", file=path)
    with atomic_file(path) as scratch:
        if suffix == ".vtk":
            polydata.write_legacy(scratch, shape, data)
        elif suffix == ".gii":
            surfaces.write_gifti(scratch, shape, data)
        elif known:
            polydata.write_polydata(scratch, shape, data)
        else:
            from nibabel.freesurfer import write_morph_data

            surfaces.write_freesurfer(scratch, shape)
            for name, values in data.items():
                with atomic_file(path.with_name(f"{path.name}.{name}")) as overlay:
                    scalars = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
                    write_morph_data(overlay, scalars, len(shape.cells))


def _in_space(values: Array) -> Array:
    """Give 2D points and vectors a third coordinate."""
    flat = values.ndim == 2 and values.shape[1] == 2
    return np.ascontiguousarray(np.pad(values, [(0, 0), (0, 1)]) if flat else values)
