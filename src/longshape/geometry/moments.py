"""Moments of a closed shape's interior: a few numbers that need neither a template nor corresponding points.

The *descriptors* are the log volume (area in 2D), the centroid (d, in the shape's frame and units), and the upper
triangle of the matrix logarithm of the covariance. That makes 10 in 3D and 6 in 2D.
"""

from collections.abc import Sequence

import numpy as np

from longshape.core.shapes import Array, Shape

LOG_VOLUME = 0
_BLOCK = 8000  # cells at once, which stay in the cache
_OPEN = 0.02  # the holes' share of the surface, from which a shape has no interior
_DAMPING = 1e-2  # of offsets; on an ellipsoid one quadratic polynomial vanishes


def _cell_areas(corners: Array) -> Array:
    """Each cell's normal (m, d), as long as the cell is large, from its `corners` (m, d, d)."""
    first = corners[:, 1] - corners[:, 0]
    return first[:, ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(first, corners[:, 2] - corners[:, 0]) / 2


def _monomials(points: Array) -> Array:
    """1, the coordinates and their products: (n, k) at points (n, d)."""
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])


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
        corners, size = self._points[self._cells], self.dimension + 1
        areas = _cell_areas(corners)
        volumes = np.einsum("md,md->m", corners[:, 0], areas) / self.dimension
        self._signs = np.where(np.add.reduceat(volumes, self._first_cells) < 0, -1.0, 1.0)
        self._areas = areas * self._signs[self._cell_owners, None]
        sums, (first, second) = np.einsum("mcd->md", corners), np.triu_indices(self.dimension)
        products = (
            np.einsum("mck,mck->mk", corners[..., first], corners[..., second]) + sums[:, first] * sums[:, second]
        )
        means = np.column_stack([np.ones(len(sums)), sums / size, products / (size * (size + 1))])
        self._integrals = self._signs[:, None] * np.add.reduceat(volumes[:, None] * means, self._first_cells)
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
        return (fields * self.point_areas()).sum(-1) / radius @ _monomials(self._points) @ slopes

    def offset_by(self, changes: Array) -> list[Shape]:
        """The shapes moved along their normals by the least quadratic offsets that add `changes` (s, k).

        The volume changes as asked, and the rest to first order, as far as a smooth offset can bring it about.
        """
        areas, monomials = self.point_areas(), _monomials(self._points)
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
