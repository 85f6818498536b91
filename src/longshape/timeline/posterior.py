"""Where subjects are, given the parameters.

Given position and pace, a subject's own levels, slopes and bends are normal and integrate out, which leaves a grid of
two dimensions for each block. The clinic's position is the scans' plus a normal reserve, which is a convolution.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from longshape.core.errors import ConvergenceError
from longshape.core.shapes import Array, Indices
from longshape.timeline.layout import Batch, Layout, Sample
from longshape.timeline.parameters import (
    MISDIAGNOSED,
    OWN,
    TAIL,
    BlockParameters,
    Law,
    Parameters,
    clock_at,
    course_basis,
    diagnosed,
    link_terms,
    ticks,
)

STEP = 0.9
POSITIONS = np.arange(-42, 24, STEP)
PACES = np.linspace(-2.8, 2.8, 9)  # in sd of log pace
GRID = np.float32  # of the arrays over subjects and grid, which are most of the work

Weights = dict[str, list[Array]]  # by block and batch, (n, j, measures): 1 is ordinary noise, near 0 a wild value


@dataclass(frozen=True, eq=False)
class Solved:
    """A batch's normal law given position and pace. Visits and channels are flattened to m = j · c.

    Attributes
    ----------
    precision : (n, m, m), 0 where missing.
    rest : (n, m) linked values less all but the course and the subject's own effects; 0 where missing.
    scales : (n, j, c) each value's noise over the ordinary one.
    constant : (n,) the log-likelihood if the disease has not begun.
    frailty : (n, m) turns residuals into the subject's own level, in sd towards disease, averaged over channels.
    """

    batch: Batch
    precision: Array
    rest: Array
    scales: Array
    constant: Array
    frailty: Array

    def residuals(self, block: BlockParameters, clock: Array) -> Array:
        """(n, draws, m) for clocks (n, draws, j)."""
        return self.rest[:, None] - block.course(clock).reshape(*clock.shape[:2], -1)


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


def ordinary_weights(layout: Layout, sample: Sample) -> Weights:
    return {
        block: [np.ones((*batch.years.shape, layout.groups(block).max() + 1)) for batch in batches]
        for block, batches in sample.batches.items()
    }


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
    grid = positions, np.exp(log_paces)
    shape = len(sample.subjects), len(log_paces), len(positions)
    logs = {"scans": np.zeros(shape, GRID), "clinic": np.zeros(shape, GRID)}
    frailty = np.zeros(shape, GRID)
    constant = np.zeros(shape[0])
    solved: dict[str, list[Solved]] = {}
    for name, block in parameters.blocks.items():
        groups = layout.groups(name)
        pairs = zip(sample.batches[name], weights[name], strict=True)
        solved[name] = [_solve(block, batch, own, groups, doubting) for batch, own in pairs]
        for one in solved[name]:
            logs[name][one.batch.who], own_level = _on_grid(block, one, *grid)
            constant[one.batch.who] += one.constant
            if name == "clinic":
                frailty[one.batch.who] = own_level
    peaks = {name: values.max((1, 2)) for name, values in logs.items()}
    scans, clinic = (np.exp(np.maximum(logs[name] - peaks[name][:, None, None], -30)) for name in logs)
    for threshold, crossings in zip(parameters.thresholds, sample.crossings, strict=True):
        clinic *= _crossing_probability(threshold, crossings, *grid, frailty)
    lagging = "scans" in parameters.blocks and ("clinic" in parameters.blocks or len(parameters.thresholds) > 0)
    kernel = _normal(positions, positions[:, None], law.reserve)
    joint = scans * ((clinic.reshape(-1, len(positions)) @ kernel.T).reshape(shape) if lagging else clinic)
    joint *= position_components(layout, law, sample, positions).sum(1)[:, None]
    joint *= _normal(log_paces, means[:, None], law.pace_spread)[:, :, None]
    total = joint.sum((1, 2))
    if not (total > 0).all():
        raise ConvergenceError("the timeline's likelihood is not finite")
    joint /= total[:, None, None]

    quantiles = np.broadcast_to((np.arange(draws) + np.reshape(offsets, (-1, 1))) / draws, (shape[0], draws))
    cumulative = joint.reshape(shape[0], -1).cumsum(1)
    cells = np.array([np.searchsorted(*pair) for pair in zip(cumulative, quantiles * cumulative[:, -1:], strict=True)])
    pace, at = np.divmod(cells, len(positions))
    rows = np.arange(shape[0])[:, None]
    felt = at
    if lagging:
        cumulative = (clinic[rows, pace] * kernel[at]).cumsum(-1)
        felt = (cumulative < spread_evenly(quantiles * draws)[..., None] * cumulative[..., -1:]).sum(-1)
    return Posterior(
        solved,
        constant + np.log(total) + sum(peaks.values()),
        positions,
        log_paces,
        joint.sum(1).astype(float),
        joint.sum(2).astype(float),
        {"scans": positions[at], "clinic": positions[felt]},
        grid[1][pace],
        frailty[rows, pace, felt],
    )


def spread_evenly(counts: Array, step: float = 0.6180339887) -> Array:
    """Numbers in 0..1 that fill it evenly for successive `counts`."""
    return np.clip(counts * step % 1, 1e-6, 1 - 1e-6)


def position_features(layout: Layout, sample: Sample) -> Array:
    return np.column_stack([(sample.entry - layout.age) / 10, sample.cofactors])


def pace_features(sample: Sample) -> Array:
    return np.column_stack([np.ones(len(sample.entry)), sample.cofactors])


def position_components(layout: Layout, law: Law, sample: Sample, positions: Array) -> Array:
    """(n, components, positions): the prior of position at entry."""
    means = law.means + (position_features(layout, sample) @ law.position_effects)[:, None]
    return law.shares.astype(GRID)[:, None] * _normal(positions, means[..., None], law.spreads[:, None])


def reweigh(block: BlockParameters, one: Solved, scores: Array, groups: Indices) -> Array:
    """New weights (n, j, measures), from `scores` (n, draws, m): residuals times precision."""
    count, visits, channels = one.scales.shape
    seen = np.isfinite(one.batch.values)
    noise = block.noise * one.scales[..., None] * one.scales[..., None, :]
    errors = noise @ (score_moments(one, scores) - visit_blocks(one)) @ noise + noise
    together = np.linalg.inv(block.noise * (groups == groups[:, None]))
    members = np.eye(groups.max() + 1)[groups]
    distances = (seen * (errors * together).sum(-1)).reshape(-1, channels) @ members
    return (TAIL + seen @ members) / (TAIL + np.maximum(distances, 0).reshape(count, visits, -1))


def score_moments(one: Solved, scores: Array) -> Array:
    """(n, j, c, c): the mean outer product of each visit's `scores`."""
    by_visit = scores.reshape(*scores.shape[:2], *one.scales.shape[1:]).transpose(0, 2, 1, 3)
    return by_visit.swapaxes(2, 3) @ by_visit / scores.shape[1]


