"""Penalized splines in age for the parameters of any likelihood, as in GAMLSS (Rigby and Stasinopoulos 2005).

    η_k = X θ_k,    θ_k ~ N(0, diag(v_k))

for parameter k. X has a constant, a line, any further columns, and cubic B-splines whose coefficients are second
differences (Eilers and Marx 1996). Those share a variance for each k, which sets the smoothness. It is estimated from
the marginal likelihood, by the update of Wood and Fasiolo (2017).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, special
from scipy.interpolate import BSpline

from longshape.core.shapes import Array

SEGMENTS = 12
BENDS = SEGMENTS + 1
_FIRST_BEND_SD = 0.05
_ROUNDS = 60
_TOLERANCE = 1e-2  # of the log posterior

# From η (v, k): each row's log likelihood (v,), its gradient (v, k), and its expected information (v, k, k).
Likelihood = Callable[[Array], tuple[Array, Array, Array]]


def basis(places: Array, further: Array) -> Array:
    """X (v, 2 + c + BENDS) at `places` (v,) from 0 to 1, beyond which it stays level, with `further` columns (v, c)."""
    places = np.clip(places, 0, 1)
    splines = BSpline(np.arange(-3, SEGMENTS + 4) / SEGMENTS, np.linalg.pinv(np.diff(np.eye(BENDS + 2), 2).T), 3)
    return np.column_stack([np.ones(len(places)), 2 * places - 1, further, splines(places)])


def fit_smooths(
    design: Array, likelihood: Likelihood, weights: Array, sds: Array, smooth: np.ndarray
) -> tuple[Array, Array]:
    """θ (p, k) at its posterior mode, and the covariance (k, k) of η that is left, averaged over the rows.

    The `design` (v, p) comes from `basis`, and the rows have `weights` (v,).
    `sds` (k, p − BENDS) are the priors' of the other terms; 0 leaves one out. Only the `smooth` (k,) parameters bend.
    """
    variances = np.column_stack([sds**2, np.outer(smooth, np.full(BENDS, _FIRST_BEND_SD**2))])
    used, theta = variances > 0, np.zeros(variances.shape)

    def at(point: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):  # a step that overflows is refused
            logs, gradient, information = likelihood(design @ point.T)
        return float(weights @ logs), gradient, information

    def penalty(point: Array) -> float:
        return float((point[used] ** 2 / variances[used]).sum() / 2)

    fit, gradient, information = at(theta)
    for _ in range(_ROUNDS):
        blocks = [[design.T * (weights * own) @ design for own in row] for row in np.moveaxis(information, 0, -1)]
        precision = np.block(blocks)[np.ix_(used.ravel(), used.ravel())] + np.diag(1 / variances[used])
        covariance = linalg.inv(precision)
        step, before = np.zeros(theta.shape), fit - penalty(theta)
        step[used] = covariance @ ((gradient.T * weights @ design)[used] - theta[used] / variances[used])
        for length in 0.5 ** np.arange(20):
            trial = at(theta + length * step)
            if trial[0] - penalty(theta + length * step) >= before:
                theta, (fit, gradient, information) = theta + length * step, trial
                break
        gain, told = fit - penalty(theta) - before, np.zeros(theta.shape)
        told[used] = 1 - covariance.diagonal() / variances[used]
        earlier = variances[smooth, -1]
        variances[smooth, -BENDS:] = np.maximum(
            np.square(theta[smooth, -BENDS:]).sum(1) / np.maximum(told[smooth, -BENDS:].sum(1), 1e-9), 1e-8
        )[:, None]
        if gain < _TOLERANCE and (variances[smooth, -1] < 1.05 * earlier).all():
            break
    whole = np.zeros((used.size, used.size))
    whole[np.ix_(used.ravel(), used.ravel())] = covariance
    return theta.T, np.einsum("aibj,ij->ab", whole.reshape(used.shape * 2), design.T * weights @ design / weights.sum())


def fit_share(design: Array, happened: np.ndarray, weights: Array) -> Array:
    """θ (p,) of the log odds that something `happened` (v,)."""

    def likelihood(odds: Array) -> tuple[Array, Array, Array]:
        shares = special.expit(odds)
        logs = special.log_expit(np.where(happened, odds[:, 0], -odds[:, 0]))
        return logs, happened[:, None] - shares, (shares * (1 - shares))[..., None]

    sds = np.r_[5.0, 5.0, np.ones(design.shape[1] - 2 - BENDS)]
    return fit_smooths(design, likelihood, weights, sds[None], np.array([True]))[0][:, 0]
