"""Control points, and the kernel metric on their momenta."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from longshape.core.shapes import Array


def gaussian(first: Array, second: Array, width: float) -> Array:
    """The (n, m) matrix exp(−d²/width²) between points (n, d) and (m, d)."""
    return np.exp(cdist(first, second, "sqeuclidean") / -(width**2))


def weighted_differences(weights: Array, values: Array) -> Array:
    """Σ_j weights_ij (values_i − values_j), for (..., p, p) and (..., p, d)."""
    return weights.sum(-1, keepdims=True) * values - weights @ values


def kernel_adjoint(controls: Array, kernel: Array, seed: Array, width: float) -> Array:
    """The gradient (p, d) of <seed, kernel matrix> with respect to the control points."""
    return -2 / width**2 * weighted_differences((seed + seed.T) * kernel, controls)


def outer_sum(first: Array, second: Array) -> Array:
    """Σ_l first_l second_lᵀ, of shape (p, p), for two stacks (r, p, d)."""
    return np.tensordot(first, second, axes=([0, 2], [0, 2]))


def inner_products(first: Array, second: Array) -> Array:
    """The Euclidean products (r, s) of two stacks (r, p, d) and (s, p, d)."""
    return np.tensordot(first, second, axes=([1, 2], [1, 2]))


def regular_grid(points: Array, spacing: float, margin: float = 0.0) -> Array:
    """A grid centred in the points' bounding box, once widened by `margin` on each side."""
    low, high = points.min(0) - margin, points.max(0) + margin
    counts = np.floor((high - low) / spacing).astype(int) + 1
    axes = [spacing * (np.arange(count) - (count - 1) / 2) for count in counts]
    return (low + high) / 2 + np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(counts))


def place_control_points(points: Array, spacing: float) -> Array:
    """The nodes of a regular grid that are near enough to the points to move them."""
    grid = regular_grid(points, spacing, margin=spacing / 2)
    return grid[KDTree(points).query(grid)[0] <= 0.9 * spacing]


class Projection:
    """Columns (q, p, d) made orthogonal to momenta (k, p, d) in the kernel metric, with the adjoint."""

    def __init__(self, columns: Array, momenta: Array, controls: Array, width: float) -> None:
        self._momenta, self._controls, self._width = momenta, controls, width
        self._kernel = gaussian(controls, controls, width)
        self._velocities = self._kernel @ momenta
        self._inverse = np.linalg.pinv(inner_products(momenta, self._velocities), rcond=1e-10, hermitian=True)
        self.removed = inner_products(columns, self._velocities) @ self._inverse  # (q, k)
        self.columns = columns - np.tensordot(self.removed, momenta, 1)

    def adjoint(self, seed: Array) -> tuple[Array, Array, Array]:
        """The gradient of <seed, projected columns> with respect to columns, momenta and control points."""
        shares = inner_products(seed, self._momenta) @ self._inverse
        by_columns = seed - np.tensordot(shares, self._velocities, 1)
        mixed = np.tensordot(shares.T, self.columns, 1)
        by_momenta = -np.tensordot(self.removed.T, by_columns, 1) - self._kernel @ mixed
        by_controls = kernel_adjoint(self._controls, self._kernel, -outer_sum(mixed, self._momenta), self._width)
        return by_columns, by_momenta, by_controls
