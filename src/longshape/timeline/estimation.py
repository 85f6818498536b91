"""The fit: expectation-maximisation from a plain start, and then draws from the posterior of the parameters.

The draws come by data augmentation (Tanner and Wong 1987). An iteration draws each subject's position and pace, and
then the parameters from normal approximations to their conditional posteriors, which are the same steps with noise.
Covariances of channels follow the subjects' draws, and have no noise of their own. The cofactors' effects stay at their
conditional mode, and are drawn about it for the iterations that are kept. Each of those has its own quantile of the
reserve's prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from longshape.core.shapes import Array
from longshape.timeline import effects, events, priors
from longshape.timeline.channel_steps import update_block
from longshape.timeline.covariance import Weights, departures, ordinary_weights
from longshape.timeline.law_steps import update_law, update_threshold, with_far_onsets
from longshape.timeline.layout import Layout, Sample
from longshape.timeline.parameters import KNOTS, OWN, BlockParameters, Law, Parameters, clock_at
from longshape.timeline.posterior import Posterior, infer, pace_features
from longshape.timeline.within import screened_lines

ITERATIONS = 28
FURTHER = 8  # iterations at a time, while the fit has not settled
MOST_ITERATIONS = 76
SETTLED = 0.0025  # gain in log-likelihood an iteration, for each subject and channel; four channels count at least
DRAWS = 12  # of each subject in an iteration
REPLICATES, THINNING = 8, 4  # draws of the parameters that are kept, and iterations for each
FIRST_THRESHOLDS = {"MCI": 4.0, "dementia": 10.0}  # on the clock, which leaves the courses room to start sooner
ONSET_SPEED = 0.25  # stage 0 is where the disease reaches this part of its usual speed


@dataclass(frozen=True, eq=False)
class Estimate:
    """`trace` is the log-likelihood, up to a constant, before each iteration."""

    parameters: Parameters
    weights: Weights
    trace: list[float]


def first_estimate(layout: Layout, sample: Sample, *, diseased: bool = True) -> Estimate:
    """Straight courses at the mean slope within subjects, and broad priors."""
    blocks = {name: _first_block(layout, sample, name, diseased) for name in layout.blocks}
    none = np.zeros(1 + len(layout.terms))
    shares, means, spreads = np.array([[0, 1 / 3, 1 / 3, 1 / 3], [-6, -6, 6, 12], [5, 5, 3, 3]])
    law = with_far_onsets(Law(shares, means, spreads, none, none, none, priors.PACE_SD, priors.RESERVE))
    thresholds = [[FIRST_THRESHOLDS[name], priors.THRESHOLD_LOG_SCALE[0], 0] for name in layout.thresholds]
    parameters = Parameters(blocks, law, np.reshape(thresholds, (-1, 3)), events.first_hazards(layout, sample))
    return Estimate(parameters, ordinary_weights(layout, sample), [])


def improve(
    layout: Layout,
    sample: Sample,
    start: Estimate,
    iterations: int,
    rng: np.random.Generator,
    *,
    diseased: bool = True,
) -> Estimate:
    """Some iterations from `start`. Unless `diseased`, there is only ageing."""
    for _ in range(iterations):
        start, posterior, _ = _iterate(layout, sample, start, rng, diseased=diseased)
    return replace(start, parameters=_with_stages(layout, start.parameters, sample, posterior))


def settled(trace: Sequence[float] | Array, subjects: int, layout: Layout) -> bool:
    """Whether the last iterations of an `Estimate.trace` gained next to nothing."""
    return bool(
        np.mean(trace[-3:]) - np.mean(trace[-8:-5])
        < 5 * SETTLED * subjects * max(sum(map(len, layout.blocks.values())), 4)
    )


def converge(layout: Layout, sample: Sample, rng: np.random.Generator) -> Estimate:
    """From the plain start until the fit settles, or for `MOST_ITERATIONS`."""
    fit = improve(layout, sample, first_estimate(layout, sample), ITERATIONS, rng)
    while len(fit.trace) < MOST_ITERATIONS and not settled(fit.trace, len(sample.subjects), layout):
        fit = improve(layout, sample, fit, FURTHER, rng)
    return fit


def replicate(
    layout: Layout, sample: Sample, estimate: Estimate, rng: np.random.Generator
) -> tuple[list[Parameters], effects.Effects | None]:
    """Draws from the posterior of the parameters, and the cofactors' effects over all the iterations.

    The zero is a convention, so each draw's is put where the subjects past it keep the estimate's mean stage.
    """
    best = estimate.parameters
    stages = best.stage(infer(layout, best, sample, estimate.weights, DRAWS).position["scans"])
    begun = (stages > 0).mean(1)
    replicates, found = [], []
    for quantile in rng.permutation(np.arange(REPLICATES) + 0.5) / REPLICATES:
        for _ in range(THINNING):
            law = estimate.parameters.law
            reserve = float(law.reserve * np.exp(priors.RESERVE_LOG_SD * ndtri(quantile)))
            drawn = replace(estimate.parameters, law=replace(law, reserve=reserve))
            estimate, posterior, step = _iterate(layout, sample, replace(estimate, parameters=drawn), rng, drawing=True)
            if step:
                found.append(effects.on_onset_and_pace(layout, drawn, sample, posterior, *step))
        unit = _stage_unit(layout, drawn.law, sample)
        shifts = (posterior.position["scans"] - unit * stages).mean(1)
        drawn = effects.with_effects(drawn, effects.drawn(*step, rng)) if step else drawn
        replicates.append(replace(drawn, zero=float(np.average(shifts, weights=begun + 1e-9)), unit=unit))
    return replicates, effects.pooled(found) if found else None


def _iterate(
    layout: Layout,
    sample: Sample,
    start: Estimate,
    rng: np.random.Generator,
    *,
    diseased: bool = True,
    drawing: bool = False,
) -> tuple[Estimate, Posterior, tuple[Array, Array] | None]:
    """The next estimate, the subjects' posterior under `start`, and its `cofactor_step`."""
    old, noise = start.parameters, rng if drawing else None
    offsets, shift = rng.random(len(sample.subjects)), rng.uniform(-0.5, 0.5)
    posterior = infer(layout, old, sample, start.weights, DRAWS, offsets=offsets, shift=shift)
    taken = posterior.completed(rng) if drawing else posterior
    blocks, weights = {}, {}
    for name, block in old.blocks.items():
        blocks[name], weights[name] = update_block(layout, name, block, taken, diseased=diseased, rng=noise)
    thresholds = [update_threshold(*pair, taken, noise) for pair in zip(old.thresholds, sample.crossings, strict=True)]
    new = replace(
        old,
        blocks=blocks,
        law=update_law(layout, old.law, sample, posterior, taken, noise),
        thresholds=np.reshape(thresholds, (-1, 3)),
        hazards=_update_hazards(layout, old, sample, taken, noise) if layout.events else old.hazards,
    )
    step = effects.cofactor_step(layout, old, sample, posterior) if layout.terms else None
    new = effects.with_effects(new, step[0]) if step else new
    return Estimate(new, weights, [*start.trace, float(posterior.log_likelihood.sum())]), posterior, step


