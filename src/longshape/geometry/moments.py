"""Moments of a closed shape's interior: a few numbers that need neither a template nor corresponding points.

    M_α = ∫_shape x^α dx = Σ_cells V_c · d / (d + |α|) · (mean of x^α over the cell)

where V_c is the signed volume of the cone from the origin to cell c, in d dimensions. Both sets of numbers start with
the log volume (area in 2D) and the centroid (d, in the shape's frame and units). The *descriptors* go on with the upper
triangle of the matrix logarithm of the covariance, which makes 10 in 3D and 6 in 2D. The *form* is the central moments
of degrees 2 and 3, scaled to be free of size.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from longshape.core.shapes import Array, Indices, Shape

LOG_VOLUME = 0
# Rules that are exact to degree 3 on a segment and on a triangle: barycentric nodes and their weights.
_RULES = {
    2: (0.5 + np.array([[-1, 1], [1, -1]]) / np.sqrt(12), np.full(2, 0.5)),
    3: (np.vstack([np.full(3, 1 / 3), 0.2 + 0.4 * np.eye(3)]), np.array([-27, 25, 25, 25]) / 48),
}
_BLOCK = 8000  # cells at once, which stay in the cache
_OPEN = 0.02  # the holes' share of the surface, from which a shape has no interior
_DAMPING = 1e-2  # of offsets; on an ellipsoid one quadratic polynomial vanishes


def _cell_areas(corners: Array) -> Array:
    """Each cell's normal (m, d), as long as the cell is large, from its `corners` (m, d, d)."""
    first = corners[:, 1] - corners[:, 0]
    return first[:, ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(first, corners[:, 2] - corners[:, 0]) / 2


@cache
def _powers(dimension: int, degree: int) -> Indices:
    return np.array(list(combinations_with_replacement(range(dimension), degree)))


def _monomials(points: Array, degree: int) -> Array:
    """1, the coordinates and their products up to `degree`: (k, ...) at points (d, ...)."""
    terms = {(): np.ones(points.shape[1:])}
    for own in range(1, degree + 1):
        terms |= {(*first, last): terms[*first] * points[last] for *first, last in _powers(len(points), own).tolist()}
    return np.array(list(terms.values()))


def has_normals(shape: Shape) -> bool:
    """Triangles in 3D and segments in 2D have an outside; landmarks and curves in space have none."""
    return len(shape.cells) > 0 and shape.cells.shape[1] == shape.dimension


def vertex_normals(shape: Shape) -> Array:
    """Outward unit normals (n, d), along which each vertex adds most volume."""
    areas = np.repeat(_cell_areas(shape.points[shape.cells]), shape.dimension, axis=0) * (-1 if shape.volume < 0 else 1)
    sums = np.column_stack([np.bincount(shape.cells.ravel(), axis, len(shape.points)) for axis in areas.T])
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)


def thickness(shape: Shape) -> float:
    """Volume over surface: an even erosion by a tenth of this depth takes about a tenth of the volume."""
    return float(abs(shape.volume) / np.linalg.norm(_cell_areas(shape.points[shape.cells]), axis=1).sum())


