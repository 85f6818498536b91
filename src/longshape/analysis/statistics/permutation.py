"""Freedman-Lane permutations: of what the nuisance leaves of the responses, so that adjustment survives shuffling."""

from collections.abc import Callable

import numpy as np

from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.core.shapes import Array

_BLOCK = 2_000_000  # numbers in memory at once


def permuted_statistics(
    responses: Array,
    tested: Array,
    nuisance: Array,
    statistic: Callable[[Array, Array], Array],
    permutations: int,
    rng: np.random.Generator,
) -> Array:
    """A statistic (1 + permutations,): first as observed, then under each permutation.

    Parameters
    ----------
    responses, tested : (n, r) and (n, k).
    nuisance : (n, m), orthonormal.
    statistic : maps the responses' coordinates (b, k, r) on an orthonormal basis of the adjusted `tested`, and their
        residual sums of squares (b, r) in the full model, to (b,).
    """
    left, own = residuals(responses, nuisance), orthonormal(residuals(tested, nuisance))
    basis, total, count = np.hstack([own, nuisance]), np.square(left).sum(0), len(left)

    def evaluate(orders: Array) -> Array:
        # Shuffling the rows of the narrow basis equals unshuffling those of the wide responses.
        coordinates = (basis[orders].swapaxes(1, 2).reshape(-1, count) @ left).reshape(len(orders), basis.shape[1], -1)
        squares = np.maximum(total - np.square(coordinates).sum(1), 1e-12 * total + 1e-300)
        return statistic(coordinates[:, : own.shape[1]], squares)

    block, found = max(1, _BLOCK // (basis.shape[1] * max(left.shape))), [evaluate(np.arange(count)[None])]
    for done in range(0, permutations, block):
        orders = np.tile(np.arange(count), (min(block, permutations - done), 1))
        found.append(evaluate(rng.permuted(orders, axis=1)))
    return np.concatenate(found)


def exceedance(statistics: Array, observed: Array) -> Array:
    """The p-values of `observed`: the share of `statistics`, which include the unpermuted one, that reach it."""
    return (len(statistics) - np.searchsorted(np.sort(statistics), observed * (1 - 1e-9))) / len(statistics)
