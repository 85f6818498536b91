"""Displacements that are multilinear on a grid of cubes (finite elements), and the matrices of their energies.

Lengths are in samples. A cube holds `size`ᵈ samples, which are also the points at which energies are summed.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from longshape.core.shapes import Array


class Elements:
    """The cubes `active` (a boolean grid) of `size` samples a side, whose first has its corner at `corner` (d,).

    Attributes
    ----------
    nodes : (k, d) the cubes' corners. A displacement is (k, d), or flat (k d,).
    points : (n, d) the samples, cube by cube.
    places : the samples' indices in an array of `shape`.
    bandwidth : of the matrices, which is small because nodes are numbered along the first axis last.
    """

    def __init__(self, active: Array, size: int, corner: Array) -> None:
        self.size, self.dimension = size, active.ndim
        cubes = np.argwhere(active)
        self._offsets = np.array(list(np.ndindex((2,) * active.ndim)))
        lattice = np.add(active.shape, 1)
        numbers = np.ravel_multi_index(tuple((cubes[:, None] + self._offsets).T), lattice).T
        used, corners = np.unique(numbers, return_inverse=True)
        self._corners = corners.reshape(numbers.shape)
        self.nodes = corner + size * np.column_stack(np.unravel_index(used, lattice))
        self._within = np.array(list(np.ndindex((size,) * active.ndim)))
        indices = (size * cubes[:, None] + self._within).reshape(-1, active.ndim)
        self.points, self.places, self.shape = corner + indices + 0.5, tuple(indices.T), tuple(size * (lattice - 1))
        self.unknowns = self.nodes.size
        self.bandwidth = int((np.ptp(self._corners, axis=1).max() + 1) * active.ndim - 1)
        self._unknown = (active.ndim * self._corners[..., None] + np.arange(active.ndim)).reshape(len(cubes), -1)
        self._weights, self._slopes = self._shape_functions((self._within + 0.5) / size)

    def _shape_functions(self, fractions: Array) -> tuple[Array, Array]:
        """Each corner's weight (q, c) at `fractions` (q, d) of a cube, and its gradient (q, c, d)."""
        factors = np.where(self._offsets, fractions[:, None], 1 - fractions[:, None])
        others = [np.delete(factors, axis, -1).prod(-1) for axis in range(self.dimension)]
        return factors.prod(-1), np.stack(others, -1) * (2 * self._offsets - 1) / self.size

    def at_samples(self, displacement: Array) -> Array:
        """The displacement (n, d) of each sample."""
        return (self._weights @ displacement.reshape(self.nodes.shape)[self._corners]).reshape(self.points.shape)

    def at(self, points: Array, displacement: Array) -> Array:
        """The displacement (m, d) of any `points` (m, d); outside the cubes, that of a place on their edge."""
        cubes = KDTree(self.points).query(points)[1] // len(self._within)
        fractions = np.clip((points - self.nodes[self._corners[cubes, 0]]) / self.size, 0, 1)
        corners = displacement.reshape(self.nodes.shape)[self._corners[cubes]]
        return np.einsum("mc,mcd->md", self._shape_functions(fractions)[0], corners)

    def on_grid(self, values: Array | float) -> Array:
        """The samples' `values` in an array of `shape`, which is 0 outside the cubes."""
        grid = np.zeros(self.shape)
        grid[self.places] = values
        return grid

    def volume(self, region: Array, displacement: Array) -> float:
        """The volume of `region` (n,), the share of each sample, once displaced: the sum of the Jacobian over it."""
        shares = region.reshape(len(self._corners), -1)
        cubes = shares.any(1)
        corners = displacement.reshape(self.nodes.shape)[self._corners[cubes]]
        gradients = np.einsum("qca,ecb->eqab", self._slopes, corners, optimize=True)
        return float(np.vdot(shares[cubes], np.linalg.det(np.eye(self.dimension) + gradients)))

    def flux(self, region: Array) -> Array:
        """The vector (k d,) whose product with a small displacement is the change of the volume of `region` (n,)."""
        parts = region.reshape(len(self._corners), -1) @ self._slopes.reshape(len(self._within), -1)
        return np.bincount(self._unknown.ravel(), parts.ravel(), self.unknowns)

    def along(self, vectors: Array) -> sparse.csr_array:
        """The matrix (n, k d) that gives a displacement's product with `vectors` (n, d) at each sample."""
        columns = np.repeat(self._unknown.astype(np.int32), len(self._within), 0).ravel()
        starts = np.arange(0, len(columns) + 1, self._unknown.shape[1], dtype=np.int32)
        return sparse.csr_array((self._rows(vectors).ravel(), columns, starts), (len(vectors), self.unknowns))

    def elastic(self, bulk: Array) -> Array:
        """Each cube's matrix (e, c d, c d) of Σ ‖ε‖² + bulk (tr ε)², where ε is the strain and `bulk` is (n,)."""
        gradients = np.einsum("qca,bi->qabci", self._slopes, np.eye(self.dimension))
        strains = (gradients + gradients.swapaxes(1, 2)).reshape(-1, self._unknown.shape[1]) / 2
        traces = self._slopes.reshape(len(self._within), -1, 1)
        return strains.T @ strains + np.tensordot(bulk.reshape(len(self._corners), -1), traces * traces.mT, 1)

    def squares(self, vectors: Array) -> Array:
        """Each cube's matrix (e, c d, c d) of the sum of squares of `along(vectors)`."""
        rows = self._rows(vectors)
        return rows.mT @ rows

    def _rows(self, vectors: Array) -> Array:
        values = self._weights[..., None] * vectors.reshape(len(self._corners), -1, 1, self.dimension)
        return values.reshape(*values.shape[:2], -1)

    def times(self, matrices: Array, displacements: Array) -> Array:
        """The product (k d, m) of the sum of the cubes' `matrices` with `displacements` (k d, m)."""
        parts = (matrices @ displacements[self._unknown]).reshape(-1, displacements.shape[1])
        return np.column_stack([np.bincount(self._unknown.ravel(), part, self.unknowns) for part in parts.T])

    def banded(self, matrices: Array) -> Array:
        """The sum of the cubes' `matrices` in single precision, as LAPACK stores a lower band."""
        row, column = np.tril_indices(matrices.shape[1])
        band = np.zeros((self.unknowns, self.bandwidth + 1), np.float32)
        places = self._unknown[:, column] * self.bandwidth + self._unknown[:, row]
        np.add.at(band.reshape(-1), places.ravel(), matrices[:, row, column].astype(np.float32).ravel())
        return band.T
