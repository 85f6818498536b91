"""Random-effects meta-analysis of many effects at once.

    y_k ~ N(μ, v_k + τ²)

for study k with estimate y_k and squared standard error v_k. τ² is the REML estimate, and μ the mean with weights
1 / (v_k + τ²), tested by z (Viechtbauer 2005). Cochran's Q tests τ² = 0, and I² = τ² / (τ² + the typical v) is the
share of the variation that lies between studies (Higgins and Thompson 2002).
"""

import numpy as np
import pandas as pd
from scipy import special

from longshape.core.shapes import Array

_GRID = np.r_[0, np.geomspace(1e-8, 1, 80)]  # of the largest τ² that is possible
_BISECTIONS = 45


def _weighted(y: Array, v: Array, between: Array) -> tuple[Array, Array]:
    """The weights (m, k) and the weighted means (m,)."""
    weights = 1 / (v + between[:, None])
    return weights, (weights * y).sum(1) / weights.sum(1)


def _between(y: Array, v: Array) -> Array:
    """τ² (m,). The likelihood can have two maxima, so a grid finds the higher, and bisection refines it."""
    seen = np.isfinite(v)

    def deviance(between: Array) -> Array:
        weights, means = _weighted(y, v, between)
        fits = weights * (y - means[:, None]) ** 2 - np.log(np.where(seen, weights, 1))
        return fits.sum(1) + np.log(weights.sum(1))

    largest = np.square((y - _weighted(y, v, np.zeros(len(y)))[1][:, None]) * seen).sum(1) * 2
    best = np.argmin([deviance(share * largest) for share in _GRID], axis=0)
    low, high = (largest * _GRID[np.clip(best + step, 0, len(_GRID) - 1)] for step in (-1, 1))
    for _ in range(_BISECTIONS):
        weights, means = _weighted(y, v, middle := (low + high) / 2)
        total = weights.sum(1)
        rising = (weights**2 * ((y - means[:, None]) ** 2 + 1 / total[:, None])).sum(1) > total
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(seen.sum(1) > 1, low, 0)


def pool(estimates: Array, errors: Array) -> pd.DataFrame:
    """A row for each of m effects, from the `estimates` and standard `errors` (m, k) of k studies.

    A study with either missing is left out of that row; `studies` counts the others.
    """
    seen = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0)
    y, v, studies = np.where(seen, estimates, 0), np.where(seen, errors**2, np.inf), seen.sum(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        between, freedom = _between(y, v), np.where(studies > 1, studies - 1, np.nan)
        (weights, means), (plain, common) = _weighted(y, v, between), _weighted(y, v, 0 * between)
        se = np.where(studies > 0, weights.sum(1), np.nan) ** -0.5
        cochran = (plain * (y - common[:, None]) ** 2).sum(1) + 0 * freedom
        typical = freedom / (plain.sum(1) - np.square(plain).sum(1) / plain.sum(1))
    margin = special.ndtri(0.975) * se
    columns = {"estimate": means, "se": se, "p": 2 * special.ndtr(-np.abs(means / se))}
    columns |= {"low": means - margin, "high": means + margin, "studies": studies, "tau2": between + 0 * freedom}
    columns |= {"i2": 100 * between / (between + typical), "cochran_q": cochran}
    return pd.DataFrame(columns | {"p_heterogeneity": special.chdtrc(freedom, cochran)})
