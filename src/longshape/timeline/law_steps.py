"""One step of the fit for how subjects differ, and for where the diagnoses fall."""

from dataclasses import replace

import numpy as np
import scipy.optimize
from scipy.special import expit

from longshape.core.shapes import Array
from longshape.timeline.layout import Layout, Sample
from longshape.timeline.parameters import MISDIAGNOSED, Law, clock_at
from longshape.timeline.posterior import Posterior, pace_features, position_components, position_features

USUAL_POSITION_SPREAD = 2.5
FAR_SHARE = 0.15
FAR_YEARS = 14.0
USUAL_PACE_SPREAD = 0.35
USUAL_RESERVE = 1.5  # years
RESERVE_PRIOR_SUBJECTS = 25
PRIOR_SUBJECTS = 4  # how firmly spreads are drawn to the usual ones
PACE_EFFECT_SPREAD = 0.3
POSITION_EFFECT_SPREADS = (10.0, 3.0)  # prior sd for a decade of age, and for each cofactor


def update_law(layout: Layout, law: Law, sample: Sample, posterior: Posterior) -> Law:
    reserve = _reserve(law, posterior)
    return replace(_paces(_positions(layout, law, sample, posterior), sample, posterior), reserve=reserve)


def _positions(layout: Layout, law: Law, sample: Sample, posterior: Posterior) -> Law:
    parts = position_components(layout, law, sample, posterior.positions)
    parts *= (posterior.of_position / parts.sum(1))[:, None]
    counts, sums, squares = (parts @ posterior.positions**power for power in range(3))  # (n, components) each
    features = position_features(layout, sample)
    components = len(law.means)
    design = np.concatenate(
        [np.broadcast_to(np.eye(components), (*counts.shape, components)), np.repeat(features[:, None], components, 1)],
        axis=-1,
    ).reshape(counts.size, -1)
    spreads = np.array(POSITION_EFFECT_SPREADS)[np.minimum(np.arange(features.shape[1]), 1)]
    prior = np.r_[np.full(components, 0.01), spreads**-2]
    target = design.T @ (sums / law.spreads**2).ravel() + prior * np.r_[law.means, 0 * spreads]
    effects = np.linalg.solve((design.T * (counts / law.spreads**2).ravel()) @ design + np.diag(prior), target)
    means = (design @ effects).reshape(counts.shape)
    scatter = (squares - 2 * means * sums + counts * means**2).sum(0)
    fitted = replace(
        law,
        shares=(counts.sum(0) + 1) / (counts.sum() + components),
        means=effects[:components],
        spreads=np.sqrt((scatter + PRIOR_SUBJECTS * USUAL_POSITION_SPREAD**2) / (counts.sum(0) + PRIOR_SUBJECTS)),
        position_effects=effects[components:],
    )
    return with_far_onsets(fitted)


def with_far_onsets(law: Law) -> Law:
    """No visit tells an onset in ten years from one in thirty, so the first component is a set part of the second."""
    early = law.shares[:2].sum()
    return replace(
        law,
        shares=np.r_[FAR_SHARE * early, (1 - FAR_SHARE) * early, law.shares[2:]],
        means=np.r_[law.means[1] - FAR_YEARS, law.means[1:]],
        spreads=np.r_[FAR_YEARS / 2, law.spreads[1:]],
    )


def _paces(law: Law, sample: Sample, posterior: Posterior) -> Law:
    """A Newton step. A subject counts by how far its visits narrow its pace, so brief follow-up shrinks no effect."""
    features = pace_features(sample)
    mean = posterior.of_pace @ posterior.log_paces
    variance = posterior.of_pace @ posterior.log_paces**2 - mean**2
    narrowed = np.clip(1 - variance / law.pace_spread**2, 0.02, 1)
    residuals = mean - features @ law.pace_effects
    prior = law.pace_spread**2 / np.r_[0.5, np.full(features.shape[1] - 1, PACE_EFFECT_SPREAD)] ** 2
    inverse = np.linalg.inv((features.T * narrowed) @ features + np.diag(prior))
    step = inverse @ (features.T @ residuals - prior * law.pace_effects)
    between = (residuals @ residuals + PRIOR_SUBJECTS * USUAL_PACE_SPREAD**2) / (narrowed.sum() + PRIOR_SUBJECTS)
    return replace(
        law,
        pace_effects=law.pace_effects + np.clip(step, -0.2, 0.2),
        pace_errors=law.pace_spread * np.sqrt(np.diag(inverse)),
        pace_spread=float(np.clip(np.sqrt(between), 0.1, 0.8)),
    )


def _reserve(law: Law, posterior: Posterior) -> float:
    """Scans say little of a subject's position, so the prior weighs much in this."""
    gaps = posterior.position["clinic"] - posterior.position["scans"]
    if not gaps.any():
        return law.reserve
    usual = USUAL_RESERVE * np.exp(law.pace_effects[0])
    excess = np.square(gaps / law.reserve).mean(1) - 1
    score = excess.sum() + RESERVE_PRIOR_SUBJECTS * ((usual / law.reserve) ** 2 - 1)
    return float(law.reserve * np.exp(np.clip(score / (0.4 * len(gaps) + 2 * RESERVE_PRIOR_SUBJECTS), -0.2, 0.2)))


def update_threshold(threshold: Array, crossings: Array, posterior: Posterior) -> Array:
    """A better row of `Parameters.thresholds`."""
    known = np.isfinite(crossings).any(0)
    if not known.any():
        return threshold
    clocks = clock_at(posterior.position["clinic"][known], posterior.pace[known], crossings[:, known, None])
    clocks = np.clip(clocks, -1e3, 1e3)
    frailty = posterior.frailty[known]
    prior = np.array([0.01, 4.0, 1.0])
    usual = np.array([threshold[0], -0.5, 0])

    def cost(values: Array) -> tuple[float, Array]:
        spread = np.exp(values[1])
        scores = (clocks + values[2] * frailty - values[0]) / spread
        reached = expit(scores)
        probability = reached[1] - reached[0] + MISDIAGNOSED
        slopes = reached * (1 - reached) / probability
        slopes[0] *= -1
        gradient = np.array([slopes.sum() / spread, (slopes * scores).sum(), -(slopes * frailty).sum() / spread])
        away, draws = values - usual, frailty.shape[1]
        return prior @ away**2 / 2 - np.log(probability).sum() / draws, prior * away + gradient / draws

    bounds = [(None, None), (np.log(0.3), np.log(4)), (0, 4)]
    return scipy.optimize.minimize(cost, threshold, jac=True, bounds=bounds, options={"maxiter": 3}).x
