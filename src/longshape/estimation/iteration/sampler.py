"""Metropolis-Hastings moves for the subjects' values and labels, each subject accepted or rejected on its own."""

import numpy as np

from longshape.core.shapes import Array, Indices

TARGET_ACCEPTANCE = 0.6


class LaplaceSampler:
    """Proposals shaped by each unit's Laplace approximation, with `centres` (u, D) and `covariance` (u, D, D).

    A move of scale β in (0, 1] goes to centre + √(1 − β²)·(value − centre) + β·noise. At β = 1 it draws afresh from
    the approximation, which mixes at once where that is good; where it is not, β adapts down to a random walk.
    """

    def __init__(self, centres: Array, covariance: Array, scales: Array) -> None:
        self.centres, self.scales, self._roots = centres, scales, np.linalg.cholesky(covariance)

    def _standard(self, rows: Indices, values: Array) -> Array:
        return np.linalg.solve(self._roots[rows], (values - self.centres[rows])[..., None])[..., 0]

    def _energy(self, rows: Indices, standard: Array) -> Array:
        """The approximation's negative log-density, but for a constant."""
        return np.square(standard).sum(1) / 2 + np.log(np.diagonal(self._roots[rows], axis1=1, axis2=2)).sum(1)

    def propose(self, rows: Indices, values: Array, targets: Indices, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values for the units `targets`, from those of `rows`, and the log of the proposal ratio.

        A target other than the row itself is the same subject in another cluster, and is drawn afresh.
        """
        standard, scales = self._standard(rows, values), np.where(targets == rows, self.scales[rows], 1.0)[:, None]
        moved = np.sqrt(1 - scales**2) * standard + scales * rng.normal(size=standard.shape)
        proposed = self.centres[targets] + (self._roots[targets] @ moved[..., None])[..., 0]
        return proposed, self._energy(targets, moved) - self._energy(rows, standard)

    def adapt(self, rows: Indices, log_ratios: Array, iteration: int) -> None:
        """Steer the scales towards the target acceptance, less and less (Atchadé 2006)."""
        errors = np.exp(np.minimum(log_ratios, 0)) - TARGET_ACCEPTANCE
        self.scales[rows] = np.clip(self.scales[rows] * np.exp(errors / (1 + iteration) ** 0.51), 0.02, 1)


def label_temperature(log_ratios: Array, iteration: int) -> float:
    """Debavelaere 2020, equation 10, kept at 1 or more: hot at the start of every ten iterations, less so each time."""
    heat, finite = max(5 - iteration % 10, 0) / 5, log_ratios[np.isfinite(log_ratios)]
    peak = float(np.median(-finite)) / (iteration // 10 + 1) if len(finite) else 1.0
    return max(1.0, heat * peak + 1 - heat)


def other_labels(labels: Indices, allowed: Array, rng: np.random.Generator) -> Indices:
    """For each subject another cluster among those `allowed` (clusters, subjects), or its own if there is none."""
    scores = np.where(allowed > 0, rng.random(allowed.shape), -2.0)
    scores[labels, np.arange(len(labels))] = -1.0
    return scores.argmax(0)


def metropolis(log_ratios: Array, rng: np.random.Generator) -> np.ndarray:
    """Which proposals are accepted."""
    return np.log(rng.random(len(log_ratios))) < log_ratios
