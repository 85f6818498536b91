"""Estimates, errors and tests of a mixed model's coefficients, for any number of outcomes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from longshape.core.shapes import Array, Indices
from longshape.core.threads import Workers
from longshape.stats.mixed import MixedModel
from longshape.stats.robust import RobustErrors


@dataclass(frozen=True, eq=False)
class Estimates:
    """k coefficients of m outcomes.

    Attributes
    ----------
    estimate, se, df : (m, k) under the model; NaN where an outcome's visits cannot tell the coefficient.
    robust_se, robust_df : (m, k) by CR2; NaN where that is not defined. `robust` (m, k) says where it holds.
    influences : (m, k, s) if asked for, each subject's share of the error. Their squares add up to `robust_se`², and
        with random signs they make a wild bootstrap.
    singular, converged : (m,).
    """

    estimate: Array
    se: Array
    df: Array
    robust_se: Array
    robust_df: Array
    robust: np.ndarray
    influences: Array
    singular: np.ndarray
    converged: np.ndarray

    def tests(self) -> dict[str, Array]:
        """`p` and `robust_p`; and `best_p` with the 95 % bounds `low` and `high`, which are robust where that holds."""
        modelled = t_test(self.estimate, self.se**2, self.df)
        robust = t_test(self.estimate, self.robust_se**2, self.robust_df)
        best, low, high = np.where(self.robust, robust, modelled)
        return {"p": modelled[0], "robust_p": robust[0], "best_p": best, "low": low, "high": high}


def estimate(
    model: MixedModel,
    outcomes: Array,
    subjects: Indices,
    tested: Indices | None = None,
    *,
    influences: bool = False,
    threads: int | None = 1,
) -> Estimates:
    """Fit `outcomes` (m, v), which are NaN where missing, and keep the `tested` coefficients, by default all.

    `subjects` (v,) count from 0. Robust errors need them to be independent, and so the only grouping factor.
    """
    chosen = np.arange(model.fixed.shape[1]) if tested is None else np.asarray(tested)
    independent = all(np.array_equal(term.levels, subjects) for term in model.terms)
    robust = RobustErrors(model, subjects) if independent else None

    def fit_batch(batch: slice) -> tuple[Array, ...]:
        fit = model.fit(outcomes[batch])
        known = np.where(fit.estimable, 1, np.nan)[:, chosen]
        shares, freedom = np.empty((*known.shape, 0)), np.full(known.shape, np.nan)
        holds = np.zeros(known.shape, bool)
        if robust:
            shares, freedom, holds = robust.influences(fit, outcomes[batch], chosen)
        errors = np.sqrt(fit.covariance.diagonal(0, 1, 2))
        modelled = (known * part[:, chosen] for part in (fit.effects, errors, fit.freedom))
        robust_errors = np.where(np.isfinite(freedom), np.linalg.norm(shares, axis=-1), np.nan)
        kept = shares if influences else np.empty((*known.shape, 0))
        return *modelled, robust_errors, freedom, holds, kept, fit.singular, fit.converged

    with Workers(threads) as workers:
        parts = list(workers.map(fit_batch, model.batches(len(outcomes))))
    return Estimates(*map(np.concatenate, zip(*parts, strict=True)))


def t_test(effects: Array, variances: Array, freedom: Array) -> tuple[Array, Array, Array]:
    """Two-sided p-values, and the bounds of 95 % intervals."""
    errors = np.sqrt(np.maximum(variances, 1e-300))
    margins = special.stdtrit(freedom, 0.975) * errors
    return 2 * special.stdtr(freedom, -np.abs(effects) / errors), effects - margins, effects + margins


def false_discovery_rate(p: ArrayLike) -> Array:
    """Benjamini and Hochberg's q for one family of p-values (n,); NaN stays, and does not count."""
    q = np.array(p, float)
    falling = np.argsort(q)[: np.isfinite(q).sum()][::-1]
    q[falling] = np.minimum.accumulate(q[falling] * len(falling) / np.arange(len(falling), 0, -1))
    return q
