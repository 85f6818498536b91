"""A group's rate from its subjects' own change, and the test between groups' rates.

Nothing here compares one subject's level with another's, so a trend across ages cannot enter.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from longshape.core.shapes import Array
from longshape.stats.lines import follow_up_weights, own_line

LEVEL = 0.05
CHUNK = 1000  # labellings in memory at once


class Rate(NamedTuple):
    """A mean with its 95 % interval, from so many subjects."""

    subjects: int
    change: float
    low: float
    high: float


class Difference(NamedTuple):
    effect: float
    statistic: float
    p: float
    low: float
    high: float


class _Estimate(NamedTuple):
    mean: Array
    variance: Array
    freedom: Array

    def tail(self) -> Array:
        """Student's one-sided probability of a mean so far from 0."""
        return np.asarray(stats.t.sf(np.abs(self.mean) / np.sqrt(self.variance), self.freedom))

    def margin(self, tail: float) -> float:
        """The distance from 0 that has this probability."""
        return float(stats.t.isf(tail, self.freedom) * np.sqrt(self.variance))


def age_spread(ages: ArrayLike) -> float:
    """Σ (age − mean age)², to which the precision of a subject's slope is proportional."""
    return float(own_line(ages, ages).spreads[0])


def stored_age_spread(facts: Mapping[str, Any]) -> float:
    """That of a stored regression; visits count as evenly spaced where the file does not record it."""
    return float(facts.get("age_spread", age_spread(np.linspace(0, facts["follow_up"], facts["visits"]))))


def group_rate(changes: ArrayLike, spreads: ArrayLike) -> Rate:
    """The weighted mean of subjects' yearly changes, leaving out those that are NaN."""
    values, weights = _known(changes, spreads)
    if len(values) < 2:
        return Rate(len(values), float(values[0]) if len(values) else np.nan, np.nan, np.nan)
    estimate = _weighted_mean(values, weights)
    mean, margin = float(estimate.mean), estimate.margin(LEVEL / 2)
    return Rate(len(values), mean, mean - margin, mean + margin)


def permutation_rate(
    first: tuple[ArrayLike, ArrayLike],
    second: tuple[ArrayLike, ArrayLike],
    permutations: int,
    generator: np.random.Generator,
) -> Difference | None:
    """The first group's rate minus the second's; each is (changes, age spreads). None if one has under 2 changes.

    Labellings are ranked by Welch's test, each with its own standard error, which keeps the level when groups differ
    in variance or follow-up. The interval holds 0 just when p > 0.05; it is NaN if no result could reach that p.
    """
    groups = _known(*first), _known(*second)
    size = len(groups[0][0])
    if min(size, len(groups[1][0])) < 2:
        return None
    values, weights = (np.concatenate(parts) for parts in zip(*groups, strict=True))

    def welch(orders: Array) -> _Estimate:
        one, other = (_weighted_mean(values[rows], weights[rows]) for rows in np.split(orders, [size], axis=-1))
        variance = one.variance + other.variance
        share = one.variance / variance
        freedom = 1 / (share**2 / one.freedom + (1 - share) ** 2 / other.freedom)
        return _Estimate(one.mean - other.mean, variance, freedom)

    observed = welch(np.arange(len(values)))
    tails = [np.atleast_1d(observed.tail())]
    for done in range(0, permutations, CHUNK):
        orders = np.tile(np.arange(len(values)), (min(CHUNK, permutations - done), 1))
        tails.append(welch(generator.permuted(orders, axis=1)).tail())
    ranked = np.sort(np.concatenate(tails))
    p = (ranked <= tails[0] * (1 + 1e-9)).mean()
    labellings = math.comb(len(values), size) // (2 if 2 * size == len(values) else 1)
    margin = observed.margin(ranked[int(LEVEL * len(ranked))]) if min(labellings, len(ranked)) * LEVEL >= 1 else np.nan
    effect = float(observed.mean)
    return Difference(effect, effect / math.sqrt(observed.variance), float(p), effect - margin, effect + margin)


def _known(changes: ArrayLike, spreads: ArrayLike) -> tuple[Array, Array]:
    values = np.asarray(changes, dtype=float)
    known = np.isfinite(values)
    return values[known], follow_up_weights(np.asarray(spreads)[known]) if known.any() else values[known]


def _weighted_mean(values: Array, weights: Array) -> _Estimate:
    """Along the last axis, with a sandwich variance (HC2), which does not trust the weights."""
    shares = weights / weights.sum(-1, keepdims=True)
    mean = (shares * values).sum(-1)
    variance = (np.square(shares * (values - mean[..., None])) / (1 - shares)).sum(-1)
    return _Estimate(mean, variance + 1e-200, np.maximum(1 / np.square(shares).sum(-1) - 1, 1))
