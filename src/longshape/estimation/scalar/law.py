"""What the clusters of a scalar mixture share, their priors, first guesses and the maximization step."""

import itertools
from dataclasses import replace

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.estimation.scalar.model import ScalarCluster, ScalarModel
from longshape.estimation.scalar.table import Series
from longshape.models.scenarios import Scenario

_MOST_STARTS = 12
_LOG_SD = 0.3  # the prior's spread of log speeds and log amplitudes
_VAGUE = 5.0  # the prior sd of a mean, in prior sds of a subject


def require_fittable(series: Series, scenario: Scenario) -> None:
    """Raise unless these measurements can support this scenario."""
    if scenario.steady or scenario.start != "linear":
        problem = "`steady` and `start` are settings of shapes only"
        raise InputError(problem, "Leave them out: a score that levels off gets a piece of small amplitude")
    scenario.allowed(series.subjects)
    if len(series.subjects) < 3:
        raise InputError(f"there are only {len(series.subjects)} subjects", "Give 3 or more")
    for name, column in ("time", series.times), ("value", series.values):
        if (column == column[series.bounds[:-1]][series.owners]).all():
            raise InputError(f"no subject's {name} changes between its rows", "Check the columns, or add follow-ups")


class Law:
    """The free numbers of a scenario, with priors scaled to the data.

    Attributes
    ----------
    dynamics : (c, k), which logistic each cluster follows in each piece.
    slots : (c, D), which free number each cluster's mean of each effect is.
    centre, variances : (D,) a rough guess of the effects' mean, and the inverse-Wishart prior, worth one subject.
    """

    def __init__(self, series: Series, scenario: Scenario) -> None:
        self.scenario, routes, pieces = scenario, scenario.routes(), scenario.pieces
        frames = np.array([[route.frame] for route in routes])
        self.dynamics = np.unique(frames * len(routes) * pieces + [route.dynamics for route in routes], False, True)[1]
        speeds = np.arange(self.dynamics.size).reshape(-1, pieces) if scenario.scenario == "pace" else self.dynamics
        owners = np.c_[speeds, frames, self.dynamics, frames]
        self.slots = np.unique(owners * owners.shape[1] + np.arange(owners.shape[1]), False, True)[1]

        times, changes = series.centred(series.times), series.centred(series.values)
        duration = 3 * series.times.std() / pieces
        amplitude = min(duration * changes.std() / times.std(), 3 * series.values.std())
        self.centre = np.r_[
            [-np.log(duration)] * pieces, np.median(series.times), [np.log(amplitude)] * pieces, series.values.mean()
        ]
        spreads = np.r_[[_LOG_SD] * pieces, series.times.std() / 3, [_LOG_SD] * pieces, series.values.std() / 3]
        self.variances, self.noise = spreads**2, float(changes.var())

    @property
    def size(self) -> int:
        """The number of parameters, for the BIC: means, covariances, proportions and the noise."""
        clusters, effects = self.slots.shape
        return int(self.slots.max()) + 1 + clusters * (effects * (effects + 1) // 2 + 1)

    def starts(self, rng: np.random.Generator) -> list[ScalarModel]:
        """A first model for each way in which the pieces can rise or fall, or for some if there are many."""
        count, found = self.dynamics.max() + 1, {}
        patterns = itertools.product((-1.0, 1.0), repeat=count) if count <= 8 else rng.choice([-1.0, 1], (256, count))
        for pattern in rng.permutation(np.array(list(patterns))):
            signs = pattern[self.dynamics]
            found[tuple((list if self.scenario.labels else sorted)(map(tuple, signs)))] = signs
        return [self._start(signs, rng) for signs in list(found.values())[:_MOST_STARTS]]

    def _start(self, signs: Array, rng: np.random.Generator) -> ScalarModel:
        means = self.centre + np.sqrt(self.variances) * rng.normal(size=self.slots.max() + 1)[self.slots] / 2
        clusters = [
            ScalarCluster(own, mean, np.diag(3 * self.variances), 1 / len(signs))
            for own, mean in zip(signs, means, strict=True)
        ]
        return ScalarModel(tuple(clusters), self.noise / 4, self.scenario.anchor, self.scenario.scenario == "pace")

    def maximize(self, model: ScalarModel, moments: Array, noise: float) -> ScalarModel:
        """The means given the covariances, by generalized least squares, and then the rest.

        `moments` (c, D + 1, D + 1) are each cluster's Σ x xᵀ, with x = (1, effects − `centre`).
        """
        counts, sums, scale = moments[:, 0, 0], moments[:, 0, 1:], np.sqrt(self.variances)
        design = np.eye(self.slots.max() + 1)[self.slots] * scale[:, None]
        weighted = design.mT @ np.linalg.inv(model.stacked("covariance"))
        normal = (counts[:, None, None] * weighted @ design).sum(0) + np.eye(design.shape[2]) / _VAGUE**2
        means = design @ np.linalg.solve(normal, (weighted @ sums[..., None]).sum(0)[:, 0])
        clusters = []
        for cluster, mean, own, count in zip(model.clusters, means, moments, counts, strict=True):
            centring = np.c_[-mean, np.eye(len(mean))]
            covariance = (centring @ own @ centring.T + np.diag(self.variances)) / (count + 1)
            share = float((count + 1) / (counts + 1).sum())
            clusters.append(ScalarCluster(cluster.signs, self.centre + mean, covariance, share))
        return replace(model, clusters=tuple(clusters), noise_variance=max(noise, 1e-6 * self.noise))
