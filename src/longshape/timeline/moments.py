"""A shape as a few numbers that need no template, and a shape moved until it has given numbers.

A mesh or outline gives its log volume (area in 2D), its centroid, and its central moments of degrees 2 and 3, which are
scaled to be free of size. Landmarks give their log radius, their centre, and their places about it in radii.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from longshape.core.shapes import Array, Indices, Shape
from longshape.geometry.moments import vertex_normals

# Rules that are exact to degree 3 on a segment and on a triangle: barycentric nodes and their weights.
_GAUSS = 0.5 + np.array([[-1, 1], [1, -1]]) / np.sqrt(12)
_RULES = {
    2: (_GAUSS, np.full(2, 0.5)),
    3: (np.vstack([np.full(3, 1 / 3), 0.2 + 0.4 * np.eye(3)]), np.array([-27, 25, 25, 25]) / 48),
}


def is_solid(shape: Shape) -> bool:
    return bool(np.isfinite(volume := shape.volume) and volume != 0)


def describe(shape: Shape) -> Array:
    """(1 + d + m,): log size, the centre in the shape's own frame, then the m numbers of its form."""
    centre = shape.points.mean(0)
    dimension = shape.dimension
    if len(shape.cells) == 0 or shape.cells.shape[1] != dimension:
        radius = np.sqrt(np.square(shape.points - centre).sum(1).mean())
        return np.r_[np.log(radius), centre, (shape.points - centre).ravel() / radius]
    corners = (shape.points - centre).T[:, shape.cells.T]  # (axis, corner, cell)
    cones = _determinants(corners)
    volume = cones.sum() / dimension
    shift = corners.mean(1) @ cones / (dimension + 1) / volume
    corners = (corners - shift[:, None, None]) / abs(volume) ** (1 / dimension)
    nodes, weights = _RULES[dimension]
    places = (nodes @ corners).reshape(dimension, -1)
    weighted = places * np.outer(weights, _determinants(corners) * np.sign(volume)).ravel()
    # Over a cone from the origin, a monomial of degree k integrates to its mean on the base, over k + d.
    second = weighted @ places.T / (dimension + 2)
    third = (weighted[:, None] * places) @ places.T / (dimension + 3)
    form = [second[*_powers(dimension, 2).T], third[*_powers(dimension, 3).T]]
    return np.concatenate([[np.log(abs(volume))], centre + shift, *form])


def moved_by(shape: Shape, change: Array) -> Shape:
    """`shape`, with its log size and form changed by `change` (1 + m,).

    A solid's points move along their normals, by the least cubic field that does it; its size is met exactly.
    """
    dimension = shape.dimension
    kept = np.r_[0, 1 + dimension : len(change) + dimension]
    start = describe(shape)
    wanted = start[kept] + change
    if not is_solid(shape):
        return shape.moved_to(start[1 : 1 + dimension] + np.exp(wanted[0]) * wanted[1:].reshape(-1, dimension))
    normals = vertex_normals(shape)
    fields = _cubic_fields(shape.points)[:, :, None] * normals
    nudge = 1e-4 * np.exp(start[0] / dimension)
    slopes = np.array([describe(shape.moved_to(shape.points + nudge * field)) - start for field in fields])[:, kept]
    lengths = np.linalg.norm(slopes, axis=0)
    inverse = nudge * np.linalg.pinv(slopes / lengths, rcond=0.05) / lengths[:, None]
    points = shape.points
    for _ in range(2):
        points = points + np.tensordot((wanted - describe(shape.moved_to(points))[kept]) @ inverse, fields, 1)
    for _ in range(4):
        now, further = (describe(shape.moved_to(points + step * normals))[0] for step in (0, nudge))
        points = points + nudge * (wanted[0] - now) / (further - now) * normals
    return shape.moved_to(points)


def _determinants(corners: Array) -> Array:
    """Each cell's size times its distance from the origin, signed."""
    if len(corners) == 2:
        return corners[0, 0] * corners[1, 1] - corners[0, 1] * corners[1, 0]
    x, y, z = corners
    return np.sum([x[i] * (y[i - 2] * z[i - 1] - y[i - 1] * z[i - 2]) for i in range(3)], axis=0) / 2


@cache
def _powers(dimension: int, degree: int) -> Indices:
    return np.array(list(combinations_with_replacement(range(dimension), degree)))


def _cubic_fields(points: Array) -> Array:
    """(f, n): polynomials up to degree 3 at the points, orthogonal and of mean square 1."""
    places = (points - points.mean(0)) / points.std(0)
    terms = [places[:, _powers(points.shape[1], degree)].prod(-1) for degree in (1, 2, 3)]
    fields, sizes, _ = np.linalg.svd(np.column_stack([np.ones(len(points)), *terms]), full_matrices=False)
    return fields.T[sizes > 1e-6 * sizes[0]] * np.sqrt(len(points))
