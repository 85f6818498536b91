"""Linear mixed models of many outcomes that share a design, by REML.

    y = X β + Σ_t Z_t b_t + ε,    b_t ~ N(0, σ² Λ_t Λ_tᵀ) for each level of term t,    ε_j ~ N(0, σ² / w_j)

with X (visits, p), Z_t (visits, q_t) and weights w. β and σ² are profiled out, which leaves the lower triangles of the
Λ_t (Bates et al. 2015, section 3.4). They are found by Newton's method on `criterion`, and are unconstrained, so a
singular covariance is an ordinary optimum. Degrees of freedom are Satterthwaite's (Kuznetsova et al. 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from longshape.core.shapes import Array, Indices
from longshape.stats import stacks
from longshape.stats.criterion import Point, Products, evaluate
from longshape.stats.structure import RandomTerm, Structure

ALIASED = 1e-11  # of a column's sum of squares; with less left by earlier columns it has no coefficient
_LEAST_NOISE = 1e-9  # of the outcome's variance, which keeps noiseless data finite
_TOLERANCE = 1e-7  # of the deviance that a further step would gain
_MOST_ITERATIONS = 100
_BATCH = 250_000  # cross-products at once, which stay in the cache


@dataclass(frozen=True, eq=False)
class MixedFit:
    """Fits of m outcomes, in their own units.

    Attributes
    ----------
    effects, covariance : (m, p) and (m, p, p); 0 for a coefficient that is not `estimable` (m, p).
    freedom : (m, p) degrees of freedom.
    noise : (m,) σ².
    random : the covariance (m, q, q) of each term's effects, and then the variance (m, 1, 1) of each family.
    singular, converged : (m,).
    """

    effects: Array
    covariance: Array
    estimable: np.ndarray
    freedom: Array
    noise: Array
    random: list[Array]
    singular: np.ndarray
    converged: np.ndarray


class MixedModel:
    """The design of a model, ready for any number of outcomes.

    Parameters
    ----------
    fixed : (v, p) X.
    priors : (p,) variances of normal priors on the coefficients, over σ²; by default infinite. With (m, p), each of
        the m outcomes of one call of `fit` has its own.
    families : (p,) coefficients with the same number, from 0, share a variance that is estimated, and for which
        `priors` counts as one observation. Those with −1 keep theirs.
    """

    def __init__(
        self, fixed: Array, terms: Sequence[RandomTerm], priors: Array | None = None, families: Indices | None = None
    ) -> None:
        self.fixed, self.terms, size = fixed, terms, fixed.shape[1]
        priors = np.atleast_2d(np.full(size, np.inf) if priors is None else priors)
        self.structure = Structure(fixed, terms, priors, np.full(size, -1) if families is None else families)

    def batches(self, count: int) -> list[slice]:
        """How best to divide so many outcomes among calls of `fit`."""
        local, shared = (part.shape[1] + 1 for part in (self.structure.local, self.structure.shared))
        step = max(_BATCH // (len(self.structure.starts) * local * (local + shared) + shared**2 + len(self.fixed)), 1)
        return [slice(first, first + step) for first in range(0, count, step)]

    def fit(self, outcomes: Array, weights: Array | None = None, counts: Array | None = None) -> MixedFit:
        """Fit `outcomes` (m, v), each on the rows where it is not NaN.

        `weights` (v,) are w. `counts` (m, v), which are equal within a level of the terms' one factor, say how often
        that level counts: a bootstrap.
        """
        model, size = self.structure, self.fixed.shape[1]
        data, start, units = self._products(outcomes[:, model.order], weights, counts)
        with np.errstate(all="ignore"):  # a step that leads nowhere is refused
            point, converged = _minimize(model, data)
        values, axes = np.linalg.eigh(point.hessian)
        curved = values > 1e-9 * np.abs(values).max(1, keepdims=True, initial=0)
        unsure = np.square(axes.mT @ point.sensitivity[..., :size]) / np.where(curved, values, np.inf)[..., None]
        noise = point.residual / data.freedom * units**2
        kept = data.kept[:, :size]
        factors = [part.whitening @ part.triangle(point.parameters) for part in model.components]
        ahead = point.parameters + _newton_step(point)[0]
        pivots = [part.triangle(ahead).diagonal(0, 1, 2) for part in model.components]
        return MixedFit(
            (point.effects[:, :size] * units[:, None] + start) / model.scales,
            point.covariance[:, :size, :size] * noise[:, None, None] / np.outer(model.scales, model.scales),
            kept,
            1 / (unsure.sum(1) + 1 / data.freedom[:, None]),
            noise,
            [factor @ factor.mT * noise[:, None, None] for factor in factors],
            (np.abs(np.hstack([np.empty((len(noise), 0)), *pivots])) < 1e-3).any(1),
            converged,
        )

    def residuals(self, fit: MixedFit, values: Array) -> Array:
        """What the fixed and the predicted random effects leave of `values` (v,), the one outcome of `fit`."""
        left = values - self.fixed @ fit.effects[0]
        seen, blocks = np.isfinite(left), []
        for term, covariance in zip(self.terms, fit.random, strict=False):
            sizes, axes = np.linalg.eigh(covariance[0] / fit.noise[0])
            columns = seen[:, None] * term.columns @ axes * np.sqrt(np.maximum(sizes, 0))
            blocks += [sparse.csr_array((own, (np.arange(len(own)), term.levels))) for own in columns.T]
        if not blocks:
            return left
        random = sparse.hstack(blocks, format="csc")
        precision = random.T @ random + sparse.eye_array(random.shape[1])
        return left - random @ spsolve(precision.tocsc(), random.T @ np.nan_to_num(left))

    def _products(self, values: Array, weights: Array | None, counts: Array | None) -> tuple[Products, Array, Array]:
        """Those of the standardized residuals from least squares; with that fit (m, p) and the units (m,)."""
        model, count, size = self.structure, len(values), self.fixed.shape[1]
        seen = np.isfinite(values)
        values = np.where(seen, values, 0)
        seen = seen[:1] if (seen == seen[0]).all() else seen
        own = seen * (1.0 if weights is None else weights[model.order])
        counts = np.ones((1, seen.shape[1])) if counts is None else counts[:, model.order]
        weighted = model.shared.T * (own * counts)[:, None]
        gram = weighted @ model.shared
        flat = gram[:, :size, :size] * np.outer(model.flat[:size], model.flat[:size])
        root = stacks.cholesky(flat[..., None], ALIASED)[..., 0]
        told = root.diagonal(0, 1, 2) > 0
        kept = ~model.flat | np.pad(told, ((0, 0), (0, len(model.flat) - size)))
        flat = flat * told[..., None] * told[:, None] + np.eye(size) * ~told[:, None]
        start = np.linalg.solve(flat, weighted[:, :size] @ values[..., None] * told[..., None])[..., 0]
        values = values - start @ model.shared[:, :size].T
        rows, squares = (seen * counts).sum(1), (own * counts * values**2).sum(1)
        units = np.sqrt(squares / np.maximum(rows, 1)) + 1e-150
        values /= units[:, None]

        columns = np.hstack([model.local, model.shared]).T
        local = np.empty((count, model.local.shape[1], len(columns) + 1, len(model.starts)))
        for row, column in enumerate(model.local.T):
            local[:, row, :-1] = model.sums((own * column)[:, None] * columns)
            local[:, row, -1] = model.sums(own * column * values)
        shared = np.empty((count, gram.shape[1] + 1, gram.shape[1] + 1))
        shared[:, :-1, :-1] = gram
        shared[:, -1, :-1] = shared[:, :-1, -1] = (weighted @ values[..., None])[..., 0]
        shared[:, -1, -1] = squares / units**2 + _LEAST_NOISE * np.maximum(rows, 1)
        parts = counts[:, model.starts], kept, np.maximum(rows - told.sum(1), 1), model.precisions, model.guesses(count)
        return Products(local, shared, *(np.broadcast_to(a, (count, *a.shape[1:])) for a in parts)), start, units


def _minimize(model: Structure, data: Products) -> tuple[Point, np.ndarray]:
    """Steps of Fisher scoring come near from far away, and Newton's then converge fast, at a boundary too."""
    point = evaluate(model, data, data.guesses.copy())
    for _ in range(2 * bool(model.components)):
        _keep_better(point, np.arange(len(data.freedom)), evaluate(model, data, _factored(model, point.moments)))
    lengths = np.ones(len(data.freedom))
    for _ in range(_MOST_ITERATIONS):
        step, gain = _newton_step(point)
        if not len(active := np.flatnonzero((gain > _TOLERANCE) & (lengths > 1e-6))):
            break
        trial = point.parameters[active] + lengths[active, None] * step[active]
        better = _keep_better(point, active, evaluate(model, data[active], trial))
        lengths[active] = np.where(better, np.minimum(4 * lengths[active], 1), lengths[active] / 4)
    return point, gain < 1e4 * _TOLERANCE


