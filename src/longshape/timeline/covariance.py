"""A batch's normal distribution given position and pace, and what its visits say of the subjects' own departures.

    cov(y_j, y_k) = z(t_j)ᵀ D Ω D z(t_k) + u · min(t_j, t_k) · W + [j = k] · Σ / weight_j

with Ω, W and Σ the `own`, `wander` and `noise` of a block, u the subject's volatility, and D = diag(1, √u, √u).
Student's tails come from the weights and from u, which are set at their variational means (Lange et al. 1989).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from longshape.core.errors import ConvergenceError
from longshape.core.shapes import Array, Indices
from longshape.timeline.layout import Batch, Layout, Sample
from longshape.timeline.parameters import OWN, BlockParameters, link_terms

OWN_POWERS = np.array([0, 0.5, 0.5])  # of the volatility, in the sd of a level, slope and bend
_POWERS = np.r_[np.add.outer(OWN_POWERS, OWN_POWERS).ravel(), 1]


@dataclass(frozen=True, eq=False)
class Tails:
    """`weights` (n, j, measures) are 1 for ordinary noise and near 0 for an outlier; `volatility` (n,) is u."""

    weights: Array
    volatility: Array

    def rows(self, kept: Array) -> Self:
        return type(self)(self.weights[kept], self.volatility[kept])


Weights = dict[str, list[Tails]]  # by block and batch


@dataclass(frozen=True, eq=False)
class Solved:
    """Visits and channels are flattened to m = j · c.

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
    volatility: Array
    constant: Array
    frailty: Array

    def residuals(self, block: BlockParameters, clock: Array) -> Array:
        """(n, draws, m) for clocks (n, draws, j)."""
        return self.rest[:, None] - block.course(clock).reshape(*clock.shape[:2], -1)


def ordinary_weights(layout: Layout, sample: Sample) -> Weights:
    return {
        block: [
            Tails(np.ones((*one.years.shape, layout.groups(block).max() + 1)), np.ones(len(one.who))) for one in own
        ]
        for block, own in sample.batches.items()
    }


def solve(block: BlockParameters, batch: Batch, tails: Tails, groups: Indices, doubting: bool) -> Solved:
    """With `doubting`, the scanners' effects are uncertain."""
    count, visits, channels = batch.values.shape
    seen, weights = np.isfinite(batch.values), tails.weights
    scales = (weights[..., groups] * batch.pooled) ** -0.5
    kernels = time_pairs(batch.years[:, :, None], batch.years[:, None], tails.volatility[:, None, None])
    pairs = _by_pairs(block, kernels)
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
    sizes, half = seen @ np.eye(weights.shape[-1])[groups], block.tail / 2
    shapes = half + np.arange(channels + 1) / 2  # of the weights' gamma posteriors, by the number of values
    bounds = gammaln(shapes) - shapes * np.log(shapes) + shapes
    constant += ((bounds - bounds[0])[sizes.astype(int)] + (sizes > 0) * half * (np.log(weights) - weights + 1)).sum(
        (1, 2)
    )
    constant += block.volatility_tail / 2 * (1 - np.log(tails.volatility) - 1 / tails.volatility)
    if len(block.link):
        constant += np.nansum(np.log((link_terms(batch.values, block.bends)[1] * block.link).sum(-2)), axis=(1, 2))
    towards = np.sign(block.speeds.sum(0)) / np.sqrt(np.diag(block.own)[:channels]) / channels
    levels = block.own[:, :channels].reshape(OWN, channels, channels) @ towards
    shared = (own_design(batch.years) * tails.volatility[:, None, None] ** OWN_POWERS @ levels).reshape(count, -1, 1)
    rest = rest_of(block, batch)
    constant -= (rest[:, None] @ precision @ rest[..., None]).ravel() / 2
    return Solved(batch, precision, rest, scales, tails.volatility, constant, (precision @ shared)[..., 0])


