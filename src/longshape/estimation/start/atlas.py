"""The Bayesian atlas (Gori 2017): a template, momenta that carry it to each shape, and their covariance."""

from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.estimation.start.template import template_basis
from longshape.estimation.updates.minimize import minimize
from longshape.estimation.updates.noise import effective_dimension
from longshape.estimation.updates.population import Whitening
from longshape.estimation.updates.stiffness import momenta_precision, stiffness
from longshape.geometry.backends import Batch, choose_steps, exponential
from longshape.geometry.control_points import gaussian
from longshape.geometry.features import nominal_dimension
from longshape.models.observations import Observations

_PRIOR_SD = 0.25  # of displacements, in kernel widths


@dataclass(frozen=True, eq=False)
class Atlas:
    """Template (n, d), control points (p, d) and momenta (s, p, d), one a shape.

    Attributes
    ----------
    covariance : (p·d, p·d) of the momenta.
    stiffness : (p·d, p·d), the shape metric on small momenta.
    noise_variance : per effective dimension, of which there are `noise_dimension`.
    squares : (s,) squared distances that are left.
    cells : the template's.
    """

    template: Array
    controls: Array
    momenta: Array
    covariance: Array
    stiffness: Array
    noise_variance: float
    noise_dimension: float
    squares: Array
    cells: Indices


def repeated(template: Array, controls: Array, momenta: Array) -> Batch:
    """One template and one set of control points, with each of the momenta (s, p, d)."""
    return Batch(
        np.broadcast_to(template, (len(momenta), *template.shape)), np.broadcast_to(controls, momenta.shape), momenta
    )


def fit_atlas(
    observations: Observations, visits: Indices, controls: Array, rounds: int = 5, fixed_template: bool = False
) -> Atlas:
    """Alternate L-BFGS on template and momenta with closed-form updates of the noise and the momenta's covariance.

    The noise starts at the size of the shapes' differences and shrinks with the residuals, which anneals the fit.
    """
    template, width, count = observations.template.points, observations.width, len(visits)
    basis = np.zeros((len(template), 1)) if fixed_template else template_basis(observations)
    drift, momenta = np.zeros((basis.shape[1], template.shape[1])), np.zeros((count, *controls.shape))
    prior = (
        np.linalg.inv(np.kron(momenta_precision(controls, width), np.eye(template.shape[1]))) * (_PRIOR_SD * width) ** 2
    )
    nominal = nominal_dimension(observations.template, observations.metric, observations.metric_width)
    covariance, floor, sample = prior, 0.0, np.linspace(0, count - 1, min(count, 128)).astype(int)
    # This only preconditions, so the first template's serves every round.
    shape_metric = np.zeros((drift.size,) * 2) if fixed_template else stiffness(observations, template, basis)
    for turn in range(rounds + 1):
        steps = choose_steps(repeated(template, controls, momenta), width)
        residuals = observations.backend.features(repeated(template, controls, momenta[sample]), steps)
        residuals -= observations.backend.targets.dense(visits[sample])
        momenta_metric = stiffness(observations, template, gaussian(template, controls, width))
        dimension = effective_dimension(residuals, nominal)
        variance = float(np.square(residuals).sum(1).mean()) / dimension
        floor = floor or max(1e-4 * variance, 1e-10 * width**2 * np.diag(momenta_metric).mean())
        variance = max(variance, floor)
        if turn == rounds:
            break
        precision = np.linalg.inv(covariance)
        hessian = momenta_metric / variance + precision
        uncertainty = np.linalg.inv(hessian)
        whitenings = Whitening(count * shape_metric / variance + np.eye(drift.size)), Whitening(hessian)
        problem = _Round(observations, visits, repeated(template, controls, momenta), basis, drift, whitenings)
        template, drift, momenta = problem.solve(precision, variance, steps)
        flat, weight = momenta.reshape(count, -1), 10 + 0.1 * count  # inverse-Wishart degrees of freedom
        covariance = (flat.T @ flat + count * uncertainty + weight * prior) / (count + weight)
        if not fixed_template and turn < rounds - 1:  # nearly flat for the optimizer: the template takes the mean
            mean = momenta.mean(0)
            template = exponential(repeated(template, controls, mean[None]), width, steps).points[0]
            momenta = momenta - mean
    batch = repeated(template, controls, momenta)
    squares = observations.misfit(batch, steps, visits, np.arange(count + 1), np.ones((count, 2)))[0][:, 1]
    return Atlas(
        template,
        controls,
        momenta,
        covariance,
        momenta_metric,
        variance,
        dimension,
        squares,
        observations.template.cells,
    )


@dataclass(frozen=True)
class _Round:
    observations: Observations
    visits: Indices
    start: Batch
    basis: Array
    drift: Array
    whitenings: tuple[Whitening, Whitening]

    def _at(self, point: Array) -> tuple[Array, Array, Array]:
        change = self.whitenings[0].step(point[: self.drift.size]).reshape(self.drift.shape)
        turns = self.whitenings[1].step(point[self.drift.size :].reshape(len(self.visits), -1).T).T
        momenta = self.start.momenta + turns.reshape(self.start.momenta.shape)
        return self.start.points[0] + self.basis @ change, self.drift + change, momenta

    def solve(self, precision: Array, variance: float, steps: int) -> tuple[Array, Array, Array]:
        """The improved template, its coefficients and the momenta."""
        count = len(self.visits)
        bounds, weights = np.arange(count + 1), np.full((count, 2), 1 / variance)

        def objective(point: Array) -> tuple[float, Array]:
            template, drift, momenta = self._at(point)
            batch = repeated(template, self.start.controls[0], momenta)
            squares, gradient = self.observations.misfit(batch, steps, self.visits, bounds, weights)
            flat = momenta.reshape(count, -1)
            pulls = flat @ precision
            by_drift = self.whitenings[0].pull((self.basis.T @ gradient.points.sum(0) + drift).ravel())
            by_momenta = self.whitenings[1].pull((gradient.momenta.reshape(count, -1) + pulls).T).T
            energy = squares[:, 1].sum() / variance + (flat * pulls).sum() + np.square(drift).sum()
            return energy / 2, np.r_[by_drift, by_momenta.ravel()]

        return self._at(minimize(objective, self.drift.size + self.start.momenta.size, 12)[0])
