"""Two-block partial least squares between sources and cofactors, with a p-value that allows for the fitting."""

from dataclasses import dataclass

import numpy as np

from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.analysis.statistics.permutation import exceedance, permuted_statistics
from longshape.core.shapes import Array


@dataclass(frozen=True, eq=False)
class Component:
    """The first PLS component.

    Attributes
    ----------
    weights : (q,) the unit direction among the sources that covaries most with the cofactor.
    effects : (k,) each tested column's effect on the score along `weights`; the largest in size is positive.
    """

    weights: Array
    effects: Array
    p: float


def two_block_pls(
    sources: Array, tested: Array, nuisance: Array, permutations: int, rng: np.random.Generator
) -> Component:
    """Relate `sources` (n, q) to `tested` (n, k), once the orthonormal `nuisance` (n, m) is taken out of both.

    The cofactor's block is whitened, so neither its unit nor its reference level matters. Every permutation finds its
    own best direction: a t-test on the fitted scores would reject far too often.
    """

    def statistic(coordinates: Array, squares: Array) -> Array:
        return np.linalg.eigvalsh(coordinates @ coordinates.swapaxes(1, 2))[:, -1] / squares.sum(1)

    adjusted = residuals(tested, nuisance)
    weights = np.linalg.svd(orthonormal(adjusted).T @ sources, full_matrices=False)[2][0]
    effects = np.linalg.lstsq(adjusted, sources @ weights)[0]
    sign = np.copysign(1, effects[np.abs(effects).argmax()])
    statistics = permuted_statistics(sources, tested, nuisance, statistic, permutations, rng)
    return Component(sign * weights, sign * effects, float(exceedance(statistics, statistics[0])))
