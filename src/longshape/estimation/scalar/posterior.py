"""Subjects under a fixed scalar model: modes by Gauss-Newton, then adaptive importance sampling.

The work is done on *points*: effects whose last entry is the subject's mean fitted value, not its value at stage 0.
The data pin that down whatever the other effects are, and the change of variables has a unit Jacobian.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

from longshape.core.shapes import Array, Indices
from longshape.estimation.scalar.model import ScalarModel
from longshape.estimation.scalar.table import Series

_FREEDOM = 5  # of the Student proposals: a few visits leave posteriors that are skewed, or have two modes
_TRUST = 8.0  # effective draws that the old proposal is worth when it is refitted
_BLOCK = 60_000  # measurements times draws evaluated at once


class Proposal(NamedTuple):
    """`centres` (u, D) and `covariance` (u, D, D) of points."""

    centres: Array
    covariance: Array


class Draws(NamedTuple):
    """`points` and `effects` (u, n, D), `weights` (u, n) that add up to 1, and log p(data | cluster) (u,)."""

    points: Array
    effects: Array
    weights: Array
    evidence: Array


class Placed:
    """The subjects of `series`, each in one of the model's clusters, given by `labels` (u,)."""

    def __init__(self, model: ScalarModel, series: Series, labels: Indices) -> None:
        self.model, self.series, self.labels = model, series, labels
        roots = np.linalg.cholesky(model.stacked("covariance"))
        self.means, self._whitening = model.stacked("mean")[labels], np.linalg.inv(roots).mT[labels]
        self._signs = model.stacked("signs")[labels][series.owners, None]
        self._constant = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(1)[labels]
        self._constant += series.counts * np.log(2 * np.pi * model.noise_variance) / 2

    @classmethod
    def everywhere(cls, model: ScalarModel, series: Series) -> "Placed":
        """Every subject in every cluster, cluster by cluster."""
        labels, subjects = np.divmod(np.arange(len(model.clusters) * len(series.counts)), len(series.counts))
        return cls(model, series.take(subjects), labels)

    def misses(self, points: Array) -> tuple[Array, Array]:
        """Observed less fitted values (v, n) at `points` (u, n, D), and the effects (u, n, D)."""
        series, effects = self.series, points.copy()
        changes = self.model.changes(points[series.owners], self._signs, series.times[:, None])
        effects[..., -1] -= series.sums(changes) / series.counts[:, None]
        return series.values[:, None] - changes - effects[series.owners, :, -1], effects

    def _standard(self, effects: Array) -> Array:
        return (effects - self.means[:, None]) @ self._whitening

    def energy(self, squares: Array, effects: Array) -> Array:
        """−log p(data, effects | cluster) (u, n), from the sums of squared misses (u, n)."""
        prior = np.square(self._standard(effects)).sum(-1)
        return (squares / self.model.noise_variance + prior) / 2 + self._constant[:, None]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Sums of squared misses (u, n) and effects (u, n, D)."""
        blocks = min(-(-len(self.series.times) * points.shape[1] // _BLOCK), points.shape[1])
        parts = map(self.misses, np.array_split(points, blocks, axis=1))
        squares, effects = zip(*((self.series.sums(miss**2), own) for miss, own in parts), strict=True)
        return np.concatenate(squares, 1), np.concatenate(effects, 1)

    def typical(self, shift: float = 0.0) -> Array:
        """Points (u, D) of typical subjects at their own mean value, `shift` standard deviations late."""
        points, at = self.means.copy(), self.model.pieces
        points[:, at] += shift * np.sqrt(self.model.stacked("covariance")[self.labels, at, at])
        points[:, -1] = self.series.sums(self.series.values) / self.series.counts
        return points

    def descend(self, points: Array, iterations: int) -> tuple[Proposal, Array]:
        """Gauss-Newton steps from `points` (u, D): the Laplace approximation, and the log evidence (u,) it gives."""
        sums, noise, rows = self.series.sums, self.model.noise_variance, np.arange(len(points))
        sizes = 1e-5 * np.sqrt(np.diagonal(self.model.stacked("covariance"), axis1=1, axis2=2).min(0))
        nudges, shares = np.vstack([0 * sizes, np.diag(sizes)]), np.array([0, 0.08, 0.3, 1])[:, None]
        for _ in range(iterations):
            misses, effects = self.misses(points[:, None] + nudges)
            standard = self._standard(effects)
            by_data = (misses[:, 1:] - misses[:, :1]) / sizes
            by_prior = (standard[:, 1:] - standard[:, :1]) / sizes[:, None]
            gradient = sums(by_data * misses[:, :1])[..., None] / noise + by_prior @ standard[:, 0, :, None]
            covariance = np.linalg.inv(sums(by_data[:, :, None] * by_data[:, None]) / noise + by_prior @ by_prior.mT)
            tried = points[:, None] - shares * (covariance @ gradient).mT
            energy = self.energy(*self.evaluate(tried))
            points = tried[rows, energy.argmin(1)]
        covariance = (covariance + covariance.mT) / 2
        return Proposal(points, covariance), np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 - energy.min(1)

    def search(self, iterations: int, shifts: tuple[float, ...], known: Array | None = None) -> Proposal:
        """The best of descents from typical subjects with these `shifts`, and from `known` points."""
        starts = [self.typical(shift) for shift in shifts] + ([] if known is None else [known])
        found, evidence = zip(*(self.descend(start, iterations) for start in starts), strict=True)
        best = np.argmax(evidence, 0), np.arange(len(self.labels))
        return Proposal(*(np.array(part)[best] for part in zip(*found, strict=True)))

    def broad(self) -> Proposal:
        """The clusters' own laws, at each subject's mean value: poor for clear data, but it misses no mode."""
        covariance = self.model.stacked("covariance")[self.labels]
        covariance[:, -1], covariance[:, :, -1] = 0, 0
        covariance[:, -1, -1] = self.model.noise_variance / self.series.counts
        return Proposal(self.typical(), covariance)

    def draw(self, proposal: Proposal, count: int) -> Draws:
        """Importance sampling, half from `proposal` and half from the `broad` one.

        The same quasi-random points serve every time, so no subject's result depends on a seed or on another subject.
        """
        laws = [(centres[:, None], np.linalg.cholesky(covariance)) for centres, covariance in (proposal, self.broad())]
        halves = np.split(_student_points(count, self.means.shape[1]), 2)
        points = np.concatenate(
            [centres + half @ roots.mT for half, (centres, roots) in zip(halves, laws, strict=True)], 1
        )
        squares, effects = self.evaluate(points)
        logs = -self.energy(squares, effects) - np.logaddexp(*(_student_density(points, *law) for law in laws))
        totals = logsumexp(logs, axis=1)
        return Draws(points, effects, np.exp(logs - totals[:, None]), totals - np.log(count / 2))


def refitted(proposal: Proposal, draws: Draws) -> Proposal:
    """The proposal moved to the draws' moments, as far as their effective number warrants."""
    effective = 1 / np.square(draws.weights).sum(1)
    share = (effective / (effective + _TRUST))[:, None]
    centres = (1 - share) * proposal.centres + share * (draws.weights[:, None] @ draws.points)[:, 0]
    offsets = draws.points - centres[:, None]
    scatter = (offsets * draws.weights[..., None]).mT @ offsets
    return Proposal(centres, proposal.covariance + share[..., None] * (scatter - proposal.covariance))


