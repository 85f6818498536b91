"""Pieces, holes and orientation of triangle meshes and outlines."""

import numpy as np
from numpy.typing import NDArray

from longshape.core.shapes import Array, Indices, Shape


def bounds_region(shape: Shape) -> bool:
    """Whether the cells are of the kind that can enclose something: triangles in 3D, segments in 2D."""
    return len(shape.cells) > 0 and shape.cells.shape[1] == shape.dimension


def pieces(shape: Shape) -> Indices:
    """Number the connected pieces from 0; returns the piece of each cell.

    SciPy can do this, but importing it would add a third to the start-up of every subject's job.
    """
    root = np.arange(len(shape.points))
    while True:
        corners = root[shape.cells]
        lowest = corners.min(1, keepdims=True)
        if (corners == lowest).all():
            return np.unique(lowest[:, 0], return_inverse=True)[1]
        np.minimum.at(root, corners.ravel(), np.repeat(lowest, corners.shape[1]))
        while (root != (jumped := root[root])).any():
            root = jumped


def cell_normals(shape: Shape) -> Array:
    """Outward normals (m, d), each as long as its cell is large."""
    corners = shape.points[shape.cells]
    edge = corners[:, 1] - corners[:, 0]
    if shape.dimension == 2:
        return np.column_stack([edge[:, 1], -edge[:, 0]])
    return np.cross(edge, corners[:, 2] - corners[:, 0]) / 2


def piece_volumes(shape: Shape, piece: Indices) -> Array:
    """The signed volume of each piece; that of a cavity is negative."""
    corners = shape.points[shape.cells[:, 0]] - shape.points.mean(0)
    return np.bincount(piece, (corners * cell_normals(shape)).sum(1)) / shape.dimension


def is_closed(shape: Shape) -> bool:
    """Whether there is no boundary, and neighbouring cells agree on their orientation."""
    if shape.cells.shape[1] == 2:
        return np.array_equal(*np.sort(shape.cells, axis=0).T)
    start, end = shape.cells.astype(np.int64).ravel(), shape.cells[:, [1, 2, 0]].astype(np.int64).ravel()
    count = len(shape.points)
    return np.array_equal(np.sort(start * count + end), np.sort(end * count + start))


def handles(shape: Shape) -> int:
    """The number of tunnels through a closed triangle mesh, from its Euler characteristic."""
    euler = len(np.unique(shape.cells)) - len(shape.cells) // 2
    return max(0, int(pieces(shape).max()) + 1 - euler // 2)


def subset(shape: Shape, keep: NDArray[np.bool]) -> Shape:
    """The cells that `keep` selects, without the points that they do not use."""
    used, cells = np.unique(shape.cells[keep], return_inverse=True)
    return Shape(shape.points[used], cells.reshape(-1, shape.cells.shape[1]))


def moved(points: Array, matrix: Array) -> Array:
    """Apply a homogeneous matrix (d + 1, d + 1) to points (..., d)."""
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def transformed(shape: Shape, matrix: Array) -> Shape:
    """Move a shape; if the matrix mirrors it, its cells are reversed so that they still face the same side."""
    mirrors = np.linalg.det(matrix) < 0 and bounds_region(shape)
    return Shape(moved(shape.points, matrix), shape.cells[:, ::-1] if mirrors else shape.cells)