def _keep_better(point: Point, outcomes: Indices, trial: Point) -> np.ndarray:
    better = (trial.deviance < point.deviance[outcomes]) & np.isfinite(trial.hessian).all((1, 2))
    point[outcomes[better]] = trial[better]
    return better


def _factored(model: Structure, entries: Array) -> Array:
    """The parameters of the nearest covariances that are clear of the boundary, from which no step could leave."""
    parameters = np.empty(entries.shape)
    for part in model.components:
        values, axes = np.linalg.eigh(part.triangle(np.nan_to_num(entries)))
        values = np.maximum(values, 1e-3 + 1e-9 * np.abs(values[:, -1:]))
        parameters[:, part.entries] = np.linalg.cholesky(axes * values[:, None] @ axes.mT)[
            :, *np.tril_indices(part.size)
        ]
    return parameters


def _newton_step(point: Point) -> tuple[Array, Array]:
    """The step (m, k), downhill even where the curvature is negative, and about what it would gain (m,)."""
    scales = np.maximum(np.abs(point.parameters), 0.1)
    values, axes = np.linalg.eigh(point.hessian * scales[..., None] * scales[:, None])
    slopes = ((point.gradient * scales)[:, None] @ axes)[:, 0]
    moves = -slopes / np.maximum(np.abs(values), np.abs(slopes) / 3 + 1e-9)
    moves = np.where(values < -1e-3, np.copysign(np.maximum(np.abs(moves), 0.1), moves), moves)  # off a saddle
    gain = -(moves * slopes + np.minimum(values, 0) * moves**2).sum(1)
    return scales * (axes @ moves[..., None])[..., 0], gain
