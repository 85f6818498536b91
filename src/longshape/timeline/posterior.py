"""Where subjects are, given the parameters.

Given position and pace, a subject's own departures are normal and integrate out, which leaves a grid of two dimensions
for each block. The clinic's position is the scans' plus a normal reserve, which is a convolution.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from longshape.core.errors import ConvergenceError
from longshape.core.shapes import Array
from longshape.timeline import events
from longshape.timeline.covariance import Solved, Weights, departures, solve
from longshape.timeline.layout import Batch, Layout, Sample
from longshape.timeline.parameters import BlockParameters, Law, Parameters, clock_at, course_basis, diagnosed, ticks
from longshape.timeline.priors import MISDIAGNOSED

STEP = 0.9
POSITIONS = np.arange(-42, 24, STEP)
PACES = np.linspace(-2.8, 2.8, 9)  # in sd of log pace
GRID = np.float32  # of the arrays over subjects and grid, which are most of the work
CHUNK = 200  # subjects at a time, where each needs a large array


@dataclass(frozen=True, eq=False)
class Posterior:
    """n subjects' posteriors, as exact margins on the grid and as equally likely draws.

    Attributes
    ----------
    positions, log_paces : the grid.
    of_position, of_pace : (n, positions) and (n, paces) probabilities.
    position : (n, draws) by block, and under `clinic` always.
    pace, frailty : (n, draws).
    """

    solved: dict[str, list[Solved]]
    log_likelihood: Array
    positions: Array
    log_paces: Array
    of_position: Array
    of_pace: Array
    position: dict[str, Array]
    pace: Array
    frailty: Array

    def clock(self, block: str, batch: Batch) -> Array:
        """(n, draws, j)."""
        who = batch.who
        return clock_at(self.position[block][who, :, None], self.pace[who, :, None], batch.years[:, None])

    def completed(self, rng: np.random.Generator) -> Self:
        """One draw of each subject, as if it were known. The margin of pace stays."""
        pick = np.arange(len(self.pace))[:, None], rng.integers(self.pace.shape[1], size=(len(self.pace), 1))
        position = {name: own[pick] for name, own in self.position.items()}
        known = (position["scans"] == self.positions).astype(float)
        return replace(self, of_position=known, position=position, pace=self.pace[pick], frailty=self.frailty[pick])


def infer(
    layout: Layout,
    parameters: Parameters,
    sample: Sample,
    weights: Weights,
    draws: int,
    *,
    offsets: Array | float = 0.5,
    shift: float = 0.0,
    doubting: bool = False,
) -> Posterior:
    """The posteriors, with `draws` systematic draws that start at `offsets` (0 to 1; one, or one a subject).

    `shift` moves the grid by that part of a step. With `doubting`, the scanners' effects are uncertain.
    """
    law = parameters.law
    positions = POSITIONS + STEP * shift
    means = pace_features(sample) @ law.pace_effects
    reach = np.sqrt(law.pace_spread**2 + np.minimum(law.pace_effects[1:] @ law.pace_effects[1:], 1) / 2)
    log_paces = law.pace_effects[0] + reach * (PACES + shift * (PACES[1] - PACES[0]))
    paces = np.exp(log_paces)
    shape = len(sample.subjects), len(log_paces), len(positions)
    logs = {"scans": np.zeros(shape, GRID), "clinic": np.zeros(shape, GRID)}
    frailty = np.zeros(shape, GRID)
    constant = np.zeros(shape[0])
    starts = clock_at(positions, paces[:, None], np.zeros(1))
    solved: dict[str, list[Solved]] = {}
    for name, block in parameters.blocks.items():
        groups = layout.groups(name)
        pairs = zip(sample.batches[name], weights[name], strict=True)
        solved[name] = [solve(block, batch, own, groups, doubting) for batch, own in pairs]
        for one in solved[name]:
            who, functionals = one.batch.who, one.frailty[..., None]
            ending = name == "clinic" and bool(layout.events)
            if ending:
                effects = events.departure_effects(layout, parameters.hazards)
                gains = departures(block, one, sample.at_risk[who, None] * events.NODES, effects)[0]
                functionals = np.concatenate([functionals, gains], axis=-1)
            longest = max(one.batch.years.max(), ending * sample.at_risk[who].max())
            first = max(np.searchsorted(positions, -longest) - 1, 0)  # clocks that start after follow-up are alike
            gain, own = _on_grid(block, one, functionals, starts[:, first:], paces)
            if ending:
                gain += _of_events(layout, parameters, sample, who, starts[:, first:], paces, own[:, 1:])
            columns = np.maximum(np.arange(len(positions)) - first, 0)
            logs[name][who] = gain.reshape(len(who), len(paces), -1)[..., columns]
            constant[who] += one.constant
            if name == "clinic":
                frailty[who] = own[:, 0].reshape(len(who), len(paces), -1)[..., columns]
    if layout.events and "clinic" not in parameters.blocks:
        for who in np.array_split(np.arange(shape[0]), -(-shape[0] // CHUNK)):
            logs["clinic"][who] = _of_events(layout, parameters, sample, who, starts, paces, None).reshape(
                -1, *shape[1:]
            )
    peaks = {name: values.max((1, 2)) for name, values in logs.items()}
    scans, clinic = (np.exp(np.maximum(logs[name] - peaks[name][:, None, None], -30)) for name in logs)
    for threshold, crossings in zip(parameters.thresholds, sample.crossings, strict=True):
        clinic *= _crossing_probability(threshold, crossings, starts, paces, frailty)
    lagging = "scans" in parameters.blocks and ("clinic" in parameters.blocks or len(parameters.thresholds) > 0)
    kernel = on_nodes(positions, positions[:, None], law.reserve)
    joint = scans * ((clinic.reshape(-1, len(positions)) @ kernel.T).reshape(shape) if lagging else clinic)
    joint *= position_components(layout, law, sample, positions).sum(1)[:, None]
    joint *= on_nodes(log_paces, means[:, None], law.pace_spread)[:, :, None]
    total = joint.sum((1, 2))
    if not (total > 0).all():
        raise ConvergenceError("the timeline's likelihood is not finite")
    joint /= total[:, None, None]

    quantiles = np.broadcast_to((np.arange(draws) + np.reshape(offsets, (-1, 1))) / draws, (shape[0], draws))
    cumulative = joint.reshape(shape[0], -1).cumsum(1)
    cells = np.array([np.searchsorted(*pair) for pair in zip(cumulative, quantiles * cumulative[:, -1:], strict=True)])
    pace, at = np.divmod(cells, len(positions))
    rows = np.arange(shape[0])[:, None]
    felt = at.copy()
    for who in np.array_split(rows[:, 0], -(-shape[0] // CHUNK)) if lagging else ():
        cumulative = (clinic[rows[who], pace[who]] * kernel[at[who]]).cumsum(-1)
        felt[who] = (cumulative < spread_evenly(quantiles[who] * draws)[..., None] * cumulative[..., -1:]).sum(-1)
    return Posterior(
        solved,
        constant + np.log(total) + sum(peaks.values()),
        positions,
        log_paces,
        joint.sum(1).astype(float),
        joint.sum(2).astype(float),
        {"scans": positions[at], "clinic": positions[felt]},
        paces[pace],
        frailty[rows, pace, felt],
    )


def spread_evenly(counts: Array, step: float = 0.6180339887) -> Array:
    """Numbers in 0..1 that fill it evenly for successive `counts`."""
    return np.clip(counts * step % 1, 1e-6, 1 - 1e-6)


def position_features(layout: Layout, sample: Sample) -> Array:
    return np.column_stack([(sample.entry - layout.age) / layout.age_unit, sample.cofactors])


def pace_features(sample: Sample) -> Array:
    return np.column_stack([np.ones(len(sample.entry)), sample.cofactors])


def position_components(layout: Layout, law: Law, sample: Sample, positions: Array) -> Array:
    """(n, components, positions): the prior of position at entry."""
    means = law.means + (position_features(layout, sample) @ law.position_effects)[:, None]
    return law.shares.astype(GRID)[:, None] * on_nodes(positions, means[..., None], law.spreads[:, None])


def _on_grid(
    block: BlockParameters, one: Solved, functionals: Array, starts: Array, paces: Array
) -> tuple[Array, Array]:
    """The gain in log-likelihood (n, cells), and the residuals times `functionals` (n, m, f), as (n, f, cells)."""
    count, visits, channels = one.scales.shape
    profiles, loadings = np.linalg.qr(block.speeds)  # there are no more distinct courses than knots
    curves = (course_basis() @ profiles).T.astype(GRID).take(ticks(_clocks(starts, paces, one.batch.years)), axis=1)
    curves = curves.swapaxes(0, 1).reshape(count, -1, starts.size)

    def loaded(values: Array) -> Array:
        """(n, k, m) on the profiles, in the order of `curves`."""
        own = (values.reshape(-1, channels) @ loadings.T).reshape(count, -1, visits, len(loadings))
        return own.swapaxes(2, 3).reshape(count, own.shape[1], -1)

    score = one.rest[:, None] @ one.precision
    quadratic = loaded(loaded(one.precision).swapaxes(1, 2)).astype(GRID)
    linear = loaded(np.concatenate([score, functionals.swapaxes(1, 2)], axis=1)).astype(GRID) @ curves
    gain = linear[:, 0] - np.einsum("nmg,nmg->ng", quadratic @ curves, curves) / 2
    return gain, (one.rest[:, None] @ functionals).swapaxes(1, 2).astype(GRID) - linear[:, 1:]


def _clocks(starts: Array, paces: Array, years: Array) -> Array:
    """(n, q, cells) at `years` (n, q), for the clocks at entry `starts` (paces, positions)."""
    return starts.astype(GRID).ravel() + np.repeat(paces, starts.shape[1]).astype(GRID) * years.astype(GRID)[..., None]


def _of_events(
    layout: Layout, parameters: Parameters, sample: Sample, who: Array, starts: Array, paces: Array, own: Array | None
) -> Array:
    """(n, cells): the log-likelihood of how follow-up ended. `own` (n, nodes · kinds, cells) is γᵀδ."""
    years = sample.at_risk[who, None] * events.NODES
    logs = events.log_hazards(
        parameters.hazards,
        _clocks(starts, paces, years),
        np.repeat(paces, starts.shape[1]),
        events.subject_features(layout, sample, who, years),
        np.zeros(1, GRID) if own is None else np.moveaxis(own.reshape(*years.shape, -1, starts.size), 2, 0),
    )
    return events.log_likelihood(logs, sample.at_risk[who], sample.ending[who])


def _crossing_probability(threshold: Array, crossings: Array, starts: Array, paces: Array, frailty: Array) -> Array:
    """(n, paces, positions): that the diagnosis came between the two visits of `crossings`."""
    starts = starts.astype(GRID)
    gains = (paces[:, None] * crossings[..., None, None]).astype(GRID)
    probability = np.ones(frailty.shape, GRID)
    before, after = np.isfinite(crossings)
    probability[after] = diagnosed(threshold, starts + gains[1, after], frailty[after])
    probability[before] -= diagnosed(threshold, starts + gains[0, before], frailty[before])
    return probability + MISDIAGNOSED


def on_nodes(nodes: Array, mean: Array, spread: Array | float) -> Array:
    """A normal distribution on the nodes of the last axis."""
    logs = np.square((nodes.astype(GRID) - mean.astype(GRID)) / np.asarray(spread, GRID)) / -2
    density = np.exp(np.maximum(logs - logs.max(-1, keepdims=True), -20))
    return density / density.sum(-1, keepdims=True)
