"""Freedman-Lane permutations: of what the nuisance leaves of the responses, so that adjustment survives shuffling."""

from collections.abc import Callable

import numpy as np

from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.core.shapes import Array

_BLOCK = 2_000_000  # numbers in memory at once
_UNTIED = 100  # subjects from which permutations do not tie, so that single precision serves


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
    wide = left.shape[1] > basis.shape[1]
    precision, sizes = np.float32 if wide and count >= _UNTIED else np.float64, np.sqrt(np.maximum(total, 1e-300))
    axes, scaled = np.array(basis.T, precision, order="C"), (left / sizes).astype(precision)

    def evaluate(orders: Array) -> Array:
        # Shuffling the rows of the basis equals unshuffling those of the responses; the narrower one moves.
        if wide:
            shuffled = axes.take(orders, axis=1).reshape(-1, count)
            coordinates = (shuffled @ scaled).reshape(len(axes), len(orders), -1).swapaxes(0, 1)
        else:
            inverses = np.empty_like(orders)
            np.put_along_axis(inverses, orders, np.arange(count), axis=1)
            coordinates = axes @ scaled.take(inverses, axis=0)
        unexplained = np.maximum(1 - np.einsum("bkr,bkr->br", coordinates, coordinates), 1e-12)
        return statistic(coordinates[:, : own.shape[1]] * sizes, unexplained * sizes**2)

    block, found = max(1, _BLOCK // (basis.shape[1] * max(left.shape))), [evaluate(np.arange(count)[None])]
    for done in range(0, permutations, block):
        orders = np.tile(np.arange(count), (min(block, permutations - done), 1))
        found.append(evaluate(rng.permuted(orders, axis=1)))
    return np.concatenate(found)


def exceedance(statistics: Array, observed: Array) -> Array:
    """The p-values of `observed`: the share of `statistics`, which include the unpermuted one, that reach it."""
    return (len(statistics) - np.searchsorted(np.sort(statistics), observed * (1 - 1e-9))) / len(statistics)