class Moments:
    """The `descriptors` (s, k) of s shapes, whichever way they are wound, and how displacements change them.

    The shapes are worked on as one mesh, each about its own centre and at radius 1.
    """

    degree = 2

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.shapes, self.dimension = shapes, shapes[0].dimension
        sizes, cell_counts = np.array([(len(shape.points), len(shape.cells)) for shape in shapes]).T
        self._first_points, self._first_cells = np.cumsum(sizes) - sizes, np.cumsum(cell_counts) - cell_counts
        self._owners, self._cell_owners = (np.repeat(np.arange(len(shapes)), n) for n in (sizes, cell_counts))
        self._cells = np.concatenate([shape.cells for shape in shapes]) + self._first_points[self._cell_owners, None]
        points = np.concatenate([shape.points for shape in shapes])
        self._centres = np.add.reduceat(points, self._first_points) / sizes[:, None]
        points = points - self._centres[self._owners]
        self._radii = np.sqrt(np.maximum(np.bincount(self._owners, np.square(points).sum(1)) / sizes, 1e-100))
        self._points = points / self._radii[self._owners, None]

        # Each cell spans a simplex with the centre, over which monomials have known means.
        corners = self._points[self._cells]
        areas = _cell_areas(corners)
        volumes = np.einsum("md,md->m", corners[:, 0], areas) / self.dimension
        self._signs = np.where(np.add.reduceat(volumes, self._first_cells) < 0, -1.0, 1.0)
        self._areas = areas * self._signs[self._cell_owners, None]
        nodes, weights = _RULES[self.dimension]
        means = weights @ _monomials(nodes @ corners.T, self.degree)
        cones = self.dimension / (self.dimension + np.log2(_monomials(np.full(self.dimension, 2.0), self.degree)))
        self._integrals = self._signs[:, None] * cones * np.add.reduceat(volumes * means, self._first_cells, axis=1).T
        self.descriptors = self._describe(self._integrals)

    @property
    def solid(self) -> np.ndarray:
        """Whether each shape encloses an interior: it is closed but for small holes, and not flat."""
        surfaces = np.add.reduceat(np.linalg.norm(self._areas, axis=1), self._first_cells)
        holes = np.linalg.norm(np.add.reduceat(self._areas, self._first_cells), axis=1)
        return (holes < _OPEN * surfaces) & (self._integrals[:, 0] > 1e-3 * surfaces)

    def _describe(self, integrals: Array) -> Array:
        """From the monomials' integrals (..., s, k)."""
        first, second = np.triu_indices(self.dimension)
        volumes, radii = np.maximum(integrals[..., :1], 1e-12), self._radii[:, None]
        centroids, products = np.split(integrals[..., 1:] / volumes, [self.dimension], axis=-1)
        covariances = np.zeros((*integrals.shape[:-1], self.dimension, self.dimension))
        covariances[..., first, second] = products - centroids[..., first] * centroids[..., second]
        variances, axes = np.linalg.eigh(covariances, "U")
        logarithms = axes * np.log(np.maximum(variances, 1e-9) * radii**2)[..., None, :] @ axes.mT
        parts = (
            np.log(volumes * radii**self.dimension),
            self._centres + radii * centroids,
            logarithms[..., first, second],
        )
        return np.concatenate(parts, axis=-1)

    def _slopes(self) -> Array:
        """(s, k, k): the derivatives of the descriptors, a row for each integral."""
        sizes = 1e-6 * np.maximum(self._integrals[:, :1], 1e-6)
        steps = np.eye(self._integrals.shape[1])[:, None] * sizes
        return ((self._describe(self._integrals + steps) - self.descriptors) / sizes).swapaxes(0, 1)

    def point_areas(self) -> Array:
        """Outward normals (n, d) at all the points, each as long as its share of the surface at radius 1."""
        corners, shares = self._cells.ravel(), np.repeat(self._areas / self.dimension, self.dimension, axis=0)
        return np.column_stack([np.bincount(corners, axis, len(self._points)) for axis in shares.T])

    def rates(self, fields: Array) -> Array:
        """Of a single shape, the derivatives (f, k) of the descriptors along displacement `fields` (f, n, d)."""
        (slopes,), (radius,) = self._slopes(), self._radii
        return (fields * self.point_areas()).sum(-1) / radius @ _monomials(self._points.T, self.degree).T @ slopes

    def offset_by(self, changes: Array) -> list[Shape]:
        """The shapes moved along their normals by the least polynomial offsets that add `changes` (s, k).

        The volume changes as asked, and the rest to first order, as far as a smooth offset can bring it about.
        """
        areas, monomials = self.point_areas(), _monomials(self._points.T, self.degree).T
        sizes, identity = np.linalg.norm(areas, axis=1), np.eye(monomials.shape[1])
        normals = areas / np.maximum(sizes, 1e-300)[:, None]
        parts = (np.split(part, self._first_points[1:]) for part in (monomials, sizes))
        grams = np.array([own.T * weights @ own for own, weights in zip(*parts, strict=True)])
        rates = grams @ self._slopes()
        cheapest = np.linalg.solve(grams * (1 + 1e-3 * identity) + 1e-12 * identity, rates)
        reached = rates.mT @ cheapest
        reached = reached * (1 + _DAMPING * identity * (identity[LOG_VOLUME] == 0)) + 1e-18 * identity
        coefficients = (cheapest @ np.linalg.solve(reached, changes[..., None]))[..., 0]
        points = self._points + np.einsum("nk,nk->n", monomials, coefficients[self._owners])[:, None] * normals

        corners = points[self._cells]
        volumes = np.add.reduceat(np.einsum("md,md->m", corners[:, 0], _cell_areas(corners)), self._first_cells)
        missing = self._integrals[:, 0] * np.exp(changes[:, LOG_VOLUME]) - self._signs * volumes / self.dimension
        points += (missing / grams[:, 0, 0])[self._owners, None] * normals
        points = self._centres[self._owners] + self._radii[self._owners, None] * points
        return [
            shape.moved_to(own)
            for shape, own in zip(self.shapes, np.split(points, self._first_points[1:]), strict=True)
        ]


