"""Family-wise p-values of a map, by threshold-free cluster enhancement and sign flips of whole subjects.

    TFCE_j = ∫₀^|z_j| A_j(h) h² dh

where A_j(h) is the area of the connected vertices around j whose z passes h with j's sign (Smith and Nichols 2009, with
the exponents for surfaces). An estimate is a sum of subjects' scores u_i. Under the null hypothesis

    z* = Σ_i ± u_i / √(Σ_i u_i²)

is distributed about as z, the `score_statistics`, is; a subject has one random sign for all vertices
(Guillaume and Nichols 2015).
"""

import numpy as np
from numpy.typing import ArrayLike

from longshape.analysis.surfaces.mesh import neighbours, vertex_areas
from longshape.core.shapes import Array, Indices, Shape
from longshape.kernels.compiler import kernel

_BLOCK = 125  # resamples at once
_ENOUGH = 100  # resamples above the map's peak


@kernel
def _enhance(maps: Array, orders: Indices, areas: Array, starts: Indices, adjacent: Indices, out: Array) -> None:
    """Exactly: vertices are added from the highest down, and each becomes the parent of the clusters that it joins."""
    count = maps.shape[1]
    parent, root, extent = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    for row in range(len(maps)):
        z = maps[row]
        root[:] = -1
        for vertex in orders[row]:
            parent[vertex], root[vertex], extent[vertex] = -1, vertex, areas[vertex]
            for edge in range(starts[vertex], starts[vertex + 1]):
                other = adjacent[edge]
                if root[other] < 0 or z[other] * z[vertex] <= 0:
                    continue
                while root[other] != other:
                    above = root[root[other]]
                    root[other] = above
                    other = above
                if other != vertex:
                    parent[other], root[other] = vertex, vertex
                    extent[vertex] += extent[other]
        for vertex in orders[row][::-1]:
            out[row, vertex] = extent[vertex] * z[vertex] ** 3 / 3
            lower = parent[vertex]
            if lower >= 0:
                out[row, vertex] += out[row, lower] - extent[vertex] * z[lower] ** 3 / 3


def enhance(shape: Shape, maps: Array) -> Array:
    """The signed TFCE (k, n) of finite `maps` (k, n) on `shape`."""
    maps, edges = np.ascontiguousarray(maps, float), neighbours(shape)
    starts, adjacent = edges.indptr.astype(np.int64), edges.indices.astype(np.int64)
    _enhance(maps, np.argsort(-np.abs(maps), axis=1), vertex_areas(shape), starts, adjacent, out := np.empty_like(maps))
    return out


def score_statistics(t: Array, freedom: Array) -> Array:
    """Student's `t` as the sum of `freedom` + 1 scores over their root sum of squares, which is the form of z*."""
    return np.nan_to_num(t * np.sqrt((freedom + 1) / (freedom + t**2)))


def corrected_p(shape: Shape, z: Array, scores: Array, resamples: int, rng: np.random.Generator) -> Array:
    """The chance (n,) of a TFCE as large as that of `z` (n,) anywhere on `shape`, given subjects' `scores` (s, n).

    Resampling ends early once every p is known to a tenth of itself and is above 0.1 (Besag and Clifford 1991).
    """
    scores = np.nan_to_num(scores)
    scores = (scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)).astype(np.float32)
    observed, largest = np.abs(enhance(shape, z[None])[0]) * (1 - 1e-6), np.empty(0)
    for start in range(0, resamples, _BLOCK):
        signs = rng.choice(np.array([-1, 1], np.float32), (min(_BLOCK, resamples - start), len(scores)))
        largest = np.r_[largest, np.abs(enhance(shape, signs @ scores)).max(1)]
        if (largest >= observed.max()).sum() > max(_ENOUGH, len(largest) / 10):
            break
    return (1 + len(largest) - np.searchsorted(np.sort(largest), observed)) / (1 + len(largest))


def holm(p: ArrayLike) -> Array:
    """Family-wise p-values (n,) where there are no scores to flip; they hold under any correlation (Holm 1979)."""
    values = np.nan_to_num(np.asarray(p, float), nan=1)
    order = np.argsort(values)
    return np.minimum(np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)), 1)[np.argsort(order)]
