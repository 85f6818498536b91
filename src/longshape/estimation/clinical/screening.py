"""Bad scans: visits whose measures lie far from what the subject's other visits foretell."""

import numpy as np
from scipy import linalg
from scipy.special import expit

from longshape.core.shapes import Array
from longshape.estimation.clinical.lines import LEAST_FREEDOM, OwnLines, fit_mixed, subject_sums
from longshape.models.dataset import Dataset
from longshape.models.scanners import LevelEffects, Levels
from longshape.models.timing import Screen

DISCOUNTED = 0.5  # a visit with less weight is listed
_BAD_SHARE, _BAD_VARIANCE = 0.01, 10.0  # of bad scans, and their noise over a good one's
_GENEROUS = 4.0  # times the slopes' variance: a fast subject is no bad scan
_MOST_BAD = 3  # of a subject's scans


def regular(covariance: Array) -> Array:
    """A covariance with its diagonal raised a little, since measures can be functions of each other."""
    diagonal = np.diag(covariance)
    return covariance + np.diag(1e-3 * diagonal + 1e-14 * diagonal.max() + 1e-200)


def positive_part(covariance: Array, noise: Array) -> Array:
    """`covariance` without its negative eigenvalues, taken where `noise` is the identity."""
    values, axes = linalg.eigh(covariance, noise)
    return noise @ axes * np.maximum(values, 0) @ (noise @ axes).T


def fit_screen(data: Dataset, measures: Array, levels: Levels) -> tuple[Screen, tuple[LevelEffects, ...]]:
    """The screen of `measures` (v, k), and the scanners' effects on each. Each allows for the other."""
    weights, indicators = np.ones(len(measures)), levels.centred(data)[0]
    for _ in range(2):
        effects = tuple(fit_mixed(data, column, weights, levels).effects for column in measures.T)
        means = np.column_stack([effect.means for effect in effects])
        for _ in range(2):
            screen = _screen(OwnLines.of(data, measures - indicators @ means, weights), means)
            weights = visit_weights(screen, data, measures, indicators)
    return screen, effects


def _screen(lines: OwnLines, scanner_effects: Array) -> Screen:
    slopes, noise = lines.mean_slopes, regular(lines.noise())
    spread = _GENEROUS * positive_part(lines.slope_covariance(), noise) + np.outer(slopes, slopes)
    variances, axes = linalg.eigh(spread, noise)
    # A covariance from few visits makes new visits look further off than they are.
    trust = np.clip(1 - (len(slopes) + 1) / max(lines.freedom, LEAST_FREEDOM), 0.1, 1)
    return Screen(scanner_effects, slopes, axes * np.sqrt(trust), np.maximum(variances, 0) * trust)


def visit_weights(screen: Screen, data: Dataset, measures: Array, indicators: Array) -> Array:
    """Weights (v,): 1 for a good scan, and near 0 for a bad one. No subject's depend on another subject.

    A subject's worst scan is judged first, and then the others without it. Of two scans that disagree both are
    discounted. A scan on an unseen scanner (see `Levels.indicators`) may differ for that reason, and is trusted.
    """
    count, size = len(screen.scanner_effects), screen.axes.shape[1]
    values = measures - indicators[:, :count] @ screen.scanner_effects - np.outer(data.offsets, screen.slopes)
    values = (values - values[data.bounds[:-1]][data.owners]) @ screen.axes
    weights = np.ones(len(values))
    unseen = indicators[:, count:]
    moved = subject_sums(data, np.abs(unseen - unseen[data.bounds[:-1]][data.owners]).sum(1)) > 0
    open_ = ((data.counts > 1) & ~moved)[data.owners]
    odds = np.log(_BAD_SHARE / (1 - _BAD_SHARE)) - size / 2 * np.log(_BAD_VARIANCE)
    for turn in range(_MOST_BAD):
        scores = np.where(open_, _surprise(data, values, weights, screen.slope_variances), 0.0)
        worst = open_ & (scores >= (1 - 1e-6) * np.maximum.reduceat(scores, data.bounds[:-1])[data.owners])
        bad = expit(odds + scores / 2 * (1 - 1 / _BAD_VARIANCE))
        weights[worst] = (1 - bad + bad / np.maximum(scores, 1))[worst]
        open_ &= ~worst & (data.counts > turn + 3)[data.owners]
    return weights


def _surprise(data: Dataset, values: Array, weights: Array, slope_variances: Array) -> Array:
    """Each visit's squared distance (v,) from the line of its subject's other visits, in standard deviations."""

    def others(terms: Array) -> Array:
        return subject_sums(data, terms)[data.owners] - terms

    own, times = weights[:, None], data.offsets[:, None]
    total = np.maximum(others(own), 1e-12)
    mean_time, mean = others(own * times) / total, others(own * values) / total
    spread = np.maximum(others(own * times**2) - total * mean_time**2, 0)
    unsure = slope_variances / (1 + spread * slope_variances)
    slope = unsure * (others(own * times * values) - total * mean_time * mean)
    misses = values - mean - slope * (times - mean_time)
    return (misses**2 / (1 + 1 / total + unsure * (times - mean_time) ** 2)).sum(1)
