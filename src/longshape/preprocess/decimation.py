"""Fewer triangles on the same surface, with the same pieces and tunnels.

fast-simplification is over ten times as quick as pymeshlab, but pinches a surface shut where it is thinner than a
triangle. Such places are found afterwards, kept from a second attempt, and left to pymeshlab.
"""

from typing import Any

import numpy as np

from longshape.core.errors import InputError, LongshapeError
from longshape.core.shapes import Array, Shape
from longshape.preprocess import topology

ATTEMPTS = 4
# fast-simplification raises a limit on the error in 100 steps, to 1e-9 × step ** POWER. In units that make an edge
# EDGE long, no step is idle and none is coarse.
POWER, EDGE = 4, 0.01


def decimate(shape: Shape, triangles: int) -> Shape:
    """Collapse the edges of a closed mesh with even triangles, such as marching cubes give, down to `triangles`."""
    spared = np.zeros(len(shape.cells), dtype=bool)
    for _ in range(ATTEMPTS):
        coarse = _collapse(shape, triangles, spared)
        pinched = coarse.points[topology.pinches(coarse)]
        if len(pinched) == 0:
            if topology.is_closed(coarse) and topology.euler(coarse) == topology.euler(shape):
                shape = coarse
            break
        reach = _edge_length(coarse)
        near = np.any([((shape.points - point) ** 2).sum(1) < reach**2 for point in pinched], axis=0)
        spared |= near[shape.cells].any(1)
    return simplify(shape, triangles) if len(shape.cells) > triangles else shape


def _edge_length(shape: Shape) -> float:
    edges = shape.points.take(shape.cells[:, 0], 0) - shape.points.take(shape.cells[:, 1], 0)
    return float(np.sqrt((edges**2).sum() / len(edges)))


def _collapse(shape: Shape, triangles: int, spared: Array) -> Shape:
    """Reduce the cells that are not `spared` to about `triangles`, with no regard for topology."""
    import fast_simplification

    if (~spared).sum() <= triangles:
        return shape
    scale = EDGE / _edge_length(shape)
    points = scale * (shape.points - (centre := shape.points.mean(0)))
    kept = shape.cells[spared]
    left, cells = fast_simplification.simplify(
        points, shape.cells[~spared], target_count=triangles + len(kept) // 4, agg=POWER, preserve_border=True
    )
    if len(kept):  # the border has not moved, so equal points sew the two parts together
        corners = np.vstack([left[cells.ravel()], points[kept.ravel()]])
        left, cells = np.unique(corners, axis=0, return_inverse=True)
    return Shape(left / scale + centre, cells.reshape(-1, 3).astype(np.int64))


def mesh_set(shape: Shape) -> Any:
    """A pymeshlab MeshSet that holds a triangle mesh."""
    try:
        import pymeshlab

        meshes = pymeshlab.MeshSet()
        meshes.meshing_decimation_quadric_edge_collapse  # noqa: B018 (absent if its plugin did not load)
    except (ImportError, AttributeError) as error:
        raise LongshapeError(f"pymeshlab does not load ({error}). Install libgl1 and libopengl0.") from error
    meshes.add_mesh(pymeshlab.Mesh(shape.points, np.ascontiguousarray(shape.cells, dtype=np.int32)))
    return meshes


def simplify(shape: Shape, triangles: int) -> Shape:
    """Collapse the edges of any mesh down to `triangles` with pymeshlab, which keeps its topology and boundary."""
    centre = shape.points.mean(0)
    meshes = mesh_set(shape.moved_to(shape.points - centre))
    from pymeshlab import PyMeshLabException  # it has loaded by now

    try:
        meshes.meshing_decimation_quadric_edge_collapse(
            targetfacenum=triangles, qualitythr=0.5, preservetopology=True, preservenormal=True, preserveboundary=True
        )
    except PyMeshLabException as error:
        raise InputError(f"cannot simplify the mesh ({' '.join(str(error).split())})", "Check its source") from error
    mesh = meshes.current_mesh()
    mesh.compact()
    return Shape(mesh.vertex_matrix() + centre, mesh.face_matrix().astype(np.int64))