def visit_blocks(one: Solved) -> Array:
    """(n, j, c, c): each visit's own part of the precision."""
    count, visits, channels = one.scales.shape
    return np.einsum("njajb->njab", one.precision.reshape(count, visits, channels, visits, channels))


def own_design(years: Array) -> Array:
    """(..., 3): what multiplies a subject's own level, slope and bend. The bend's part levels off over a decade."""
    return np.stack([np.ones_like(years), years, years**2 / (10 + np.abs(years))][:OWN], axis=-1)


def time_pairs(years: Array) -> Array:
    """(n · j · j, 9): products of `own_design` for all pairs of visits."""
    design = own_design(years)
    return (design[:, :, None, :, None] * design[:, None, :, None, :]).reshape(-1, OWN**2)


def rest_of(block: BlockParameters, batch: Batch) -> Array:
    rest = block.linked(batch.values) - batch.design @ block.fixed - block.scanner_effects(batch.levels)
    return np.nan_to_num(rest).reshape(len(rest), -1)


def _solve(block: BlockParameters, batch: Batch, weights: Array, groups: Indices, doubting: bool) -> Solved:
    count, visits, channels = batch.values.shape
    seen = np.isfinite(batch.values)
    scales = weights[..., groups] ** -0.5
    own = block.own.reshape(OWN, channels, OWN, channels)
    pairs = (time_pairs(batch.years) @ own.swapaxes(1, 2).reshape(OWN**2, -1)).reshape(
        count, visits, visits, channels, -1
    )
    np.einsum("njjab->njab", pairs)[...] += block.noise * scales[..., None] * scales[..., None, :]
    for levels, doubts in zip(np.moveaxis(batch.levels, -1, 0), block.doubts if doubting else (), strict=False):
        alike = (levels[:, :, None] == levels[:, None])[..., None]
        np.einsum("njkaa->njka", pairs)[...] += alike * doubts[np.minimum(levels, len(doubts) - 1)][:, None]
    precision = np.ascontiguousarray(pairs.swapaxes(2, 3)).reshape(count, visits * channels, -1)
    subject, missing = np.nonzero(~seen.reshape(count, -1))
    precision[subject, missing] = precision[subject, :, missing] = 0
    precision[subject, missing, missing] = 1
    constant = -_invert(precision) / 2
    precision[subject, missing, missing] = 0
    measured = seen @ np.eye(weights.shape[-1])[groups] > 0
    constant += TAIL / 2 * (measured * (np.log(weights) - weights + 1)).sum((1, 2))
    if len(block.link):
        constant += np.nansum(np.log((link_terms(batch.values)[1] * block.link).sum(-2)), axis=(1, 2))
    towards = np.sign(block.speeds.sum(0)) / np.sqrt(np.diag(block.own)[:channels]) / channels
    shared = (own_design(batch.years) @ (own[:, :, 0] @ towards)).reshape(count, -1, 1)
    rest = rest_of(block, batch)
    constant -= (rest[:, None] @ precision @ rest[..., None]).ravel() / 2
    return Solved(batch, precision, rest, scales, constant, (precision @ shared)[..., 0])