def shares_of(model: ScalarModel, evidence: Array, allowed: Array) -> tuple[Array, float]:
    """Membership probabilities (c, s) from the `evidence` (c · s,), and the cohort's log-likelihood."""
    logs = np.where(
        allowed > 0, evidence.reshape(allowed.shape) + np.log(model.stacked("proportion"))[:, None], -np.inf
    )
    totals = logsumexp(logs, axis=0)
    return np.exp(logs - totals), float(totals.sum())


@functools.cache
def _student_points(count: int, size: int) -> Array:
    """Evenly spread points (count, size) of a standard multivariate Student law; so is each half of them."""
    uniform = stats.qmc.Sobol(size + 1, seed=count).random(count)
    return stats.norm.ppf(uniform[:, 1:]) * np.sqrt(_FREEDOM / stats.chi2.ppf(uniform[:, :1], _FREEDOM))


def _student_density(points: Array, centres: Array, roots: Array) -> Array:
    """The log-density (u, n) at `points` (u, n, D) of Student laws with `centres` (u, 1, D) and Cholesky `roots`."""
    size, squares = points.shape[-1], np.square((points - centres) @ np.linalg.inv(roots).mT).sum(-1)
    peak = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2) - size * np.log(np.pi * _FREEDOM) / 2
    volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(1)
    return peak - volumes[:, None] - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)