class Forms(Moments):
    """The same with the log volume, the centroid and the form as `descriptors`."""

    degree = 3

    def _describe(self, integrals: Array) -> Array:
        size, radii, volumes = self.dimension, self._radii[:, None], np.maximum(integrals[..., :1], 1e-12)
        (a, b), (i, j, k) = _powers(size, 2).T, _powers(size, 3).T
        mean, second, third = np.split(integrals[..., 1:] / volumes, [size, size + len(a)], axis=-1)
        central = np.zeros((*mean.shape, size))
        central[..., a, b] = second = second - mean[..., a] * mean[..., b]
        third = third - mean[..., i] * (central[..., j, k] + mean[..., j] * mean[..., k])
        third = third - mean[..., j] * central[..., i, k] - mean[..., k] * central[..., i, j]
        form = second / volumes ** (2 / size), third / volumes ** (3 / size)
        return np.concatenate([np.log(volumes * radii**size), self._centres + radii * mean, *form], axis=-1)


def is_solid(shape: Shape) -> bool:
    return has_normals(shape) and bool(Moments([shape]).solid[0])


def describe(shape: Shape) -> Array:
    """(1 + d + m,): log size, the centre in the shape's own frame, then the m numbers of its form.

    Landmarks and open shapes give their log radius, their centre, and their points about it in radii.
    """
    if has_normals(shape) and (forms := Forms([shape])).solid[0]:
        return forms.descriptors[0]
    centre = shape.points.mean(0)
    radius = np.sqrt(np.square(shape.points - centre).sum(1).mean())
    return np.r_[np.log(radius), centre, (shape.points - centre).ravel() / radius]


def moved_by(shape: Shape, change: Array) -> Shape:
    """`shape`, with its log size and form changed by `change` (1 + m,). The size is met exactly."""
    size, start = shape.dimension, describe(shape)
    wanted = start + np.insert(change, 1, np.zeros(size))
    if not is_solid(shape):
        return shape.moved_to(start[1 : 1 + size] + np.exp(wanted[0]) * wanted[1 + size :].reshape(-1, size))
    for counted in 1, 1, *[np.arange(len(wanted)) == LOG_VOLUME] * 2:
        forms = Forms([shape])
        shape = forms.offset_by((wanted - forms.descriptors) * counted)[0]
    return shape


def _blocks(shapes: Sequence[Shape]) -> list[slice]:
    step = max(_BLOCK // len(shapes[0].cells), 1)
    return [slice(first, first + step) for first in range(0, len(shapes), step)]


def solid_descriptors(shapes: Sequence[Shape]) -> Array | None:
    """The descriptors (s, k), or None unless every shape has an interior."""
    if not all(map(has_normals, shapes)):
        return None
    parts = []
    for block in _blocks(shapes):
        if not (moments := Moments(shapes[block])).solid.all():
            return None
        parts.append(moments.descriptors)
    return np.concatenate(parts)


def descriptors(shapes: Sequence[Shape]) -> Array:
    """The descriptors (s, k) of shapes that are taken to be solid."""
    return np.concatenate([Moments(shapes[block]).descriptors for block in _blocks(shapes)])


def offset_shapes(shapes: Sequence[Shape], changes: Array) -> list[Shape]:
    """`Moments.offset_by` for any number of shapes."""
    return [shape for block in _blocks(shapes) for shape in Moments(shapes[block]).offset_by(changes[block])]
