"""Ready meshes and outlines, made fit for the model."""

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Indices, Shape
from longshape.preprocess import meshing, topology
from longshape.preprocess.decimation import simplify
from longshape.preprocess.meshing import Extracted


def repair(shape: Shape, triangles: int = 1000, fragments: float = 0.02, keep_points: bool = False) -> Extracted:
    """Weld, drop empty cells and specks, turn the cells outward, and decimate what has over twice `triangles`.

    With `keep_points` the points stay as they are, in number and order. Landmarks pass unchanged, and open sheets
    keep their side.
    """
    if np.ptp(shape.points, axis=0).max() == 0:
        raise InputError("all points of the shape coincide", "Export it again")
    if not topology.bounds_region(shape):
        return Extracted(shape)
    repairs = []
    if not keep_points:
        _, first, same = np.unique(shape.points, axis=0, return_index=True, return_inverse=True)
        shape = Shape(shape.points, first[same.ravel()][shape.cells])
    count = len(shape.cells)
    ordered = np.sort(shape.cells, axis=1)
    distinct = np.sort(np.unique(ordered, axis=0, return_index=True)[1])
    shape = Shape(shape.points, shape.cells[distinct[np.diff(ordered[distinct], axis=1).all(1)]])
    areas = np.linalg.norm(topology.cell_normals(shape), axis=1)
    if not areas.any():
        raise InputError("every cell of the shape is empty", "Export it again")
    solid = areas > 1e-9 * areas.mean()
    if not topology.is_closed(shape):  # in a closed mesh, a flat triangle seals a crack: it stays until the end
        shape, solid = _coherent(Shape(shape.points, shape.cells[solid])), solid[solid]
    closed = topology.is_closed(shape)
    if solid.sum() < count:
        repairs.append(f"{count - solid.sum()} empty or repeated cells removed")

    piece = topology.pieces(shape)
    volumes = topology.piece_volumes(shape, piece)
    inward = (volumes < 0) != _cavities(shape, piece) if closed else np.full(len(volumes), volumes.sum() < 0)
    if not closed and not _nearly_closed(shape):
        inward[:] = False  # a sheet or a curve has no inside
    if inward.any():
        shape = Shape(shape.points, np.where(inward[piece, None], shape.cells[:, ::-1], shape.cells))
        volumes = np.where(inward, -volumes, volumes)
        repairs.append("turned outward")
    share = float(1 - volumes.max() / volumes[volumes > 0].sum()) if closed and volumes.max() > 0 else 0.0
    if keep_points:
        return Extracted(Shape(shape.points, shape.cells[solid]), share, closed=closed, repairs=tuple(repairs))

    keep = (np.abs(volumes) >= min(fragments * volumes.sum(), volumes.max())) | (not closed)
    if not keep.all():
        repairs.append(f"{(~keep).sum()} specks or cavities left out")
    if shape.dimension == 3 and keep[piece].sum() > 2 * triangles:
        shape = topology.subset(shape, keep[piece])
        coarse = simplify(shape, triangles)
        shape = meshing.with_volume(coarse, shape.volume) if closed else coarse
    else:
        shape = topology.subset(shape, keep[piece] & solid)
    return Extracted(shape, share, closed=closed, repairs=tuple(repairs))


def _nearly_closed(shape: Shape) -> bool:
    """Whether an open mesh surrounds its centre but for small holes."""
    normals = topology.cell_normals(shape)
    cones = (normals * (shape.points[shape.cells[:, 0]] - shape.points.mean(0))).sum(1)
    holes = np.linalg.norm(normals.sum(0)) / np.linalg.norm(normals, axis=1).sum()
    return bool(shape.dimension == 3 and holes < 0.2 and abs(cones.sum()) > 0.5 * np.abs(cones).sum())


def _coherent(shape: Shape) -> Shape:
    """Reverse cells until neighbours agree, in each piece with most of its cells; branching edges are not crossed."""
    sides: dict[tuple[int, ...], list[tuple[int, bool]]] = {}
    for number, cell in enumerate(shape.cells.tolist()):
        for at, point in enumerate(cell):
            following = cell[(at + 1) % len(cell)]
            side, forward = ((point,), at == 0) if len(cell) == 2 else (sorted((point, following)), point < following)
            sides.setdefault(tuple(side), []).append((number, forward))
    neighbours: list[list[tuple[int, bool]]] = [[] for _ in shape.cells]
    for (one, one_way), (other, other_way) in (users for users in sides.values() if len(users) == 2):
        neighbours[one].append((other, one_way == other_way))
        neighbours[other].append((one, one_way == other_way))
    reverse, seen = np.zeros(len(shape.cells), dtype=bool), [False] * len(shape.cells)
    for start in range(len(seen)):
        if seen[start]:
            continue
        reached, seen[start] = [start], True
        for number in reached:
            for other, clash in neighbours[number]:
                if not seen[other]:
                    reverse[other], seen[other] = reverse[number] != clash, True
                    reached.append(other)
        reverse[reached] ^= reverse[reached].mean() > 0.5
    return Shape(shape.points, np.where(reverse[:, None], shape.cells[:, ::-1], shape.cells))


def _cavities(shape: Shape, piece: Indices) -> Indices:
    """For each piece of a closed shape, whether it lies inside an odd number of others (by winding numbers)."""
    first = np.unique(piece, return_index=True)[1]
    inside = np.zeros(len(first), dtype=bool)
    for number, cell in enumerate(first if len(first) > 1 else []):
        arms = shape.points[shape.cells] - shape.points[shape.cells[cell]].mean(0)
        arms /= np.maximum(np.linalg.norm(arms, axis=2, keepdims=True), 1e-30)
        cosines = (arms * np.roll(arms, 1, axis=1)).sum(2)
        angles = np.arctan2(np.linalg.det(arms), cosines[:, 0] if shape.dimension == 2 else 1 + cosines.sum(1))
        around = np.abs(np.bincount(piece, angles)) > np.pi
        inside[number] = (around.sum() - around[number]) % 2
    return inside
