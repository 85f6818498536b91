"""Pieces, holes and orientation of triangle meshes and outlines."""

import numpy as np
from numpy.typing import NDArray

from longshape.core.shapes import Array, Indices, Shape


def bounds_region(shape: Shape) -> bool:
    """Whether the cells are of the kind that can enclose something: triangles in 3D, segments in 2D."""
    return len(shape.cells) > 0 and shape.cells.shape[1] == shape.dimension


def pieces(shape: Shape) -> Indices:
    """Number the connected pieces from 0; returns the piece of each cell."""
    return _components(shape.cells, len(shape.points))


def _components(groups: Indices, count: int) -> Indices:
    """For rows of `groups` (m, k) that each join some of `count` things, the number of each row's component."""
    root, columns = np.arange(count), np.ascontiguousarray(groups.T)
    while columns.size:
        members = root[columns]
        lowest = members.min(0)
        apart = (members != lowest).any(0)
        columns, members, lowest = columns[:, apart], members[:, apart], lowest[apart]
        for member in members:
            np.minimum.at(root, member, lowest)
        while (root != (jumped := root[root])).any():
            root = jumped
    return _renumbered(root[groups[:, 0]], count)[1]


def _renumbered(numbers: Indices, count: int) -> tuple[NDArray[np.bool], Indices]:
    """Which of `count` numbers occur, and `numbers` with the gaps between those closed."""
    used = np.zeros(count, dtype=bool)
    used[numbers] = True
    return used, (used.cumsum() - 1)[numbers]


def cell_normals(shape: Shape) -> Array:
    """Outward normals (m, d), each as long as its cell is large."""
    corners = shape.points.take(shape.cells.T, 0)
    edge = (corners[1] - corners[0]).T
    if shape.dimension == 2:
        return np.column_stack([edge[1], -edge[0]])
    other = (corners[2] - corners[0]).T
    return np.column_stack([edge[i] * other[j] - edge[j] * other[i] for i, j in ((1, 2), (2, 0), (0, 1))]) / 2


def piece_volumes(shape: Shape, piece: Indices) -> Array:
    """The signed volume of each piece; that of a cavity is negative."""
    corners = shape.points.take(shape.cells[:, 0], 0) - shape.points.mean(0)
    return np.bincount(piece, np.einsum("ij,ij->i", corners, cell_normals(shape))) / shape.dimension


def edges(shape: Shape) -> tuple[Indices, Indices]:
    """The points (3 m,) at which each triangle's sides start, and those at which they end."""
    return shape.cells.astype(np.int64).ravel(), shape.cells[:, [1, 2, 0]].astype(np.int64).ravel()


def is_closed(shape: Shape) -> bool:
    """Whether there is no boundary, and neighbouring cells agree on their orientation."""
    if shape.cells.shape[1] == 2:
        return np.array_equal(*np.sort(shape.cells, axis=0).T)
    start, end = edges(shape)
    count = len(shape.points)
    return np.array_equal(np.sort(start * count + end), np.sort(end * count + start))


def pinches(shape: Shape) -> Indices:
    """The points at which a closed triangle mesh is no surface: their triangles are not one fan of three or more."""
    start, end = edges(shape)
    count = len(shape.points)
    forward, backward = start * count + end, end * count + start
    order = np.argsort(forward)
    repeated = order[1:][np.diff(forward[order]) == 0]
    opposite = order[np.searchsorted(forward[order], backward).clip(max=len(order) - 1)]
    following = opposite - opposite % 3 + (opposite + 1) % 3  # the next side that starts at the same point
    fan = _components(np.column_stack([np.arange(len(start)), following]), len(start))
    owner = np.zeros(fan.max() + 1, dtype=np.int64)
    owner[fan] = start
    faulty = (np.bincount(owner, minlength=count) != 1) | (np.bincount(start, minlength=count) < 3)
    faulty[start[repeated]] = True
    return np.flatnonzero(faulty)


def euler(shape: Shape) -> int:
    """The Euler characteristic of a closed triangle mesh: 2 for each piece, less 2 for each tunnel."""
    return int(np.count_nonzero(np.bincount(shape.cells.ravel()))) - len(shape.cells) // 2


def handles(shape: Shape) -> int:
    """The number of tunnels through a closed triangle mesh."""
    return max(0, int(pieces(shape).max()) + 1 - euler(shape) // 2)


def subset(shape: Shape, keep: NDArray[np.bool]) -> Shape:
    """The cells that `keep` selects, without the points that they do not use."""
    used, cells = _renumbered(shape.cells.compress(keep, 0), len(shape.points))
    return Shape(shape.points.compress(used, 0), cells)


def moved(points: Array, matrix: Array) -> Array:
    """Apply a homogeneous matrix (d + 1, d + 1) to points (..., d)."""
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def transformed(shape: Shape, matrix: Array) -> Shape:
    """Move a shape; if the matrix mirrors it, its cells are reversed so that they still face the same side."""
    mirrors = np.linalg.det(matrix) < 0 and bounds_region(shape)
    return Shape(moved(shape.points, matrix), shape.cells[:, ::-1] if mirrors else shape.cells)