def _update_hazards(
    layout: Layout, parameters: Parameters, sample: Sample, posterior: Posterior, rng: np.random.Generator | None
) -> Array:
    years = sample.at_risk[:, None] * events.NODES
    clock = clock_at(posterior.position["clinic"][..., None], posterior.pace[..., None], years[:, None])
    own = np.zeros((*clock.shape, len(layout.blocks.get("clinic", ()))))
    for one in posterior.solved.get("clinic", ()):
        block, who = parameters.blocks["clinic"], one.batch.who
        gains = departures(block, one, years[who], np.eye(own.shape[-1]))[0]
        own[who] = (one.residuals(block, posterior.clock("clinic", one.batch)) @ gains).reshape(-1, *own.shape[1:])
    subject = events.subject_features(layout, sample, np.arange(len(years)), years)
    return events.update_hazards(parameters.hazards, sample, clock, posterior.pace, subject, own, rng)


def _stage_unit(layout: Layout, law: Law, sample: Sample) -> float:
    return float(np.exp(pace_features(sample) @ law.pace_effects + law.pace_spread**2 / 2).mean() / layout.time_unit)


def _with_stages(layout: Layout, parameters: Parameters, sample: Sample, posterior: Posterior) -> Parameters:
    """With the zero and the unit of stages."""
    squares = np.zeros(len(KNOTS))
    for name, block in parameters.blocks.items():
        plain = [channel.kind != "shape" for channel in layout.blocks[name]]
        squares += (block.speeds**2 / np.diag(block.own)[: len(plain)])[:, plain].sum(1)
    clocks = np.arange(0, KNOTS[-1], 0.05)
    speeds = np.interp(clocks, np.r_[0, KNOTS], np.r_[0, np.sqrt(squares)])
    met = np.concatenate([posterior.clock(name, b).ravel() for name, own in sample.batches.items() for b in own])
    at_visits = np.interp(met, clocks, speeds)
    usual = at_visits @ at_visits / max(at_visits.sum(), 1e-12)
    unit = _stage_unit(layout, parameters.law, sample)
    zero = float(clocks[np.argmax(speeds >= ONSET_SPEED * usual)])
    return replace(parameters, zero=zero, unit=unit, end=float(max(np.quantile(met, 0.975), zero + 1)))


def _first_block(layout: Layout, sample: Sample, name: str, diseased: bool) -> BlockParameters:
    batches = sample.batches[name]
    channels = len(layout.blocks[name])
    values = np.concatenate([batch.values.reshape(-1, channels) for batch in batches])
    years = np.concatenate([batch.years.ravel() for batch in batches])
    who = np.concatenate([np.repeat(batch.who, batch.years.shape[1]) for batch in batches])
    spreads = np.nanstd(values, axis=0)
    link = np.outer([1, 0, 0], 1 / spreads) if name == "clinic" else np.empty((0, channels))
    values = values / spreads if len(link) else values
    slopes, noise = np.zeros((2, channels))
    for index, column in enumerate(values.T):
        seen = np.isfinite(column)
        lines = screened_lines(pd.DataFrame({"subject": who, "age": years})[seen], column[seen, None], {})
        slopes[index] = lines.mean_slopes[0]
        noise[index] = np.clip(lines.noise().item(), 1e-4 if name == "scans" else 0.02, 1)
    fixed = np.zeros((batches[0].design.shape[-1], channels))
    fixed[0] = np.nanmean(values, axis=0) - 6 * slopes * diseased
    levels = [len(names) for names in layout.levels.values()] if name == "scans" else []
    return BlockParameters(
        fixed,
        np.tile(slopes, (len(KNOTS), 1)) * diseased,
        np.diag(np.r_[np.full(channels, 0.7), np.tile(0.1 * slopes**2 + 0.01 * noise, OWN - 1)]),
        np.diag(0.1 * noise),
        np.diag(noise),
        priors.TAIL,
        priors.TAIL,
        link,
        np.transpose([channel.bends for channel in layout.blocks[name]]),
        [np.zeros((count, channels)) for count in levels],
        [np.tile(noise, (count + 1, 1)) for count in levels],
    )
