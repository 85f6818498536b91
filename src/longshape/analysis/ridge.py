"""A regression that keeps what is known to work, and adds further columns only as far as they earn it.

    minimize Σ_i w_i (y_i − a_i·α − x_i·β)² + λ |β|²

The `anchors` a are not shrunk. λ has the least leave-one-out error, which has a closed form (Hastie, Tibshirani and
Friedman 2009, section 7.10). Unless that beats the anchors alone by a standard error, the further columns x get
no weight.
"""

import numpy as np

from longshape.core.shapes import Array

_RIDGES = np.r_[np.inf, np.logspace(2, -3, 21)]  # in mean sums of squares of a column


def anchored_ridge(anchors: Array, further: Array, target: Array, weights: Array | None = None) -> Array:
    """The coefficients (a + f,) of `anchors` (s, a) and of `further` (s, f), whose columns must be of one scale."""
    roots = np.ones((len(target), 1)) if weights is None else np.sqrt(weights)[:, None]
    anchors, further, target = roots * anchors, roots * further, roots[:, 0] * target
    solver = np.linalg.pinv(anchors)
    left, residuals = further - anchors @ (solver @ further), target - anchors @ (solver @ target)
    axes, sizes, directions = np.linalg.svd(left, full_matrices=False)
    ridges = _RIDGES[:, None] * (np.square(further).sum() / max(further.shape[1], 1) or 1)
    shares, along = sizes**2 / (sizes**2 + ridges), axes.T @ residuals
    kept = 1 - (anchors * solver.T).sum(1) - shares @ np.square(axes).T
    losses = np.square((residuals - shares * along @ axes.T) / np.maximum(kept, 1e-9))
    best = losses.sum(1).argmin()
    gains = losses[0] - losses[best]
    best *= gains.mean() > gains.std() / np.sqrt(len(gains))
    added = (sizes / (sizes**2 + ridges[best]) * along) @ directions
    return np.r_[solver @ (target - further @ added), added]
