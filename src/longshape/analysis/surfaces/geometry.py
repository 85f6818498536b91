"""Normals of meshes and outlines, and distances along them. Lengths are in the data's units; outward is positive."""

import numpy as np
from scipy.spatial import KDTree

from longshape.core.shapes import Array, Shape
from longshape.geometry.moments import has_normals as has_normals
from longshape.geometry.moments import vertex_normals as vertex_normals
from longshape.models.longitudinal import Model
from longshape.preprocess.topology import cell_normals

_CANDIDATES = 4


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _outward(shape: Shape) -> Array:
    return cell_normals(shape) * (-1 if shape.volume < 0 else 1)


def outward(shape: Shape, vectors: Array) -> Array:
    """The outward part (..., n) of `vectors` (..., n, d) at the vertices; their length where there is no outside."""
    return (vectors * vertex_normals(shape)).sum(-1) if has_normals(shape) else np.linalg.norm(vectors, axis=-1)


def offsets_to(points: Array, normals: Array, target: Shape) -> Array:
    """How far outside of `points` (n, d), whose outward `normals` are given, the surface `target` lies: (n,).

    It is a weighted mean of the distances to the planes of the nearest cells. Cells that face away hardly count, so
    that the far wall of a thin part is not taken for the near one.
    """
    centres, facing = target.points[target.cells].mean(1), _unit(_outward(target))
    distances, nearest = KDTree(centres).query(points, range(1, min(_CANDIDATES, len(centres)) + 1))
    heights = ((centres[nearest] - points[:, None]) * facing[nearest]).sum(-1)
    agreement = np.maximum((facing[nearest] * normals[:, None]).sum(-1), 1e-6)
    weights = agreement / (distances**2 + 1e-12)
    return (weights * heights).sum(1) / weights.sum(1)


def mean_course(model: Model, ages: Array) -> tuple[list[Shape], Array]:
    """The typical subject's shapes at `ages` (a,), and their velocities (a, n, d) per year."""
    step = 0.02 * model.onset_sd
    around = (np.asarray(ages, float) + np.array([[-step], [0], [step]])).ravel()
    before, now, after = np.split(model.points(model.typical(), around), 3)
    return [Shape(points, model.cells) for points in now], (after - before) / (2 * step)


def shifted(model: Model, sources: Array) -> list[Shape]:
    """The shapes at the reference age for each row of `sources` (m, q)."""
    parameters = np.tile(model.typical(), (len(sources), 1))
    parameters[:, model.layout.sources] = sources
    return [Shape(points, model.cells) for points in model.points(parameters, parameters[:, model.layout.onset])]
