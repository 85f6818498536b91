"""Normal mixtures of quantities that each subject shows with a precision of its own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import softmax

from longshape.core.shapes import Array

STRAYS = 0.02  # the share of subjects that belong to no component
STRAY_WIDENING = 9.0
PRIOR_SUBJECTS = 2
STARTS = 3
ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """n subjects' log-likelihoods of q quantities u: `scores · u − u · precisions · u / 2`. Both may be 0."""

    scores: Array
    precisions: Array

    def rows(self, kept: Array) -> Self:
        return type(self)(self.scores[kept], self.precisions[kept])

    def under(self, means: Array, covariance: Array) -> tuple[Array, Array, Array]:
        """For normal laws with `means` (k, q): log-likelihoods (n, k), posterior means (n, k, q) and covariances."""
        widening = np.eye(len(covariance)) + self.precisions @ covariance
        doubts = covariance @ np.linalg.inv(widening)
        pulls = self.scores[:, None] - means @ self.precisions
        moves = pulls @ doubts
        logs = ((self.scores[:, None] + pulls) * means + pulls * moves).sum(-1) - np.linalg.slogdet(widening)[1][
            :, None
        ]
        return logs / 2, means + moves, doubts


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components that share one `covariance` (q, q); `strays` (q, q) is that of the subjects who belong to none."""

    shares: Array
    means: Array
    covariance: Array
    strays: Array

    @property
    def separation(self) -> float:
        """The least Mahalanobis distance between two means; NaN for one component."""
        return float(min(pdist(self.means, "mahalanobis", VI=np.linalg.inv(self.covariance)), default=np.nan))

    def weigh(self, evidence: Evidence) -> tuple[Array, Array]:
        """Log-likelihoods (n,), and probabilities (n, k) whose remainder is that of being a stray."""
        return self._weigh(evidence.under(self.means, self.covariance)[0], self._stray_logs(evidence))

    def probabilities(self, evidence: Evidence) -> Array:
        """(n, k); a stray leans to the nearer component, as if each had the strays' spread."""
        own = self.weigh(evidence)[1]
        nearer = softmax(evidence.under(self.means, self.strays)[0] + np.log(self.shares), axis=1)
        return own + (1 - own.sum(1, keepdims=True)) * nearer

    def improved(self, evidence: Evidence) -> "Mixture":
        mixture, strays = self, self._stray_logs(evidence)
        floor = PRIOR_SUBJECTS * np.diag(np.diag(self.strays)) / STRAY_WIDENING / 10
        for _ in range(ITERATIONS):
            logs, means, doubts = evidence.under(mixture.means, mixture.covariance)
            own = mixture._weigh(logs, strays)[1]
            counts = own.sum(0)
            centres = np.einsum("nk,nkq->kq", own, means) / (counts[:, None] + 0.1)
            away = ((means - centres) * np.sqrt(own)[..., None]).reshape(-1, len(floor))
            covariance = (away.T @ away + np.tensordot(own.sum(1), doubts, 1) + floor) / (counts.sum() + PRIOR_SUBJECTS)
            mixture = Mixture((counts + 1) / (counts + 1).sum(), centres, covariance, self.strays)
        return mixture

    def _stray_logs(self, evidence: Evidence) -> Array:
        return evidence.under(0 * self.means[:1], self.strays)[0]

    def _weigh(self, logs: Array, strays: Array) -> tuple[Array, Array]:
        joint = np.hstack([logs + np.log((1 - STRAYS) * self.shares), strays + np.log(STRAYS)])
        total = np.logaddexp.reduce(joint, axis=1)
        return total, np.exp(joint - total[:, None])[:, :-1]


def fit_mixture(evidence: Evidence, count: int, spread: Array, rng: np.random.Generator) -> Mixture:
    """The best of several starts, largest component first. `spread` (q, q) is roughly the covariance of everyone."""
    _, places, doubts = evidence.under(np.zeros((1, len(spread))), spread)
    known = np.argsort(np.trace(doubts, axis1=1, axis2=2))[: max(len(doubts) // 2, count)]
    values, axes = np.linalg.eigh(spread)
    starts = [np.outer(np.linspace(-1, 1, count) * (count > 1), axes[:, -1] * np.sqrt(values[-1]))]
    starts += [places[rng.choice(known, count, replace=False), 0] for _ in range((STARTS - 1) * (count > 1))]
    shares = np.full(count, 1 / count)
    fits = [Mixture(shares, means, spread / count, STRAY_WIDENING * spread).improved(evidence) for means in starts]
    best = max(fits, key=lambda fit: fit.weigh(evidence)[0].sum())
    order = np.argsort(-best.shares)
    return Mixture(best.shares[order], best.means[order], best.covariance, best.strays)
