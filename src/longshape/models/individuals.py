"""Subjects' random effects, and their law.

Estimation works on *values*: paces, the stage at the subject's mean age, and sources. The data pin that stage down
whatever the pace, so the posterior is nearly Gaussian in values, while in (pace, onset age) it is a curved ridge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from longshape.core.shapes import Array, Indices
from longshape.models.longitudinal import Cluster, Model
from longshape.models.timewarp import elapsed, occupancy, pace_at


@dataclass(frozen=True, eq=False)
class Units:
    """Subjects placed in clusters, a row each. In a mixture a subject has a row for each cluster.

    Attributes
    ----------
    subjects, clusters : (u,) indices.
    ages : (u,) the subjects' mean ages.
    values : (u, k + 1 + q), or (u, draws, k + 1 + q).
    weights : (u,) memberships, or (u, draws) shares of them.
    """

    subjects: Indices
    clusters: Indices
    ages: Array
    values: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.subjects)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def at(self, values: Array) -> Self:
        return replace(self, values=values)

    def merged(self, rows: Indices, values: Array) -> Self:
        """With new values in some rows."""
        merged = self.values.copy()
        merged[rows] = values
        return self.at(merged)

    def by_cluster(self) -> Iterator[tuple[int, Indices]]:
        for cluster in np.unique(self.clusters):
            yield int(cluster), np.flatnonzero(self.clusters == cluster)


def parameters(model: Model, units: Units) -> Array:
    """The values with onset ages in place of stages."""
    result = units.values.copy()
    layout = model.layout
    for cluster, rows in units.by_cluster():
        values = units.values[rows]
        times = elapsed(values[..., layout.stage], values[..., layout.paces], model.clusters[cluster].breaks)
        result[rows, ..., layout.onset] = (units.ages[rows] - times.T).T
    return result


def effects(model: Model, units: Units) -> Array:
    """The parameters on the scale of their Gaussian law: with log paces, if the model's are log-normal."""
    result = parameters(model, units)
    if model.log_pace:
        result[..., model.layout.paces] = np.log(result[..., model.layout.paces])
    return result


def gaussian_energy(cluster: Cluster, points: Array, cut_pieces: int = 0) -> Array:
    """The negative log-density of effects (..., k + 1 + q), of which the first `cut_pieces` are cut at zero."""
    root = np.linalg.cholesky(cluster.covariance)
    standard = (points - cluster.mean) @ np.linalg.inv(root).T
    kept = log_ndtr(cluster.mean[:cut_pieces] / np.sqrt(np.diag(cluster.covariance)[:cut_pieces])).sum()
    return np.square(standard).sum(-1) / 2 + np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum() + kept


def prior_energy(model: Model, units: Units) -> Array:
    """−log p(effects | cluster), which personalization minimizes together with the misfit."""
    points, energy = effects(model, units), np.empty(units.values.shape[:-1])
    for cluster, rows in units.by_cluster():
        energy[rows] = gaussian_energy(model.clusters[cluster], points[rows], 0 if model.log_pace else model.pieces)
    return energy


def volume_energy(model: Model, units: Units) -> Array:
    """What turns `prior_energy` into the negative log-density of the values: −log |∂ effects / ∂ values|."""
    paces, stages = units.values[..., model.layout.paces], units.values[..., model.layout.stage]
    energy = np.log(paces).sum(-1) * model.log_pace
    for cluster, rows in units.by_cluster():
        energy[rows] += np.log(pace_at(stages[rows], paces[rows], model.clusters[cluster].breaks))
    return energy


def prior_derivatives(model: Model, units: Units) -> tuple[Array, Array]:
    """The gradient (u, D) and Gauss-Newton Hessian (u, D, D) of `prior_energy` in the values."""
    layout = model.layout
    size = layout.size
    points = effects(model, units)
    gradient, hessian = np.empty((len(units), size)), np.empty((len(units), size, size))
    for index, rows in units.by_cluster():
        cluster = model.clusters[index]
        paces, stages = units.values[rows, layout.paces], units.values[rows, layout.stage]
        jacobian = np.tile(np.eye(size), (len(rows), 1, 1))
        jacobian[:, layout.onset, layout.paces] = occupancy(stages, cluster.breaks) / paces**2
        jacobian[:, layout.onset, layout.stage] = -1 / pace_at(stages, paces, cluster.breaks)
        if model.log_pace:
            jacobian[:, layout.paces] /= paces[:, :, None]
        weighted = np.linalg.inv(cluster.covariance) @ jacobian
        gradient[rows] = ((points[rows] - cluster.mean)[:, None] @ weighted)[:, 0]
        hessian[rows] = jacobian.swapaxes(1, 2) @ weighted
    return gradient, hessian


def typical_units(model: Model, mean_ages: Array) -> Units:
    """Every subject in every cluster, as that cluster's typical subject; rows run cluster by cluster."""
    count, blocks = len(mean_ages), []
    for cluster in range(len(model.clusters)):
        blocks.append(np.tile(model.typical(cluster), (count, 1)))
        blocks[-1][:, model.layout.stage] = model.stages(model.typical(cluster), mean_ages, cluster)
    clusters, subjects = np.divmod(np.arange(count * len(blocks)), count)
    return Units(subjects, clusters, mean_ages[subjects], np.concatenate(blocks), np.ones(len(subjects)) / len(blocks))
