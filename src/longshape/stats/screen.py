"""Bad scans: visits whose measures lie far from what the subject's other visits foretell.

    d_ij² = (y_ij − ŷ_ij)ᵀ Σ_ij⁻¹ (y_ij − ŷ_ij),    w_ij = 1 − p_ij + p_ij / d_ij²

ŷ_ij and Σ_ij are the mean and covariance of visit j given the other visits of subject i, under a line with a random
slope. p_ij is the posterior probability of an outlier in a contaminated normal model (Box and Tiao 1968).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit

from longshape.core.shapes import Array, Indices
from longshape.stats.lines import LEAST_FREEDOM, OwnLines, positive_part, regular
from longshape.stats.scanners import LevelEffects, fit_scanners
from longshape.stats.series import Series

DISCOUNTED = 0.5  # a visit with less weight is listed
_BAD_SHARE, _BAD_VARIANCE = 0.01, 10.0  # of bad scans, and their noise over a good one's
_GENEROUS = 4.0  # times the slopes' variance: a fast subject is no bad scan
_MOST_BAD = 3  # of a subject's scans


@dataclass(frozen=True, eq=False)
class Screen:
    """What tells a bad scan from a subject's other scans.

    Attributes
    ----------
    scanner_effects : (l, k) on the measures.
    slopes : (k,) their mean change per unit of time.
    axes : (k, r) to independent components in which a good scan's noise has variance 1.
    slope_variances : (r,) the spread of the subjects' slopes in these components, generously taken.
    """

    scanner_effects: Array
    slopes: Array
    axes: Array
    slope_variances: Array


def fit_screen(
    data: Series, measures: Array, indicators: Array, owners: Indices
) -> tuple[Screen, tuple[LevelEffects, ...]]:
    """The screen of `measures` (v, k), and the effects of `fit_scanners` on them. Each allows for the other."""
    weights = np.ones(len(measures))
    for _ in range(2):
        scanners = fit_scanners(data, measures, indicators, owners, weights)
        for _ in range(2):
            screen = _screen(OwnLines.of(data, measures - indicators @ scanners.means, weights), scanners.means)
            weights = visit_weights(screen, data, measures, indicators)
    return screen, scanners.effects


def _screen(lines: OwnLines, scanner_effects: Array) -> Screen:
    slopes, noise = lines.mean_slopes, regular(lines.noise())
    spread = _GENEROUS * positive_part(lines.slope_covariance(), noise) + np.outer(slopes, slopes)
    variances, axes = linalg.eigh(spread, noise)
    # A covariance from few visits makes new visits look further off than they are.
    trust = np.clip(1 - (len(slopes) + 1) / max(lines.freedom, LEAST_FREEDOM), 0.1, 1)
    return Screen(scanner_effects, slopes, axes * np.sqrt(trust), np.maximum(variances, 0) * trust)


def visit_weights(screen: Screen, data: Series, measures: Array, indicators: Array) -> Array:
    """Weights (v,): 1 for a good scan, and near 0 for a bad one. No subject's depend on another subject.

    A subject's worst scan is judged first, and then the others without it. Of two scans that disagree both are
    discounted. A scan on an unseen scanner (see `Levels.centred`) may differ for that reason, and is trusted.
    """
    count, size = len(screen.scanner_effects), screen.axes.shape[1]
    values = measures - indicators[:, :count] @ screen.scanner_effects - np.outer(data.offsets, screen.slopes)
    values = (values - values[data.bounds[:-1]][data.owners]) @ screen.axes
    weights = np.ones(len(values))
    unseen = indicators[:, count:]
    moved = data.sums(np.abs(unseen - unseen[data.bounds[:-1]][data.owners]).sum(1)) > 0
    open_ = ((data.counts > 1) & ~moved)[data.owners]
    odds = np.log(_BAD_SHARE / (1 - _BAD_SHARE)) - size / 2 * np.log(_BAD_VARIANCE)
    for turn in range(_MOST_BAD):
        scores = np.where(open_, _surprise(data, values, weights, screen.slope_variances), 0.0)
        worst = open_ & (scores >= (1 - 1e-6) * np.maximum.reduceat(scores, data.bounds[:-1])[data.owners])
        bad = expit(odds + scores / 2 * (1 - 1 / _BAD_VARIANCE))
        weights[worst] = (1 - bad + bad / np.maximum(scores, 1))[worst]
        open_ &= ~worst & (data.counts > turn + 3)[data.owners]
    return weights


def _surprise(data: Series, values: Array, weights: Array, slope_variances: Array) -> Array:
    """Each visit's squared distance (v,) from the line of its subject's other visits, in standard deviations."""

    def others(terms: Array) -> Array:
        return data.sums(terms)[data.owners] - terms

    own, times = weights[:, None], data.offsets[:, None]
    total = np.maximum(others(own), 1e-12)
    mean_time, mean = others(own * times) / total, others(own * values) / total
    spread = np.maximum(others(own * times**2) - total * mean_time**2, 0)
    unsure = slope_variances / (1 + spread * slope_variances)
    slope = unsure * (others(own * times * values) - total * mean_time * mean)
    misses = values - mean - slope * (times - mean_time)
    return (misses**2 / (1 + 1 / total + unsure * (times - mean_time) ** 2)).sum(1)
