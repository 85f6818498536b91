"""The maximization step for the law of the random effects, from their sufficient statistics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from longshape.core.shapes import Array
from longshape.models.individuals import Units, effects, gaussian_energy
from longshape.models.longitudinal import Model

_DIRICHLET = 1.0  # subjects that the prior adds to each cluster


@dataclass(frozen=True, eq=False)
class LawPrior:
    """What is assumed of the effects' law.

    Attributes
    ----------
    variances : (D,) the inverse-gamma (inverse-Wishart) prior is worth one subject with these variances.
    reference_age : that of a single geodesic, where it is fixed by convention; None in a piecewise model.
    full : a full covariance for each cluster (mixtures), rather than independent effects and unit sources.
    own_pace : clusters have a mean pace of their own.
    """

    variances: Array
    reference_age: float | None
    full: bool = False
    own_pace: bool = False


def statistics(model: Model, draws: Units) -> Array:
    """For each cluster, Σ weight · x xᵀ with x = (1, effects): an array (c, D + 1, D + 1)."""
    return _moments(effects(model, draws), draws.weights, draws.clusters, len(model.clusters))


def _moments(points: Array, weights: Array, clusters: np.ndarray, count: int) -> Array:
    size = points.shape[-1] + 1
    moments = np.zeros((count, size, size))
    for cluster in range(count):
        own = np.insert(points[clusters == cluster].reshape(-1, size - 1), 0, 1.0, axis=1)
        moments[cluster] = own.T * weights[clusters == cluster].ravel() @ own
    return moments


def cut_normal_variance(total: float, count: float, prior: float) -> float:
    """The posterior mode of σ² for paces ~ N(1, σ²) cut at zero, given Σ (pace − 1)² over `count` subjects."""

    def score(log_sd: float) -> float:
        cut = np.exp(-log_sd)
        hazard = np.exp(-(cut**2) / 2 - log_ndtr(cut)) / np.sqrt(2 * np.pi)
        return (total + prior) * cut**2 - (count + 1) + count * cut * hazard

    return float(np.exp(2 * brentq(score, -20, 20)))


def maximize(model: Model, moments: Array, prior: LawPrior) -> Model:
    """The clusters' proportions, means and covariances at their posterior mode."""
    layout = model.layout
    counts = moments[:, 0, 0]
    clusters = []
    for index, cluster in enumerate(model.clusters):
        mean, count, sums = cluster.mean.copy(), counts[index], moments[index, 0, 1:]
        if prior.reference_age is None:  # clusters on one frame share its rupture age; the last value is the prior
            pooled = moments[[other.frame == cluster.frame for other in model.clusters], 0].sum(0)
            mean[layout.onset] = (pooled[1:][layout.onset] + 1e-3 * mean[layout.onset]) / (pooled[0] + 1e-3)
        if prior.own_pace:
            mean[layout.paces] = (sums[layout.paces] + 1e-3 * mean[layout.paces]) / (count + 1e-3)
        scatter = moments[index, 1:, 1:] - np.outer(sums, mean) - np.outer(mean, sums) + count * np.outer(mean, mean)
        if prior.full:
            covariance = (scatter + np.diag(prior.variances)) / (count + 1)
        else:
            variances = np.ones(len(mean))
            variances[layout.timing] = ((np.diag(scatter) + prior.variances) / (count + 1))[layout.timing]
            if not model.log_pace:
                pace = layout.last_pace
                variances[pace] = cut_normal_variance(scatter[pace, pace], count, prior.variances[pace])
            covariance = np.diag(variances)
        proportion = float((count + _DIRICHLET) / (counts + _DIRICHLET).sum())
        clusters.append(replace(cluster, mean=mean, covariance=covariance, proportion=proportion))
    return replace(model, clusters=tuple(clusters))


def maximize_on_draws(model: Model, draws: Units, prior: LawPrior, iterations: int = 12) -> Model:
    """Several EM steps that reweight the same draws; one step crawls when the data say little about each subject."""
    points = effects(model, draws)
    memberships = draws.weights.sum(1, keepdims=True)
    cut = 0 if model.log_pace else 1

    def energies(model: Model) -> Array:
        result = np.empty(draws.weights.shape)
        for cluster, rows in draws.by_cluster():
            result[rows] = gaussian_energy(model.clusters[cluster], points[rows], cut)
        return result

    weights = draws.weights
    without_prior = np.log(weights, out=np.full_like(weights, -np.inf), where=weights > 0) + energies(model)
    for _ in range(iterations):
        model = maximize(model, _moments(points, weights, draws.clusters, len(model.clusters)), prior)
        logs = without_prior - energies(model)
        weights = np.exp(logs - logs.max(1, keepdims=True))
        weights *= memberships / weights.sum(1, keepdims=True)
    return model