def _invert(matrices: Array) -> Array:
    """Invert positive definite matrices in place; return their log determinants."""
    if matrices.shape[1] <= 12:  # where a loop would cost more than the arithmetic
        logs = np.linalg.slogdet(matrices)[1]
        matrices[...] = np.linalg.inv(matrices)
        return logs
    roots = np.empty(matrices.shape[:2])
    for index, matrix in enumerate(matrices):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise ConvergenceError("a covariance of the timeline is singular")
        roots[index] = factor.diagonal()
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        matrix[...] = inverse.T @ inverse
    return 2 * np.log(roots).sum(1)


def _on_grid(block: BlockParameters, one: Solved, positions: Array, paces: Array) -> tuple[Array, Array]:
    """The gain in log-likelihood, and frailty (n, paces, positions). Clocks that start after the visits are alike."""
    years = one.batch.years
    count, _, channels = one.scales.shape
    first = max(np.searchsorted(positions, -years.max()) - 1, 0)
    profiles, loadings = np.linalg.qr(block.speeds)  # there are no more distinct courses than knots
    starts = clock_at(positions[first:], paces[:, None], np.zeros(1))
    clock = starts.astype(GRID)[:, :, None] + (paces[:, None, None] * years[:, None, None]).astype(GRID)
    curves = (course_basis() @ profiles).astype(GRID).take(ticks(clock), axis=0).reshape(count, starts.size, -1)

    def loaded(values: Array) -> Array:
        return (values.reshape(-1, channels) @ loadings.T).reshape(*values.shape[:-1], -1)

    score = (one.precision @ one.rest[..., None])[..., 0]
    quadratic = loaded(np.ascontiguousarray(loaded(one.precision).swapaxes(1, 2))).astype(GRID)
    linear = curves @ np.stack([loaded(score), loaded(one.frailty)], axis=-1).astype(GRID)
    logs = linear[..., 0] - np.einsum("ngm,ngm->ng", curves @ quadratic, curves) / 2
    frailty = (one.frailty * one.rest).sum(1).astype(GRID)[:, None] - linear[..., 1]
    columns = np.maximum(np.arange(len(positions)) - first, 0)
    return logs.reshape(count, *starts.shape)[..., columns], frailty.reshape(count, *starts.shape)[..., columns]


def _crossing_probability(threshold: Array, crossings: Array, positions: Array, paces: Array, frailty: Array) -> Array:
    """(n, paces, positions): that the diagnosis came between the two visits of `crossings`."""
    starts = clock_at(positions, paces[:, None], np.zeros(1)).astype(GRID)
    gains = (paces[:, None] * crossings[..., None, None]).astype(GRID)
    probability = np.ones(frailty.shape, GRID)
    before, after = np.isfinite(crossings)
    probability[after] = diagnosed(threshold, starts + gains[1, after], frailty[after])
    probability[before] -= diagnosed(threshold, starts + gains[0, before], frailty[before])
    return probability + MISDIAGNOSED


def _normal(nodes: Array, mean: Array, spread: Array | float) -> Array:
    """A normal law on the nodes of the last axis."""
    logs = np.square((nodes.astype(GRID) - mean.astype(GRID)) / np.asarray(spread, GRID)) / -2
    density = np.exp(np.maximum(logs - logs.max(-1, keepdims=True), -20))
    return density / density.sum(-1, keepdims=True)
