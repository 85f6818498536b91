"""A mixture of piecewise lines: the flat counterpart of the mixture model, which gives it a first guess in seconds."""

from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.models.dataset import Dataset
from longshape.models.timewarp import occupancy

_PACE_SD = 0.3
_ITERATIONS = 15
_RIDGE = 0.01  # pulls a velocity that few visits bear on towards the cohort's mean


@dataclass(frozen=True, eq=False)
class Lines:
    """`velocities` (m, f), `labels` (s,), and the best `onsets` (c, s) and `paces` (c, s, k) in each cluster."""

    velocities: Array
    labels: Indices
    onsets: Array
    paces: Array
    cost: float


class PiecewiseLines:
    """Fits changes (v, f), each visit's deviation from its subject's mean in an orthonormal basis.

    Parameters
    ----------
    dynamics : (c, k), which velocity each cluster follows in each piece.
    breaks : (k − 1,) stages of the ruptures.
    onsets : (s, g) candidate onset ages, with their prior energies `penalties` (g,).
    dimension : the effective dimension of the noise.
    """

    def __init__(
        self,
        data: Dataset,
        changes: Array,
        dynamics: Indices,
        breaks: Array,
        onsets: Array,
        penalties: Array,
        dimension: float,
    ) -> None:
        self._data, self._changes, self._dynamics, self._onsets, self._penalties = (
            data,
            changes,
            dynamics,
            onsets,
            penalties,
        )
        design = occupancy(data.ages[:, None] - onsets[data.owners], breaks)  # (v, g, k)
        self._design = data.centred(design)
        self._grams = self._data.sums(self._design[..., :, None] * self._design[..., None, :])
        self._freedom = dimension * (data.counts - 1).sum()
        self._mean = data.offsets @ changes / data.age_spreads.sum()

    def fit(self, allowed: Array, labels: Indices, free: bool) -> Lines:
        """Alternate between velocities and subjects, from first `labels` that stay as they are unless `free`."""
        subjects, pieces = np.arange(len(labels)), self._dynamics.shape[1]
        choices = np.full(allowed.shape, self._penalties.argmin())
        paces = np.ones((*allowed.shape, pieces))
        for _ in range(_ITERATIONS):
            velocities, variance = self._velocities(labels, choices[labels, subjects], paces[labels, subjects])
            costs = np.empty(allowed.shape)
            for cluster, own in enumerate(velocities[self._dynamics]):
                hessians = self._grams * (own @ own.T) / variance + np.eye(pieces) / _PACE_SD**2
                pulls = self._data.sums(self._design * (self._changes @ own.T)[:, None]) / variance + 1 / _PACE_SD**2
                best = np.maximum(np.linalg.solve(hessians, pulls[..., None])[..., 0], 0.2)
                cost = (best * ((hessians @ best[..., None])[..., 0] / 2 - pulls)).sum(-1) + self._penalties
                choices[cluster], costs[cluster] = cost.argmin(1), cost.min(1)
                paces[cluster] = best[subjects, choices[cluster]]
            if free:
                labels = np.where(allowed > 0, costs, np.inf).argmin(0)
        total = np.square(self._changes).sum() / (2 * variance) + costs[labels, subjects].sum()
        return Lines(
            velocities, labels, self._onsets[subjects, choices], paces, total + self._freedom * np.log(variance) / 2
        )

    def _velocities(self, labels: Indices, choices: Indices, paces: Array) -> tuple[Array, float]:
        owners, count = self._data.owners, self._dynamics.max() + 1
        times = self._design[np.arange(len(owners)), choices[owners]] * paces[owners]
        design = (times[:, :, None] * np.eye(count)[self._dynamics[labels][owners]]).sum(1)
        ridge = _RIDGE * self._data.age_spreads.sum() / count
        velocities = np.linalg.solve(
            design.T @ design + ridge * np.eye(count), design.T @ self._changes + ridge * self._mean
        )
        return velocities, max(float(np.square(self._changes - design @ velocities).sum()) / self._freedom, 1e-30)

    def seeded_labels(self, allowed: Array, rng: np.random.Generator) -> Indices:
        """Labels by the nearest of some subjects' slopes, chosen as in k-means++."""
        from sklearn.cluster import kmeans_plusplus

        spreads = self._data.age_spreads[:, None]
        shrink = np.median(spreads[spreads > 0])
        slopes = (self._data.sums(self._data.offsets[:, None] * self._changes) + shrink * self._mean) / (
            spreads + shrink
        )
        centres = kmeans_plusplus(slopes, len(allowed), random_state=int(rng.integers(2**31)))[0]
        return np.where(allowed > 0, np.square(slopes - centres[:, None]).sum(-1), np.inf).argmin(0)
