"""From labelled voxels to a smooth, closed, outward mesh that has exactly their volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.io.volumes import Volume
from longshape.preprocess import topology
from longshape.preprocess.decimation import decimate, simplify

LEVEL = 0.49  # below a half, so that voxels which share an edge are joined and no cube is ambiguous
SMALLEST_PIECE = 1.0  # voxels of enclosed volume; a lone voxel encloses a sixth
TAUBIN = 0.5, -0.53
BLOCK = 2**18  # voxels searched at a time, to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Extracted:
    """A visit's shape in its own frame, with what was noticed on the way.

    Attributes
    ----------
    fragments : the share of the volume that lay outside the largest piece.
    border : whether the label reaches the edge of the image.
    rightward : the direction (d,) that the labels call right: from the left twin to the right one.
    repairs : what was changed, in words.
    """

    shape: Shape
    fragments: float = 0.0
    border: bool = False
    closed: bool = True
    rightward: Array | None = None
    repairs: tuple[str, ...] = ()


def find_voxels(volume: Volume, labels: Sequence[int]) -> NDArray[np.intp]:
    """The indices (n, d) of the voxels that have one of `labels`, or with no labels of all that are not 0."""
    data = volume.data
    order: Any = "F" if data.flags.f_contiguous else "C"
    values, found = data.ravel(order), []
    for start in range(0, len(values), BLOCK):
        block = values[start : start + BLOCK]
        if not labels:
            tests = [np.abs(block) > 0]
        elif data.dtype.kind == "f":
            tests = [(block > label - 0.5) & (block < label + 0.5) for label in labels]
        else:
            tests = [block == label for label in labels]
        found.append(start + np.flatnonzero(reduce(np.logical_or, tests)))
    return np.column_stack(np.unravel_index(np.concatenate(found), data.shape, order))


def mesh_labels(
    volume: Volume,
    labels: Sequence[int],
    triangles: int = 1000,
    smoothing: int = 10,
    fragments: float = 0.02,
    decimation: str = "fast",
) -> Extracted:
    """Mesh a union of labels, in scanner RAS. A 2D image gives an outline of at most `triangles` / 5 segments.

    Pieces and cavities below the share `fragments` of the volume get no surface, but every voxel counts in the volume:
    a speck that breaks off between two visits causes no jump. `decimation` is "fast" or "pymeshlab".
    """
    voxels = find_voxels(volume, labels)
    _check_labels(volume, labels, voxels)
    low, high = np.array([(axis.min(), axis.max()) for axis in voxels.T]).T
    corner = low - 1
    mask = np.zeros(high - corner + 2, dtype=np.float32)
    mask[tuple((voxels - corner).T)] = 1
    raw = _contour(mask)

    piece = topology.pieces(raw)
    volumes = topology.piece_volumes(raw, piece)
    keep = np.abs(volumes) >= min(max(fragments * volumes.sum(), SMALLEST_PIECE), volumes.max())
    shape = raw if keep.all() else topology.subset(raw, keep[piece])
    shape = topology.transformed(shape.moved_to(shape.points + corner), volume.affine)
    target = len(voxels) * abs(np.linalg.det(volume.affine))
    if shape.dimension == 3:
        shape = smoothed(shape, smoothing)
        if len(shape.cells) > triangles:
            shape = decimate(shape, triangles) if decimation == "fast" else simplify(shape, triangles)
    else:
        shape = _simplify_outline(shape, triangles // 5, smoothing)
    return Extracted(
        with_volume(shape, target),
        fragments=float(1 - volumes.max() / volumes[volumes > 0].sum()),
        border=bool((low == 0).any() or (high + 1 == volume.data.shape).any()),
        repairs=(f"{(~keep).sum()} specks or cavities left out",) * (not keep.all()),
    )


def _check_labels(volume: Volume, labels: Sequence[int], voxels: NDArray[np.intp]) -> None:
    if len(voxels) == 0:
        present = [f"{value:g}" for value in np.unique(volume.data) if value]
        listed = ", ".join(present[:20]) + ", …" * (len(present) > 20) or "only zeros"
        wanted = f"label {' or '.join(map(str, labels))}" if labels else "a label"
        raise InputError(f"no voxel has {wanted} (found: {listed})", "Check the segmentation, or the config's `labels`")
    values = volume.data[tuple(voxels.T)]
    if values.dtype.kind == "f" and np.abs(values - np.round(values)).max() > 0.01:
        remedy = "Give a label volume, resampled with nearest-neighbour interpolation if at all"
        raise InputError("the voxel values are not whole numbers", remedy)


def _contour(mask: NDArray[np.float32]) -> Shape:
    """The outward boundary of a padded mask, in voxel indices."""
    if mask.ndim == 3:
        from skimage.measure import marching_cubes

        points, cells = marching_cubes(mask, LEVEL)[:2]
        return Shape(points.astype(float), cells[:, ::-1].astype(np.int64, order="C"))  # they come facing inward
    from skimage.measure import find_contours

    shape = Shape(*_join([loop[:-1] for loop in find_contours(mask, LEVEL)]))
    return shape if shape.volume > 0 else Shape(shape.points, shape.cells[:, ::-1])


def _join(loops: Sequence[Array]) -> tuple[Array, NDArray[np.intp]]:
    numbers = np.split(np.arange(sum(map(len, loops))), np.cumsum([len(loop) for loop in loops])[:-1])
    return np.vstack(loops), np.vstack([np.column_stack([ring, np.roll(ring, -1)]) for ring in numbers])


def _simplify_outline(shape: Shape, segments: int, smoothing: int) -> Shape:
    """Smooth loops whose points are in order, and space their points evenly."""
    piece, loops = topology.pieces(shape), []
    for number in range(piece.max() + 1):
        loop = shape.points[np.unique(shape.cells[piece == number])]
        for factor in TAUBIN * smoothing:
            loop = loop + factor * ((np.roll(loop, 1, 0) + np.roll(loop, -1, 0)) / 2 - loop)
        closed = np.vstack([loop, loop[:1]])
        along = np.r_[0, np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()]
        count = min(len(loop), max(8, segments * len(loop) // len(piece)))
        stops = np.linspace(0, along[-1], count, endpoint=False)
        loops.append(np.column_stack([np.interp(stops, along, coordinate) for coordinate in closed.T]))
    points, cells = _join(loops)
    result = Shape(points, cells)
    return result if result.volume > 0 else Shape(points, cells[:, ::-1])


def smoothed(shape: Shape, steps: int) -> Shape:
    """Smooth a closed triangle mesh without shrinking it (Taubin)."""
    from scipy.sparse import coo_array

    start, end = (ends.astype(np.int32) for ends in topology.edges(shape))
    points = shape.points
    average = coo_array((1 / np.bincount(start)[start], (start, end)), shape=(len(points),) * 2).tocsr()
    for factor in TAUBIN * steps:
        points = points + factor * (average @ points - points)
    return shape.moved_to(points)


def with_volume(shape: Shape, volume: float) -> Shape:
    """Move a closed surface evenly along its normals until it encloses `volume`."""
    for _ in range(30):
        normals = topology.cell_normals(shape) / shape.dimension
        missing = volume - np.vdot(shape.points.take(shape.cells[:, 0], 0) - shape.points[0], normals)
        if abs(missing) < 1e-9 * volume:
            return shape
        shares = np.repeat(normals.T, shape.dimension, axis=1)
        gradient = np.column_stack([np.bincount(shape.cells.ravel(), share, len(shape.points)) for share in shares])
        areas = np.linalg.norm(gradient, axis=1, keepdims=True)
        size = volume ** (1 / shape.dimension)
        step = np.clip(missing / max(areas.sum(), 1e-12), -size / 10, size / 10)
        shape = shape.moved_to(shape.points + step * gradient / np.maximum(areas, 1e-12))
    raise InputError("the structure is too small or too thin to mesh", "Check the segmentation")