def departures(block: BlockParameters, one: Solved, years: Array, directions: Array) -> tuple[Array, Array]:
    """How far the subjects lie from the course at `years` (n, q), along `directions` (c, d), on their last scanner.

    Returns the gains (n, m, q · d), which turn residuals into the mean, and the variance (n, q, d) about it.
    """
    count, visits, channels = one.scales.shape
    components = _components(block).reshape(-1, channels, channels) @ directions
    kernels = time_pairs(one.batch.years[:, :, None], years[:, None], one.volatility[:, None, None])
    shared = np.tensordot(kernels, components, 1)  # (n, j, q, c, d)
    prior = time_pairs(years, years, one.volatility[:, None]) @ (components * directions).sum(1)
    for levels, doubts in zip(np.moveaxis(one.batch.levels, -1, 0), block.doubts, strict=True):
        doubt = doubts[np.minimum(levels[:, -1], len(doubts) - 1), :, None] * directions
        shared += (levels == levels[:, -1:])[..., None, None, None] * doubt[:, None, None]
        prior += (doubt * directions).sum(1)[:, None]
    shared = shared.swapaxes(2, 3).reshape(count, visits * channels, -1)
    gains = one.precision @ shared
    return gains, np.maximum(prior - (gains * shared).sum(1).reshape(prior.shape), 0)


def reweigh(block: BlockParameters, one: Solved, scores: Array, groups: Indices) -> Tails:
    """New weights and volatilities, from `scores` (n, draws, m): residuals times precision."""
    count, visits, channels = one.scales.shape
    seen = np.isfinite(one.batch.values)
    noise = block.noise * one.scales[..., None] * one.scales[..., None, :]
    errors = noise @ (score_moments(one, scores) - visit_blocks(one)) @ noise + noise
    together = np.linalg.inv(block.noise * (groups == groups[:, None]))
    members = np.eye(groups.max() + 1)[groups]
    distances = (seen * one.batch.pooled * (errors * together).sum(-1)).reshape(-1, channels) @ members
    weights = (block.tail + seen @ members) / (block.tail + np.maximum(distances, 0).reshape(count, visits, -1))

    years = one.batch.years
    kernels = time_pairs(years[:, :, None], years[:, None], one.volatility[:, None, None]) * _POWERS
    gradient = _by_pairs(block, kernels).swapaxes(2, 3).reshape(one.precision.shape)  # of the covariance, in log u
    shown = (scores @ gradient * scores).sum(2).mean(1)
    expected = (gradient * one.precision).sum((1, 2))
    least, freedom = np.maximum(expected, 0), block.volatility_tail
    return Tails(weights, (freedom + one.volatility * np.maximum(shown - expected + least, 0)) / (freedom + least))


def score_moments(one: Solved, scores: Array) -> Array:
    """(n, j, c, c): the mean outer product of each visit's `scores`."""
    by_visit = scores.reshape(*scores.shape[:2], *one.scales.shape[1:]).transpose(0, 2, 1, 3)
    return by_visit.swapaxes(2, 3) @ by_visit / scores.shape[1]


def visit_blocks(one: Solved) -> Array:
    """(n, j, c, c): each visit's own part of the precision."""
    count, visits, channels = one.scales.shape
    return np.einsum("njajb->njab", one.precision.reshape(count, visits, channels, visits, channels))


def own_design(years: Array) -> Array:
    """(..., 3): what multiplies a subject's own level, slope and bend. The bend's part levels off over 10 units."""
    return np.stack([np.ones_like(years), years, years**2 / (10 + np.abs(years))][:OWN], axis=-1)


def brownian(first: Array, second: Array) -> Array:
    """The covariance of a unit Brownian motion that starts at entry, and runs both ways."""
    return (np.abs(first) + np.abs(second) - np.abs(first - second)) / 2


def time_pairs(first: Array, second: Array, volatility: Array) -> Array:
    """(..., 10) for two times: the products of their `own_design`, then their Brownian covariance."""
    products = own_design(first)[..., :, None] * own_design(second)[..., None, :]
    wander = brownian(first, second)
    return (
        np.concatenate([products.reshape(*wander.shape, -1), wander[..., None]], -1) * volatility[..., None] ** _POWERS
    )


def rest_of(block: BlockParameters, batch: Batch) -> Array:
    rest = block.linked(batch.values) - batch.design @ block.fixed - block.scanner_effects(batch.levels)
    return np.nan_to_num(rest).reshape(len(rest), -1)


def _by_pairs(block: BlockParameters, kernels: Array) -> Array:
    """(n, j, j, c, c) for `time_pairs` (n, j, j, 10)."""
    return (kernels.reshape(-1, OWN**2 + 1) @ _components(block)).reshape(*kernels.shape[:3], *block.noise.shape)


def _components(block: BlockParameters) -> Array:
    """(10, c · c): the covariance of channels that goes with each of `time_pairs`."""
    channels = len(block.noise)
    own = block.own.reshape(OWN, channels, OWN, channels).swapaxes(1, 2).reshape(OWN**2, -1)
    return np.vstack([own, block.wander.ravel()])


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
