"""Estimating the noise: its variances, and how many dimensions it effectively has."""

from dataclasses import replace

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.models.likelihood import Curvature
from longshape.models.longitudinal import Noise

# The subjects' residual counts as at most this many times the size of the visits' noise. On shapes with no noise the
# fit would otherwise give up ever more of each subject's mean for the last digits of its changes.
_MOST_RATIO = 10.0


def effective_dimension(residuals: Array, nominal: float) -> float:
    """(tr C)² / tr C² for the covariance C of independent residuals (s, length), at most `nominal`."""
    gram = (residuals @ residuals.T).astype(float)
    count, across = len(gram), np.square(gram).sum() - np.square(np.diag(gram)).sum()
    if count < 3 or across <= 0:
        return nominal
    return float(np.clip(np.diag(gram).mean() ** 2 / (across / (count * (count - 1))), 1, nominal))


def noise_dimensions(
    curvature: Curvature, squares: Array, counts: Indices, weights: Array, fitted: Array, nominal: float
) -> tuple[float, float]:
    """The effective dimensions of the visits' noise and of the subjects' residual.

    The first gives isotropic noise the variance that the residuals have along the progression, which is what
    decides how well paces are known. It stays `nominal` as far as sampling error explains the difference.
    The second comes from the spectrum of the subjects' mean residuals, but is at least half the first: a misfit in few
    directions would otherwise lose so much weight that it is never mended. `fitted` is as in `noise_from`.
    """
    size = fitted[1] / weights.sum()
    between = size + effective_dimension(curvature.residuals, max(nominal - size, 1))
    along, freedom = weights @ curvature.along
    if freedom < 5 or along <= 0:
        return between, between
    within = (weights @ squares[:, 0] / (along / freedom) + fitted[0]) / (weights @ (counts - 1))
    excess = np.log(within / nominal)
    within = max(float(nominal * np.exp(excess * max(0, 1 - 18 / freedom / max(excess**2, 1e-12)))), 1.5)
    return within, max(between, float(size) + within / 2)


def noise_statistics(squares: Array, counts: Indices, weights: Array) -> Array:
    """The sufficient statistics of the noise, from `squares` (u, 2) under the memberships `weights`."""
    return weights @ np.column_stack([squares, counts * squares[:, 1], np.ones(len(counts)), counts, 1 / counts])


def noise_from(statistics: Array, noise: Noise, shared: bool, floor: float, fitted: Array | None = None) -> Noise:
    """The variances at their posterior mode, for the dimensions of `noise`.

    `fitted` (2,) counts the dimensions of each of the squares that the subjects' values have absorbed, if they are
    modes rather than samples. The inverse-gamma prior is worth one dimension at the variance `floor`.
    """
    within, between, summed_between, subjects, visits, reciprocals = statistics
    fitted = np.zeros(2) if fitted is None else fitted
    if not shared:
        variance = (within + summed_between + floor) / (max(noise.visit_dimension * visits - fitted.sum(), 0) + 1)
        return Noise(max(float(variance), floor), noise.visit_dimension, 0.0, noise.visit_dimension)
    visit = max(float(within + floor) / (max(noise.visit_dimension * (visits - subjects) - fitted[0], 0) + 1), floor)
    mean = between / max(noise.subject_dimension * subjects - fitted[1], 1)
    visit = max(visit, float(mean * noise.subject_dimension / noise.visit_dimension) / _MOST_RATIO**2)
    return replace(noise, visit_variance=visit, subject_variance=max(float(mean - visit * reciprocals / subjects), 0.0))


def has_collapsed(noise: Noise, floor: float) -> bool:
    """Whether the visits' variance sits at one of its lower limits."""
    ratio = noise.subject_variance * noise.subject_dimension / (noise.visit_variance * noise.visit_dimension)
    return noise.visit_variance < 2 * floor or ratio > 0.95 * _MOST_RATIO**2
