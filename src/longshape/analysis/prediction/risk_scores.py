"""Forecast risks against what happened, with censoring and competing events; and the Cox model that a user would try.

Outcomes are tables with `years` to the end of follow-up, and whether that was the `event` or a `competing` one. By a
horizon, cases have had the event, and controls are known not to. Each counts by the inverse probability of not having
been censored, in the AUC (Blanche et al. 2013, second definition) and in the Brier score.
"""

import numpy as np
import pandas as pd
import scipy.optimize
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from longshape.core.shapes import Array

FEWEST = 3  # cases, and controls


def standing(outcomes: pd.DataFrame, horizon: float) -> tuple[np.ndarray, Array]:
    """(n,) each: who is a case by `horizon`, and the weights, which are 0 for those censored before it."""
    years, ended = outcomes["years"].to_numpy(float), (outcomes["event"] | outcomes["competing"]).to_numpy(bool)
    times, censored = np.unique(years[~ended], return_counts=True)
    staying = np.r_[1, np.cumprod(1 - censored / _at_risk(years, times))][
        np.searchsorted(times, years.clip(max=horizon))
    ]
    return outcomes["event"].to_numpy(bool) & (years <= horizon), (ended | (years >= horizon)) / np.maximum(
        staying, 1e-12
    )


def auc(values: Array, cases: np.ndarray, weights: Array) -> float:
    """The weighted share of pairs in which the case has the higher value; NaN with too few of either."""
    known = np.isfinite(values) & (weights > 0)
    if min((known & cases).sum(), (known & ~cases).sum()) < FEWEST:
        return np.nan
    ranks = np.unique(values[known], return_inverse=True)[1]
    ill, well = (np.bincount(ranks, (weights * own)[known]) for own in (cases, ~cases))
    return float(ill @ (well.cumsum() - well / 2) / ill.sum() / well.sum())


def brier(risks: Array, cases: np.ndarray, weights: Array) -> float:
    return float(np.average((risks - cases) ** 2, weights=weights))


def observed_incidence(outcomes: pd.DataFrame, horizon: float) -> tuple[float, float, float]:
    """Aalen and Johansen's share with the event by then, and Wilson's interval for as many as have a known fate."""
    cases, weights = standing(outcomes, horizon)
    share, known = float(weights @ cases / weights.sum()), int((weights > 0).sum())
    limits = stats.binomtest(round(share * known), known).proportion_ci(method="wilson")
    return share, min(limits.low, share), max(limits.high, share)


def cox_risks(outcomes: pd.DataFrame, features: pd.DataFrame, new: pd.DataFrame, horizons: Array) -> Array:
    """(new, horizons): the event's cumulative incidence, from a Cox model of it and one of the competing events.

    A skewed feature enters by its logarithm, and a gap as the mean. Effects of one sd have a standard normal prior.
    """
    both = pd.get_dummies(pd.concat([features, new], ignore_index=True).infer_objects(), dtype=float).astype(float)
    for name, own in both[: len(features)].items():
        if (both[name].dropna() > 0).all() and abs(np.log(own).skew()) < abs(own.skew()):
            both[name] = np.log(both[name])
    own = both[: len(features)]
    design, others = np.split(((both - own.mean()) / own.std()).fillna(0).clip(-5, 5).to_numpy(), [len(own)])
    years = outcomes["years"].to_numpy(float)
    times = np.unique(years)
    hazards = np.zeros((2, len(others), len(times)))
    for hazard, happened in zip(hazards, outcomes[["event", "competing"]].to_numpy(bool).T, strict=True):
        if happened.any():
            effects = _cox_effects(PHReg(years, design, happened.astype(int)), design.shape[1])
            counts = np.bincount(np.searchsorted(times, years), happened)
            hazard[:] = np.outer(np.exp(others @ effects), counts / _at_risk(years, times, np.exp(design @ effects)))
    total = hazards.sum(0)
    steps = np.exp(total - total.cumsum(1)) * -np.expm1(-total) * hazards[0] / np.maximum(total, 1e-300)
    return steps @ (times[:, None] <= horizons)


def _cox_effects(model: PHReg, count: int) -> Array:
    def cost(effects: Array) -> tuple[float, Array]:
        return effects @ effects / 2 - model.loglike(effects), effects - model.score(effects)

    return scipy.optimize.minimize(cost, np.zeros(count), jac=True, method="L-BFGS-B").x


def _at_risk(years: Array, times: Array, weights: Array | None = None) -> Array:
    """The number, or total weight, of those followed until each of `times`."""
    order = np.argsort(years)
    own = np.ones(len(years)) if weights is None else weights[order]
    return own[::-1].cumsum()[::-1][np.searchsorted(years[order], times)]
