"""One step of the fit for how subjects differ, and for where the diagnoses fall."""

from dataclasses import replace

import numpy as np
import scipy.optimize
from scipy.special import expit, softmax

from longshape.core.shapes import Array
from longshape.timeline import priors
from longshape.timeline.layout import Layout, Sample
from longshape.timeline.parameters import Law, clock_at
from longshape.timeline.posterior import Posterior, on_nodes, pace_features, position_components, position_features

LONGEST_STEP = 0.2  # of a logarithm, in one Newton step
PACE_SPREADS = (0.1, 1.2)  # between which the grid of paces is sound


def update_law(
    layout: Layout, law: Law, sample: Sample, posterior: Posterior, taken: Posterior, rng: np.random.Generator | None
) -> Law:
    """Better parameters but for the cofactors' effects; with `rng`, a draw given the positions that are `taken`."""
    law = _paces(_positions(layout, law, sample, taken, rng), sample, posterior, rng)
    return replace(law, reserve=float(priors.RESERVE * np.exp(law.pace_effects[0])))


def _positions(layout: Layout, law: Law, sample: Sample, posterior: Posterior, rng: np.random.Generator | None) -> Law:
    parts = position_components(layout, law, sample, posterior.positions)
    parts *= (posterior.of_position / parts.sum(1))[:, None]
    counts, sums, squares = (parts @ posterior.positions**power for power in range(3))  # (n, components) each
    features = position_features(layout, sample)
    components = len(law.means)
    offsets = (features[:, 1:] @ law.position_effects[1:])[:, None]
    design = np.c_[np.tile(np.eye(components), (len(counts), 1)), np.repeat(features[:, 0], components)]
    prior = np.r_[np.full(components, 0.01), priors.AGE_ON_POSITION_SD**-2]  # the first only damps an empty component
    target = design.T @ ((sums - counts * offsets) / law.spreads**2).ravel() + prior * np.r_[law.means, 0]
    precision = (design.T * (counts / law.spreads**2).ravel()) @ design + np.diag(prior)
    if rng:
        target += np.linalg.cholesky(precision) @ rng.standard_normal(len(target))
    effects = np.linalg.solve(precision, target)
    means = (design @ effects).reshape(counts.shape) + offsets
    scatter = (squares - 2 * means * sums + counts * means**2).sum(0) + priors.SPREAD_WEIGHT * priors.POSITION_SD**2
    members, degrees = counts.sum(0) + 1, counts.sum(0) + priors.SPREAD_WEIGHT
    fitted = replace(
        law,
        shares=rng.dirichlet(members) if rng else members / members.sum(),
        means=effects[:components],
        spreads=np.sqrt(scatter / (rng.chisquare(degrees) if rng else degrees)),
        position_effects=np.r_[effects[-1], law.position_effects[1:]],
    )
    return with_far_onsets(fitted)


def with_far_onsets(law: Law) -> Law:
    """No visit tells an onset in ten years from one in thirty, so the first component is a set part of the second."""
    early = law.shares[:2].sum()
    return replace(
        law,
        shares=np.r_[priors.FAR_SHARE * early, (1 - priors.FAR_SHARE) * early, law.shares[2:]],
        means=np.r_[law.means[1] - priors.FAR_TIME, law.means[1:]],
        spreads=np.r_[priors.FAR_TIME / 2, law.spreads[1:]],
    )


def _paces(law: Law, sample: Sample, posterior: Posterior, rng: np.random.Generator | None) -> Law:
    """A Newton step for the mean, and for the spread its posterior mean or a draw, with the paces summed out."""
    centres = pace_features(sample) @ law.pace_effects
    mean = posterior.of_pace @ posterior.log_paces
    variance = posterior.of_pace @ posterior.log_paces**2 - mean**2
    narrowed = np.maximum(1 - variance / law.pace_spread**2, 0)  # how much each subject tells
    prior = (law.pace_spread / priors.MEAN_PACE_SD) ** 2
    step = ((mean - centres).sum() - prior * law.pace_effects[0]) / (narrowed.sum() + prior)
    effects = np.r_[law.pace_effects[0] + np.clip(step, -LONGEST_STEP, LONGEST_STEP), law.pace_effects[1:]]

    reach = min(4 / np.sqrt(2 * (narrowed @ narrowed + priors.SPREAD_WEIGHT)), 0.6)  # four standard errors of its log
    spreads = law.pace_spread * np.exp(np.linspace(-reach, reach, 25))
    likelihoods = posterior.of_pace / on_nodes(posterior.log_paces, centres[:, None], law.pace_spread)
    others = on_nodes(posterior.log_paces, centres[:, None], spreads[:, None, None])
    logs = np.log((likelihoods * others).sum(2)).sum(1)
    shares = softmax(logs - priors.SPREAD_WEIGHT * (np.log(spreads) + (priors.PACE_SD / spreads) ** 2 / 2))
    spread = rng.choice(spreads, p=shares) if rng else shares @ spreads
    return replace(law, pace_effects=effects, pace_spread=float(np.clip(spread, *PACE_SPREADS)))


def update_threshold(
    threshold: Array, crossings: Array, posterior: Posterior, rng: np.random.Generator | None
) -> Array:
    """A better row of `Parameters.thresholds`; with `rng`, a draw about it."""
    known = np.isfinite(crossings).any(0)
    if not known.any():
        return threshold
    clocks = clock_at(posterior.position["clinic"][known], posterior.pace[known], crossings[:, known, None])
    clocks = np.clip(clocks, -1e3, 1e3)
    frailty = posterior.frailty[known]
    prior = np.array([0.01, priors.THRESHOLD_LOG_SCALE[1] ** -2, priors.THRESHOLD_LEAD_SD**-2])
    usual = np.array([threshold[0], priors.THRESHOLD_LOG_SCALE[0], 0])

    def by_subject(values: Array) -> tuple[Array, Array]:
        spread = np.exp(values[1])
        scores = (clocks + values[2] * frailty - values[0]) / spread
        reached = expit(scores)
        probability = reached[1] - reached[0] + priors.MISDIAGNOSED
        slopes = reached * (1 - reached) / probability
        slopes[0] *= -1
        gradients = np.array([slopes / spread, slopes * scores, -slopes * frailty / spread]).sum(1)
        return -np.log(probability).mean(1), gradients.mean(2)

    def cost(values: Array) -> tuple[float, Array]:
        (costs, gradients), away = by_subject(values), values - usual
        return prior @ away**2 / 2 + costs.sum(), prior * away + gradients.sum(1)

    bounds = np.array([(-np.inf, np.inf), (np.log(0.3), np.log(4)), (0, 4)])  # no sharper than the grid
    found = scipy.optimize.minimize(cost, threshold, jac=True, bounds=bounds, options={"maxiter": 3}).x
    if rng:
        gradients = by_subject(found)[1]
        precision = gradients @ gradients.T + np.diag(np.maximum(prior, 1))
        found = np.clip(found + np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(3)), *bounds.T)
    return found
