"""The Mann-Whitney test for two samples of unequal spread, whose subjects may count unequally."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from longshape.core.shapes import Array


class Shift(NamedTuple):
    """The median of all differences (Hodges and Lehmann), its 95 % interval, and the two-sided p-value."""

    effect: float
    effect_low: float
    effect_high: float
    p: float


def _below(values: Array, others: Array, weights: Array) -> Array:
    """The weight of the `others` below each value, ties counting half."""
    order = np.argsort(others)
    totals = np.r_[0, np.cumsum(weights[order])]
    ordered = others[order]
    return (totals[np.searchsorted(ordered, values, "left")] + totals[np.searchsorted(ordered, values, "right")]) / 2


def rank_shift(own: Array, base: Array, own_weights: Array, base_weights: Array, shared_sd: float = 0.0) -> Shift:
    """Compare `own` with `base`, with Brunner and Munzel's variance; `shared_sd` is an error common to all pairs.

    Noise that is symmetric about 0 leaves the median difference where it is, however unequal its size.
    """
    own_weights, base_weights = own_weights / own_weights.sum(), base_weights / base_weights.sum()
    differences, weights = (own[:, None] - base).ravel(), np.outer(own_weights, base_weights).ravel()
    order = np.argsort(differences)
    differences, shares = differences[order], np.cumsum(weights[order]) - weights[order] / 2
    effect = float(np.interp(0.5, shares, differences))

    # The variance of the share of differences above the effect, from each subject's placement in the other sample.
    parts, counts = [], []
    for values, others, first, second in (
        (own - effect, base, own_weights, base_weights),
        (base, own - effect, base_weights, own_weights),
    ):
        counts.append(max(1 / np.square(first).sum() - 1, 1))
        parts.append(np.square(first * (_below(values, others, second) - 0.5)).sum() * (1 + 1 / counts[-1]))
    freedom = sum(parts) ** 2 / max(np.square(parts) @ (1 / np.array(counts)), 1e-300) if sum(parts) else 1.0
    density = 0.5 / max(np.ptp(np.interp([0.25, 0.75], shares, differences)), 1e-300)
    error = np.sqrt(max(sum(parts), 1 / (12 * sum(counts))) + (density * shared_sd) ** 2)
    reach = stats.t.ppf(0.975, freedom) * error
    low, high = np.interp([0.5 - reach, 0.5 + reach], shares, differences)
    above = own_weights @ _below(own, base, base_weights)
    return Shift(effect, float(low), float(high), float(2 * stats.t.sf(abs(above - 0.5) / error, freedom)))
