"""The fit: expectation-maximisation from a plain start, and replicates that show how far its result could be off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.stats.folds import deal
from longshape.timeline.channel_steps import update_block
from longshape.timeline.law_steps import USUAL_PACE_SPREAD, USUAL_RESERVE, update_law, update_threshold, with_far_onsets
from longshape.timeline.layout import Layout, Sample
from longshape.timeline.parameters import KNOTS, OWN, BlockParameters, Law, Parameters
from longshape.timeline.posterior import Posterior, Weights, infer, ordinary_weights, pace_features
from longshape.timeline.within import screened_lines

ITERATIONS = 28
FURTHER = 8  # iterations at a time, while the fit has not settled
MOST_ITERATIONS = 76
SETTLED = 0.01  # gain in log-likelihood a subject and iteration
DRAWS = 16
HALVINGS = 4
REPLICATE_ITERATIONS = 3
RESERVE_DOUBT = 0.3  # sd of the log of `Law.reserve`
WIDENING = 1.5
FIRST_THRESHOLDS = {"MCI": 4.0, "dementia": 10.0}  # on the clock, which leaves the courses room to start sooner
ONSET_SPEED = 0.25  # stage 0 is where the disease reaches this part of its usual speed


@dataclass(frozen=True, eq=False)
class Estimate:
    """`trace` is the log-likelihood, up to a constant, before each iteration."""

    parameters: Parameters
    weights: Weights
    trace: list[float]


def first_estimate(layout: Layout, sample: Sample, *, diseased: bool = True) -> Estimate:
    """Straight courses at the mean slope within subjects, and a broad law."""
    blocks = {name: _first_block(layout, sample, name, diseased) for name in layout.blocks}
    effects = np.zeros(1 + len(layout.terms))
    shares, means, spreads = np.array([[0, 1 / 3, 1 / 3, 1 / 3], [-6, -6, 6, 12], [5, 5, 3, 3]])
    law = with_far_onsets(Law(shares, means, spreads, effects, effects, effects, USUAL_PACE_SPREAD, USUAL_RESERVE))
    thresholds = np.array([[FIRST_THRESHOLDS[name], -0.5, 0] for name in layout.thresholds]).reshape(-1, 3)
    return Estimate(Parameters(blocks, law, thresholds), ordinary_weights(layout, sample), [])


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
    parameters, weights, trace = start.parameters, dict(start.weights), list(start.trace)
    for _ in range(iterations):
        offsets, shift = rng.random(len(sample.subjects)), rng.uniform(-0.5, 0.5)
        posterior = infer(layout, parameters, sample, weights, DRAWS, offsets=offsets, shift=shift)
        trace.append(float(posterior.log_likelihood.sum()))
        blocks = {}
        for name, block in parameters.blocks.items():
            blocks[name], weights[name] = update_block(layout, name, block, posterior, diseased=diseased)
        pairs = zip(parameters.thresholds, sample.crossings, strict=True)
        thresholds = np.array([update_threshold(*pair, posterior) for pair in pairs]).reshape(-1, 3)
        parameters = Parameters(blocks, update_law(layout, parameters.law, sample, posterior), thresholds)
    return Estimate(_with_stages(layout, parameters, sample, posterior), weights, trace)


def settled(trace: Sequence[float] | Array, subjects: int) -> bool:
    """Whether the last iterations of an `Estimate.trace` gained next to nothing."""
    return bool(np.mean(trace[-3:]) - np.mean(trace[-8:-5]) < 5 * SETTLED * subjects)


def converge(layout: Layout, sample: Sample, rng: np.random.Generator) -> Estimate:
    """From the plain start until the fit settles, or for `MOST_ITERATIONS`."""
    fit = improve(layout, sample, first_estimate(layout, sample), ITERATIONS, rng)
    while len(fit.trace) < MOST_ITERATIONS and not settled(fit.trace, len(sample.subjects)):
        fit = improve(layout, sample, fit, FURTHER, rng)
    return fit


def replicate(layout: Layout, sample: Sample, estimate: Estimate, rng: np.random.Generator) -> list[Parameters]:
    """Refits on complementary halves of the subjects, which scatter about the estimate as it does about the truth."""
    replicates = []
    for _ in range(HALVINGS):
        half = deal(np.arange(len(sample.subjects)), 2, rng) == 0
        for kept in half, ~half:
            weights = {
                name: [own[kept[batch.who]] for batch, own in zip(batches, estimate.weights[name], strict=True)]
                for name, batches in sample.batches.items()
            }
            start = replace(estimate, weights={name: list(filter(len, own)) for name, own in weights.items()})
            replicates.append(improve(layout, sample.part(kept), start, REPLICATE_ITERATIONS, rng).parameters)
    factors = np.exp(RESERVE_DOUBT * np.linspace(-1.5, 1.5, len(replicates)))
    return [replace(one, law=_widened(one.law, factor)) for one, factor in zip(replicates, factors, strict=True)]


def _widened(law: Law, factor: float) -> Law:
    """Visits say little of the reserve and of how patients' positions spread, so short refits hardly differ in them.

    Taken as known, they give intervals of stage that hold only 80 to 84 % in synthetic cohorts.
    """
    spreads = np.r_[law.spreads[:2], WIDENING * law.spreads[2:]]
    return replace(law, spreads=spreads, reserve=float(WIDENING * factor * law.reserve))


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
    law = parameters.law
    unit = np.exp(pace_features(sample) @ law.pace_effects + law.pace_spread**2 / 2).mean()
    zero = clocks[np.argmax(speeds >= ONSET_SPEED * usual)]
    return replace(parameters, zero=float(zero), unit=float(unit), end=float(max(np.quantile(met, 0.975), zero + unit)))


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
        np.diag(noise),
        link,
        [np.zeros((count, channels)) for count in levels],
        [np.tile(noise, (count + 1, 1)) for count in levels],
    )
