"""The cofactors' effects: on position at entry (b), on log pace (β), and on the channels' levels.

A later stage and a shift of all levels look much alike, so they share one Newton step on the marginal likelihood. Its
information is the outer product of the subjects' scores (Berndt et al. 1974), in which a subject counts by what its
visits tell: brief follow-up shrinks no effect.

Onset is the age at entry less the time e since the onset, which is position over pace. So a cofactor moves it by

    γ − m · (b + a · γ) + ē · β

with γ its effect on the age at entry, a that of this age on position, m the mean of 1 / pace and ē the mean of e. It is
the shift among people who are otherwise alike; more patients than controls among carriers is no earlier onset.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from longshape.core.shapes import Array
from longshape.timeline import priors
from longshape.timeline.layout import TIMED, Layout, Sample
from longshape.timeline.parameters import Parameters
from longshape.timeline.posterior import Posterior, pace_features, position_components, position_features

DAMPING = 0.5  # of the Newton step, which is taken beside the other parameters' and must not overshoot


@dataclass(frozen=True, eq=False)
class Effects:
    """`estimates` and `variances` (2, terms) of the effects on the age at onset (years), and on log pace."""

    estimates: Array
    variances: Array


def cofactor_step(layout: Layout, parameters: Parameters, sample: Sample, posterior: Posterior) -> tuple[Array, Array]:
    """The cofactors' better effects (terms, 2 + channels), and their covariance given the other parameters."""
    law, cofactors = parameters.law, sample.cofactors
    levels = [block.fixed[TIMED:] for block in parameters.blocks.values()]
    now = np.column_stack([law.position_effects[1:], law.pace_effects[1:], *levels])
    scores = _scores(layout, parameters, sample, posterior)
    spreads = np.r_[priors.POSITION_EFFECT_SD, priors.PACE_EFFECT_SD, np.full(now.shape[1] - 2, priors.LEVEL_EFFECT_SD)]
    prior = np.tile(spreads**-2, len(now))
    each = (cofactors[:, :, None] * scores[:, None]).reshape(len(scores), -1)
    alike = np.kron(cofactors.T @ cofactors, scores.T @ scores / len(scores))  # steadies it where subjects are few
    share = now.size / (now.size + len(scores))
    covariance = np.linalg.inv((1 - share) * each.T @ each + share * alike + np.diag(prior))
    return now + DAMPING * (covariance @ (each.sum(0) - prior * now.ravel())).reshape(now.shape), covariance


def drawn(effects: Array, covariance: Array, rng: np.random.Generator) -> Array:
    return effects + (np.linalg.cholesky(covariance) @ rng.standard_normal(effects.size)).reshape(effects.shape)


def with_effects(parameters: Parameters, effects: Array) -> Parameters:
    law = replace(
        parameters.law,
        position_effects=np.r_[parameters.law.position_effects[0], effects[:, 0]],
        pace_effects=np.r_[parameters.law.pace_effects[0], effects[:, 1]],
    )
    levels = np.split(effects[:, 2:], np.cumsum([len(block.noise) for block in parameters.blocks.values()]), axis=1)
    blocks = {
        name: replace(block, fixed=np.vstack([block.fixed[:TIMED], own]))
        for (name, block), own in zip(parameters.blocks.items(), levels, strict=False)
    }
    return replace(parameters, blocks=blocks, law=law)


def on_onset_and_pace(
    layout: Layout, parameters: Parameters, sample: Sample, posterior: Posterior, effects: Array, covariance: Array
) -> Effects:
    """What the result of `cofactor_step` says, given the other parameters."""
    design = pace_features(sample)
    inverse = scipy.linalg.pinv(design)
    older = (inverse @ sample.entry)[1:]
    leverage = np.minimum(np.einsum("nt,tn->n", design, inverse), 0.99)
    older_variance = (inverse**2 @ ((sample.entry - design @ inverse @ sample.entry) ** 2 / (1 - leverage)))[1:]  # HC2
    position, pace = posterior.position["scans"], posterior.pace
    years = layout.time_unit * np.where(position > 0, 1 / pace, 1).mean()  # for a unit of position
    elapsed = layout.time_unit * (np.maximum(position - parameters.zero, 0) / pace).mean()
    through_age = 1 - years * parameters.law.position_effects[0] / layout.age_unit
    contrasts = np.array([[-years, elapsed], [0, 1]])
    own = np.einsum("tatb->tab", covariance.reshape(2 * effects.shape))[:, :2, :2]
    estimates, variances = contrasts @ effects[:, :2].T, np.einsum("oa,tab,ob->ot", contrasts, own, contrasts)
    estimates[0] += through_age * older
    variances[0] += through_age**2 * older_variance
    return Effects(estimates, variances)


def pooled(draws: Sequence[Effects]) -> Effects:
    """Over draws of the other parameters, by the law of total variance."""
    estimates = np.array([one.estimates for one in draws])
    return Effects(estimates.mean(0), np.mean([one.variances for one in draws], axis=0) + estimates.var(0, ddof=1))


def _scores(layout: Layout, parameters: Parameters, sample: Sample, posterior: Posterior) -> Array:
    """(n, 2 + channels): each subject's gradient in its mean position, its mean log pace, and its channels' levels."""
    law = parameters.law
    parts = position_components(layout, law, sample, posterior.positions)
    means = law.means + (position_features(layout, sample) @ law.position_effects)[:, None]
    prior = parts.sum(1)
    slopes = (parts * (posterior.positions - means[..., None]) / law.spreads[:, None] ** 2).sum(1) / prior
    residuals = posterior.of_pace @ posterior.log_paces - pace_features(sample) @ law.pace_effects
    columns = [((posterior.of_position - prior) * slopes).sum(1), residuals / law.pace_spread**2]
    for name, block in parameters.blocks.items():
        levels = np.zeros((len(sample.subjects), len(block.noise)))
        for one in posterior.solved[name]:
            scores = one.precision @ one.residuals(block, posterior.clock(name, one.batch)).mean(1)[..., None]
            levels[one.batch.who] = scores.reshape(one.scales.shape).sum(1)
        columns.append(levels)
    return np.column_stack(columns)
