"""One step of the fit for a block of channels: its courses and effects, its scanners, and its covariances."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from scipy.special import gammaln

from longshape.core.shapes import Array, Indices
from longshape.timeline import priors
from longshape.timeline.covariance import (
    OWN_POWERS,
    Solved,
    Tails,
    brownian,
    own_design,
    rest_of,
    reweigh,
    score_moments,
    time_pairs,
    visit_blocks,
)
from longshape.timeline.layout import TIMED, Layout
from longshape.timeline.parameters import KNOTS, OWN, BlockParameters, course_basis, link_terms, ticks
from longshape.timeline.posterior import Posterior

LEAST_VARIANCE = 1e-6


def update_block(
    layout: Layout,
    name: str,
    block: BlockParameters,
    posterior: Posterior,
    *,
    diseased: bool = True,
    rng: np.random.Generator | None = None,
) -> tuple[BlockParameters, list[Tails]]:
    """Better parameters but for the cofactors' effects, and each batch's new weights.

    Unless `diseased`, the courses stay at 0. With `rng`, the means are drawn from their conditional posterior.
    """
    solved = posterior.solved[name]
    clocks = [posterior.clock(name, one.batch) for one in solved]
    pairs = [_by_visit_pairs(one) for one in solved]
    directions = np.array([channel.direction for channel in layout.blocks[name]])
    block = _update_means(block, *_normal_equations(block, solved, clocks, pairs), directions, diseased, rng)
    if block.scanners:
        block = _update_scanners(block, list(_refreshed(block, solved)), clocks, pairs)
    solved = list(_refreshed(block, solved))
    scores = [one.residuals(block, clock) @ one.precision for one, clock in zip(solved, clocks, strict=True)]
    weights = [reweigh(block, one, own, layout.groups(name)) for one, own in zip(solved, scores, strict=True)]
    # Volatilities and covariances answer the same residuals, and would overshoot together: the first go half the way.
    weights = [
        replace(own, volatility=np.sqrt(own.volatility * one.volatility))
        for own, one in zip(weights, solved, strict=True)
    ]
    tail = block.tail if rng else _likeliest_tail(block, solved, weights, layout.groups(name))
    return replace(_update_covariances(block, solved, scores, pairs), tail=tail), weights


def _likeliest_tail(block: BlockParameters, solved: list[Solved], tails: list[Tails], groups: Indices) -> float:
    """The degrees of freedom under which the distances behind the weights are likeliest, at their best scale."""
    members = np.eye(groups.max() + 1)[groups]
    sizes = np.concatenate([(np.isfinite(one.batch.values) @ members).ravel() for one in solved])
    distances = (block.tail + sizes) / np.concatenate([own.weights.ravel() for own in tails]) - block.tail
    sizes, distances = sizes[sizes > 0], distances[sizes > 0]
    freedom, scale = np.array(priors.TAILS)[:, None], np.ones(1)
    for _ in range(3):
        weights = (freedom + sizes) / (freedom + distances / scale)
        scale = (weights @ distances / (weights @ sizes))[:, None]
    logs = gammaln((freedom + sizes) / 2) - gammaln(freedom / 2) - sizes / 2 * np.log(freedom * scale)
    return priors.TAILS[(logs - (freedom + sizes) / 2 * np.log1p(distances / scale / freedom)).sum(1).argmax()]


def _refreshed(block: BlockParameters, solved: list[Solved]) -> Iterator[Solved]:
    return (replace(one, rest=rest_of(block, one.batch)) for one in solved)


def _by_visit_pairs(one: Solved) -> Array:
    """The precision as (n · j · j, c · c)."""
    count, visits, channels = one.scales.shape
    return one.precision.reshape(count, visits, channels, visits, channels).swapaxes(2, 3).reshape(-1, channels**2)


def _normal_equations(
    block: BlockParameters, solved: list[Solved], clocks: list[Array], pairs: list[Array]
) -> tuple[Array, Array]:
    """Curvature (u, c, u, c) and gradient (u, c) of the expected log-likelihood in fixed effects, speeds and link."""
    channels = len(block.noise)
    fixed, knots = TIMED, len(KNOTS)
    shared = fixed + knots
    size = shared + len(block.link)
    curvature = np.zeros((size, channels, size, channels))
    gradient = np.zeros((size, channels))
    for one, clock, precision in zip(solved, clocks, pairs, strict=True):
        count, draws, visits = clock.shape
        basis = course_basis().take(ticks(clock), axis=0)
        mean = basis.mean(1)
        design = np.concatenate([one.batch.design[..., :TIMED], mean], axis=-1)
        by_channel = precision.reshape(count, visits, visits, channels, channels)
        weighted = design.swapaxes(1, 2)[:, None] @ by_channel.reshape(count, visits, visits, -1)
        summed = (design.reshape(-1, shared).T @ weighted.reshape(count * visits, -1)).reshape(shared, shared, -1)
        spread = (basis - mean[:, None]).reshape(count, draws, -1)
        covariance = (spread.swapaxes(1, 2) @ spread / draws).reshape(count, visits, knots, visits, knots)
        summed[fixed:, fixed:] += (covariance.swapaxes(2, 3).reshape(-1, knots**2).T @ precision).reshape(
            knots, knots, -1
        )
        curvature[:shared, :, :shared] += summed.reshape(shared, shared, channels, channels).swapaxes(1, 2)
        scores = (one.residuals(block, clock) @ one.precision).reshape(count, draws, visits, channels)
        gradient[:fixed] += np.tensordot(design[..., :TIMED], scores.mean(1), ((0, 1), (0, 1)))
        gradient[fixed:shared] += basis.reshape(-1, knots).T @ scores.reshape(-1, channels) / draws
        if len(block.link):
            terms, slopes = link_terms(one.batch.values, block.bends)
            ratios = np.nan_to_num(slopes / (slopes * block.link).sum(-2, keepdims=True))  # from the Jacobian
            terms = np.nan_to_num(terms)
            gradient[shared:] += (ratios - terms * scores.mean(1)[:, :, None]).sum((0, 1))
            spread = (terms[:, :, None] * np.eye(channels)[:, None]).reshape(count, visits * channels, -1)
            weighted = one.precision @ spread
            curvature[:shared, :, shared:] -= (
                design.reshape(-1, shared).T @ weighted.reshape(count * visits, -1)
            ).reshape(shared, channels, -1, channels)
            curvature[shared:, :, shared:] += np.tensordot(spread, weighted, ((0, 1), (0, 1))).reshape(
                2 * block.link.shape
            )
            np.einsum("sata->sat", curvature[shared:, :, shared:])[...] += np.einsum("njsa,njta->sat", ratios, ratios)
    curvature[shared:, :, :shared] = curvature[:shared, :, shared:].transpose(2, 3, 0, 1)
    return curvature, gradient


def _update_means(
    block: BlockParameters,
    curvature: Array,
    gradient: Array,
    directions: Array,
    diseased: bool,
    rng: np.random.Generator | None,
) -> BlockParameters:
    """A Newton step that keeps every course and link monotone."""
    now = np.vstack([block.fixed[:TIMED], block.speeds, block.link])
    size, channels = now.shape
    fixed, shared = TIMED, TIMED + len(KNOTS)
    target = gradient.ravel() + curvature.reshape(now.size, -1) @ now.ravel()

    penalty = np.einsum("sata->ast", curvature)
    spreads = np.array([priors.INTERCEPT_SD, *priors.AGEING_SD, priors.FIRST_VISIT_SD])
    penalty[:, :fixed, :fixed] += np.diag(spreads**-2.0)
    steps = np.diff(np.eye(len(KNOTS) + 1), axis=0)[:, 1:]
    typical = np.sqrt(np.square(block.speeds).mean(0)) + 0.02 * np.sqrt(np.diag(block.noise)) if diseased else 1e-6
    weight = priors.ROUGHNESS_WEIGHT
    turns = (np.square(steps @ block.speeds / typical).sum(1) + weight * priors.ROUGHNESS**2) / (channels + weight)
    penalty[:, fixed:shared, fixed:shared] += steps.T / turns @ steps / np.reshape(typical, (-1, 1, 1)) ** 2
    penalty[:, shared:, shared:] += 1e-3 * np.eye(size - shared)  # two or three distinct values leave a link open

    matrix, free = curvature.reshape(now.size, -1), fixed * channels
    if rng:
        target += np.linalg.cholesky(matrix) @ rng.standard_normal(now.size)
    factor = scipy.linalg.cho_factor(matrix[:free, :free])
    carried = scipy.linalg.cho_solve(factor, np.column_stack([matrix[:free, free:], target[:free]]))
    root = scipy.linalg.cholesky(matrix[free:, free:] - matrix[free:, :free] @ carried[:, :-1])
    wanted = scipy.linalg.solve_triangular(root, target[free:] - matrix[free:, :free] @ carried[:, -1], trans="T")
    unbounded = scipy.linalg.solve_triangular(root, wanted).reshape(-1, channels)
    signs = np.ones((size - fixed, channels))
    signs[: len(KNOTS)] = np.where(directions, directions, np.where(unbounded[:5].sum(0) < 0, -1, 1))
    bounded = signs.ravel() * scipy.optimize.nnls(root * signs.ravel(), wanted, maxiter=50 * signs.size)[0]
    effects = (carried[:, -1] - carried[:, :-1] @ bounded).reshape(fixed, channels)
    speeds, link = np.split(bounded.reshape(-1, channels), [len(KNOTS)])
    link[:1] = np.maximum(link[:1], 1e-3)
    return replace(block, fixed=np.vstack([effects, block.fixed[TIMED:]]), speeds=speeds * diseased, link=link)


def _update_scanners(
    block: BlockParameters, solved: list[Solved], clocks: list[Array], pairs: list[Array]
) -> BlockParameters:
    """The scanners' effects, together with the intercept, and how far each column's levels differ."""
    channels = len(block.noise)
    counts = np.array([len(effects) for effects in block.scanners])
    size = counts.sum() + 1
    gradient = np.zeros((size, channels))
    keys, blocks = [], []
    for one, clock, precision in zip(solved, clocks, pairs, strict=True):
        rows = np.minimum(one.batch.levels, counts - 1) + np.cumsum(counts) - counts
        rows = np.concatenate([rows, np.full((*rows.shape[:2], 1), size - 1)], axis=-1)
        scores = one.precision @ one.residuals(block, clock).mean(1)[..., None]
        np.add.at(gradient, rows, scores.reshape(*rows.shape[:2], 1, channels))
        kinds, kind = np.unique(rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True)
        kind = kind.reshape(rows.shape[:2])
        met, summed = _summed_by((kind[:, :, None] * len(kinds) + kind[:, None]).ravel(), precision)
        keys.append((kinds[met // len(kinds), :, None] * size + kinds[met % len(kinds), None]).ravel())
        blocks.append(np.repeat(summed, rows.shape[-1] ** 2, axis=0))
    met, summed = _summed_by(np.concatenate(keys), np.concatenate(blocks))
    pointers = np.searchsorted(met // size, np.arange(size + 1))
    content = summed.reshape(-1, channels, channels), met % size, pointers
    curvature = scipy.sparse.bsr_array(content, shape=(gradient.size, gradient.size))

    between = [np.broadcast_to(doubts[-1], doubts[1:].shape) for doubts in block.doubts]
    prior = 1 / np.vstack([*between, np.full(channels, 1e4)])
    now = np.vstack([*block.scanners, np.zeros(channels)])
    system = curvature + scipy.sparse.diags_array(prior.ravel())
    doubt = 1 / system.diagonal()
    step = scipy.sparse.linalg.cg(
        system, (gradient - prior * now).ravel(), maxiter=40, M=scipy.sparse.diags_array(doubt)
    )
    *scanners, intercept = np.split(now + step[0].reshape(now.shape), np.cumsum(counts))
    doubts = []
    for effects, own in zip(scanners, np.split(doubt.reshape(now.shape), np.cumsum(counts)), strict=False):
        weight = priors.SCANNER_WEIGHT
        spread = ((effects**2 + own).sum(0) + weight * np.diag(block.noise)) / (len(effects) + weight)
        doubts.append(np.vstack([own, spread]))
    fixed = np.vstack([block.fixed[:1] + intercept, block.fixed[1:]])
    return replace(block, fixed=fixed, scanners=scanners, doubts=doubts)


def _summed_by(keys: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct keys, and the sum of the rows of each."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, scipy.sparse.csc_array((np.ones(len(keys)), index, np.arange(len(keys) + 1))) @ rows


def _update_covariances(
    block: BlockParameters, solved: list[Solved], scores: list[Array], pairs: list[Array]
) -> BlockParameters:
    channels = len(block.noise)
    own = np.zeros((2, OWN * channels, OWN * channels))  # what the model expects of the scores, and what they show
    noise, wander = np.zeros((2, 2, channels, channels))
    for one, score, precision in zip(solved, scores, pairs, strict=True):
        count, draws, _ = score.shape
        years, volatility = one.batch.years, one.volatility[:, None, None]
        kernels = time_pairs(years[:, :, None], years[:, None], volatility).reshape(len(precision), -1)
        *expected, wandering = (kernels.T @ precision).reshape(-1, channels, channels)
        by_visit = score.reshape(count, draws, -1, channels)
        shown = ((own_design(years) * volatility**OWN_POWERS).swapaxes(1, 2)[:, None] @ by_visit).reshape(
            -1, OWN * channels
        )
        own[0] += np.reshape(expected, (OWN, OWN, channels, channels)).swapaxes(1, 2).reshape(OWN * channels, -1)
        own[1] += shown.T @ shown / draws
        summed = (volatility * brownian(years[:, :, None], years[:, None]))[:, None] @ by_visit
        wander += wandering, by_visit.reshape(-1, channels).T @ summed.reshape(-1, channels) / draws
        scales = one.scales[..., None] * one.scales[..., None, :]
        noise += (scales * visit_blocks(one)).sum((0, 1)), (scales * score_moments(one, score)).sum((0, 1))
    return replace(
        block,
        own=_rescaled(block.own, *own),
        wander=_rescaled(block.wander, *wander),
        noise=_rescaled(block.noise, *noise),
    )


def _rescaled(covariance: Array, expected: Array, shown: Array) -> Array:
    """The minorise-maximise step for a variance component (Zhou et al. 2019), with correlations drawn to 0.

    It goes at most half of the way, so it is taken twice over: a variance that is not there then dies out in time.
    """
    spreads = np.sqrt(np.diag(covariance))
    scale = np.outer(spreads, spreads)
    now = covariance / scale
    strength = priors.CORRELATION_WEIGHT + len(now) / 4
    root = np.linalg.cholesky(expected * scale + strength * np.linalg.inv(now))
    values, vectors = np.linalg.eigh(root.T @ (now @ (shown * scale) @ now + strength * np.eye(len(now))) @ root)
    half = scipy.linalg.solve_triangular(root, vectors * values**0.25, lower=True, trans="T")
    half = half @ half.T @ np.linalg.inv(np.linalg.cholesky(now)).T
    return half @ half.T * scale + np.diag(np.maximum(LEAST_VARIANCE - spreads**2, 0))
