"""How many directions of change a cohort has.

    slope_i / speed_i ~ Σ_c π_c t₆(μ_c + B · trends_i, D + v_i I)

across the mean direction, with the covariance D between subjects and subject i's sampling variance v_i.

A mixture's BIC charges each cluster for hundreds of momenta, and rewards it for describing anatomy. Here a subject is
only its slope in a few smooth features, so a cluster costs four numbers. One cluster may already have subjects of any
speed, a direction that turns with the stage and varies between people, and outliers. A second one gains only where the
directions fall into groups.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from longshape.core.shapes import Array, Indices
from longshape.estimation.mixtures.baseline import kmeans_labels
from longshape.models.dataset import Dataset
from longshape.stats.lines import OwnLines

FEWEST_A_CLUSTER = 10  # subjects with follow-up
_COMPONENTS = 8
_AXES = 3  # along which subjects differ most, and clusters are looked for
_SLOWEST = 0.3  # of the mean speed
_TAILS = 6.0  # Student's degrees of freedom
_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Directions:
    """The s subjects with follow-up, who are the rows `followed` of their data set.

    Attributes
    ----------
    slopes : (s, r) across the cohort's mean direction, over the speed along it, in units of a visit's noise.
    variances : (s,) their sampling variance.
    trends : (s, t) the terms that all clusters share.
    """

    followed: Indices
    slopes: Array
    variances: Array
    trends: Array

    @classmethod
    def of(cls, data: Dataset, features: Array, stages: Array) -> Self:
        """From the visits' `features` (v, f), and the stage of each of the data's subjects on one common course."""
        followed, changes = np.flatnonzero(data.followed), leading_components(data.centred(features))
        lines = OwnLines.of(data, changes)
        slopes, residuals = lines.slopes, lines.residuals
        freedom = (data.counts[followed] - 2).sum()
        if freedom < 2 * _COMPONENTS:  # too few third visits to tell noise from differences in slope
            residuals = changes - np.outer(data.offsets, data.age_spreads @ slopes / data.age_spreads.sum())
            freedom = (data.counts - 1).sum()
        noise = _clipped(residuals).T @ _clipped(residuals) / freedom
        noise += np.eye(len(noise)) * (1e-9 * np.square(changes).mean() + 1e-300)
        slopes = np.linalg.solve(np.linalg.cholesky(noise), slopes[followed].T).T

        variances = 1 / data.age_spreads[followed]
        weights = 1 / (variances + np.median(variances))
        mean = np.average(slopes, 0, weights)
        turned = slopes @ np.linalg.svd(mean[None])[2].T
        ratios = slopes @ mean / (mean @ mean)
        errors = variances / (mean @ mean)
        spread = max(np.average((ratios - 1) ** 2 - errors, weights=weights**2), 0.01)
        speeds = np.maximum(1 + (ratios - 1) * spread / (spread + errors), _SLOWEST)
        standard = (stages[followed] - stages[followed].mean()) / (stages[followed].std() or 1)
        trends = np.column_stack([1 - 1 / speeds, standard, np.tanh(2 * standard)])
        whole = cls(followed, turned[:, 1:] / speeds[:, None], variances / speeds**2, trends)
        axes = whole._iterate(np.zeros(len(followed), int), 1)[1]
        return replace(whole, slopes=whole.slopes @ axes[:, -_AXES:])

    def _iterate(self, labels: Indices, clusters: int) -> tuple[Array, Array]:
        """EM from `labels`. Returns what `fit` does, and the axes (r, r) by rising variance between subjects."""
        count, size = self.slopes.shape
        own = np.repeat(np.eye(clusters)[:, None], count, axis=1)
        design = np.concatenate([own, np.broadcast_to(self.trends, (clusters, *self.trends.shape))], axis=2)
        shares = np.eye(clusters)[labels].T
        weights = np.ones(shares.shape)
        axes = np.eye(size)
        between = np.full(size, np.median(self.variances))
        total = -np.inf
        for _ in range(_ITERATIONS):
            # Along the axes of the covariance between subjects, each component is a weighted regression of its own.
            precisions = 1 / (between + self.variances[:, None])
            weighted = design * (shares * weights)[..., None]
            normal = np.tensordot(precisions.T, np.einsum("csp,csq->spq", weighted, design), 1)
            normal += 1e-3 * precisions.mean(0)[:, None, None] * np.eye(design.shape[2])
            effects = np.linalg.solve(normal, ((precisions * (self.slopes @ axes)).T @ weighted.sum(0))[..., None])
            residuals = self.slopes @ axes - design @ effects[..., 0].T

            scaled = (residuals * precisions * np.sqrt(shares * weights)[..., None]).reshape(-1, size)
            scatter = scaled.T @ scaled - np.diag(self.variances @ precisions**2)
            between, turn = np.linalg.eigh((np.diag(between) + scatter / (precisions.T @ precisions)) / 2)
            between = np.maximum(between, np.quantile(self.variances, 0.1) / 2)
            axes = axes @ turn

            variances = between + self.variances[:, None]
            squares = (np.square(residuals @ turn) / variances).sum(-1)
            logs = np.log((shares.sum(1, keepdims=True) + 1) / (count + clusters))
            logs = logs - (np.log(variances).sum(1) + (_TAILS + size) * np.log1p(squares / _TAILS)) / 2
            evidence = logsumexp(logs, axis=0)
            shares = np.exp(logs - evidence)
            weights = (_TAILS + size) / (_TAILS + squares)
            if abs(total - (total := evidence.sum())) < 5e-5 * count:
                break
        return logs, axes

    def fit(self, clusters: int, seed: int = 0) -> Array:
        """log p(slope, cluster), (c, s) and up to a constant, under the best of a few starts."""
        if clusters == 1:
            return self._iterate(np.zeros(len(self.slopes), int), 1)[0]
        shrunken = self.slopes / np.sqrt(self.variances + np.median(self.variances))[:, None]
        scores = leading_components(_clipped(shrunken))
        starts = (scores[:, : clusters - 1], scores, scores[:, 1:clusters])
        fits = [self._iterate(kmeans_labels(own, clusters, seed) - 1, clusters)[0] for own in starts]
        return max(fits, key=lambda logs: logsumexp(logs, axis=0).sum())

    def bic(self, clusters: int) -> float:
        """Up to a constant; lower is better."""
        count, size = self.slopes.shape
        return float(clusters * (size + 1) * np.log(count) - 2 * logsumexp(self.fit(clusters), axis=0).sum())

    def gain(self, clusters: int) -> float:
        """How far the BIC of so many clusters lies below that of any fewer."""
        return min(map(self.bic, range(1, clusters))) - self.bic(clusters)


def can_tell(data: Dataset, clusters: int) -> bool:
    """Whether enough subjects have follow-up to look for so many directions."""
    return clusters > 1 and data.followed.sum() >= FEWEST_A_CLUSTER * clusters


def leading_components(rows: Array) -> Array:
    """Centred `rows` (n, f) along their first few principal axes, which outliers do not sway."""
    return rows @ np.linalg.svd(_clipped(rows), full_matrices=False)[2][:_COMPONENTS].T


def _clipped(rows: Array) -> Array:
    """With no row more than twice as long as the median of those that are not nil."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    longest = 2 * np.median(lengths[lengths >= 1e-6 * lengths.max()]) + 1e-300
    return rows * longest / np.maximum(lengths, longest)
