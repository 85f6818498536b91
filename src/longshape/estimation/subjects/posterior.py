"""Each subject's posterior, by importance sampling: the misfit is taken as quadratic, the prior is exact."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri

from longshape.core.shapes import Array
from longshape.models.individuals import Units, prior_derivatives, prior_energy, volume_energy
from longshape.models.likelihood import Evaluation
from longshape.models.longitudinal import Model

_WIDER = 1.4  # the proposal's paces and stages, for the tails of the exact prior


@functools.cache
def _normal_points(count: int, size: int) -> Array:
    """Evenly spread standard normal points (count, size), symmetric about zero, with exactly unit covariance."""
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(size, seed=0).random(count // 2))
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.concatenate([half, -half])


@dataclass(frozen=True, eq=False)
class Posterior:
    """The misfit around `modes`: `energy` (u,), `gradient` (u, D) and `information` (u, D, D) in the values."""

    modes: Units
    energy: Array
    gradient: Array
    information: Array

    @classmethod
    def around(cls, modes: Units, misfit: Evaluation, information: Array) -> "Posterior":
        return cls(modes, misfit.energy, misfit.by_values, information)

    def __getitem__(self, rows: np.ndarray | slice) -> "Posterior":
        return Posterior(*(part[rows] for part in vars(self).values()))

    def laplace(self, model: Model) -> tuple[Array, Array]:
        """A Gaussian approximation: its centre (u, D) and covariance (u, D, D).

        Towards pace zero a normal prior narrows to a funnel that can hold the mode but holds little mass, so it is
        linearized at a pace of ½ or more.
        """
        values = self.modes.values.copy()
        paces = model.layout.paces
        values[:, paces] = np.maximum(values[:, paces], 0.05 if model.log_pace else 0.5)
        gradient, hessian = prior_derivatives(model, self.modes.at(values))
        gradient += self.gradient + (self.information @ (values - self.modes.values)[..., None])[..., 0]
        covariance = np.linalg.inv(self.information + hessian)
        step = covariance @ gradient[..., None]
        values -= (step / np.maximum(1, np.sqrt(step.mT @ hessian @ step) / 3))[..., 0]  # 3 prior sd at most
        lift = np.maximum(0.05 - values[:, paces], 0) / np.diagonal(covariance, axis1=1, axis2=2)[:, paces]
        values += (covariance[:, :, paces] @ lift[..., None])[..., 0]
        values[:, paces] = np.maximum(values[:, paces], 0.05)
        return values, covariance

    def draws(self, model: Model, count: int) -> tuple[Units, Array]:
        """Weighted draws (each unit's weights add up to its membership), and log p(data | cluster) of each unit.

        The same quasi-random points serve every time: results depend neither on a seed nor on the other subjects.
        """
        layout = model.layout
        size = layout.size
        standard = _normal_points(max(count, 2 ** int(np.log2(8 * size))), size)
        centres, covariance = self.laplace(model)
        roots = np.linalg.cholesky(covariance) * np.where(layout.mask(layout.timing), _WIDER, 1.0)
        values = centres[:, None] + standard @ roots.mT
        allowed = values[..., layout.paces].min(-1) > 0
        drawn = self.modes.at(np.where(allowed[..., None], values, centres[:, None]))
        steps = values - self.modes.values[:, None]
        misfit = ((self.gradient[:, None] + steps @ self.information / 2) * steps).sum(-1)
        logs = np.square(standard).sum(1) / 2 - misfit - prior_energy(model, drawn) - volume_energy(model, drawn)
        logs[~allowed] -= 1e4  # these stand at the centre, and count only if no draw has positive paces
        totals = logsumexp(logs, axis=1)
        volumes = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(1)
        weights = np.exp(logs - totals[:, None]) * self.modes.weights[:, None]
        return replace(drawn, weights=weights), totals + volumes - np.log(len(standard)) - self.energy


def posterior_means(draws: Units) -> Units:
    """The units at the mean of their weighted draws."""
    totals = draws.weights.sum(1)
    return replace(draws, values=(draws.weights[:, None] @ draws.values)[:, 0] / totals[:, None], weights=totals)
