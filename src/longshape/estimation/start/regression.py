"""Geodesic regression (Fishbaugh 2014): the geodesic that passes nearest to one subject's visits."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.estimation.start.atlas import repeated
from longshape.estimation.start.template import template_basis
from longshape.estimation.updates.minimize import minimize
from longshape.estimation.updates.population import Whitening
from longshape.estimation.updates.stiffness import momenta_precision, stiffness
from longshape.geometry.backends import Batch, choose_steps
from longshape.geometry.control_points import gaussian
from longshape.geometry.features import nominal_dimension
from longshape.models.observations import Observations

_PRIOR_SD = 0.25  # of the displacement over a follow-up, in kernel widths


def fit_slopes(
    observations: Observations, subjects: Indices, starts: Batch, metric: Array, dimension: float, evaluations: int = 12
) -> Array:
    """Regress many subjects at once; return their momenta (s, p, d) per unit of time at the first visit.

    `starts` holds each subject's shape and control points at its first visit; what that shape misses of the subject
    cancels, since only differences between visits are fitted. `metric` (p·d, p·d) is the `stiffness` of momenta and
    `dimension` that of the noise.
    """
    data, width, size = observations.data, observations.width, starts.controls[0].size
    visits, bounds = data.visits_of(subjects)
    owners = np.repeat(np.arange(len(subjects)), np.diff(bounds))
    times = (data.ages[visits] - data.ages[data.bounds[subjects]][owners])[:, None, None]
    points, controls, momenta = starts.points[owners], starts.controls[owners], np.zeros_like(starts.controls)
    precision = np.kron(momenta_precision(starts.controls.mean(0), width), np.eye(points.shape[2]))
    gains, modes = linalg.eigh(metric, precision * (np.median(times[bounds[1:] - 1]) / (_PRIOR_SD * width)) ** 2)
    weights, steps, coefficients = np.tile([1.0, 0.0], (len(subjects), 1)), 1, np.zeros((len(subjects), size))
    squares = observations.misfit(Batch(points, controls, 0 * controls), 1, visits, bounds, weights)[0]
    variance = max(squares[:, 0].sum() / (dimension * (len(visits) - len(subjects))), 1e-30)
    scales = 1 / np.sqrt(1 + np.outer(data.age_spreads[subjects], np.maximum(gains, 0)) / variance)

    def objective(point: Array) -> tuple[float, Array]:
        moved = coefficients + scales * point.reshape(scales.shape)
        batch = Batch(points, controls, (moved @ modes.T).reshape(momenta.shape)[owners] * times)
        squares, gradient = observations.misfit(batch, steps, visits, bounds, weights / variance)
        by_momenta = np.add.reduceat(gradient.momenta * times, bounds[:-1]).reshape(scales.shape)
        energy = squares[:, 0].sum() / variance + np.square(moved).sum()
        return energy / 2, (scales * (by_momenta @ modes + moved)).ravel()

    for _ in range(2):
        coefficients = coefficients + scales * minimize(objective, scales.size, evaluations // 2)[0].reshape(
            scales.shape
        )
        momenta = (coefficients @ modes.T).reshape(momenta.shape)
        steps = choose_steps(Batch(points, controls, momenta[owners] * times), width)
    return momenta


@dataclass(frozen=True, eq=False)
class Regression:
    """The shape (n, d), control points and momenta (p, d) per unit of time at `age`, and squared distances (v,)."""

    age: float
    template: Array
    controls: Array
    momenta: Array
    squares: Array
    cells: Indices


def fit_regression(observations: Observations, controls: Array, rounds: int = 6) -> Regression:
    """One geodesic through all the visits, whoever they belong to, from a shape at their mean age."""
    data, width, template = observations.data, observations.width, observations.template.points
    if np.ptp(data.ages) == 0:
        raise InputError(
            "all visits have the same age", "A regression needs two ages or more", file=data.files[0] or None
        )
    count, times = len(data.ages), (data.ages - data.ages.mean())[:, None, None]
    visits, bounds, basis = np.arange(count), np.arange(count + 1), template_basis(observations)
    drift, momenta = np.zeros((basis.shape[1], template.shape[1])), np.zeros_like(controls)
    precision = momenta_precision(controls, width) * (np.abs(times).max() / (2 * _PRIOR_SD * width)) ** 2
    dimension = nominal_dimension(observations.template, observations.metric, observations.metric_width)

    def misfit(template: Array, momenta: Array, weight: float) -> tuple[Array, Batch]:
        batch = repeated(template, controls, momenta * times)
        squares, gradient = observations.misfit(batch, steps, visits, bounds, np.full((count, 2), weight))
        return squares[:, 1], gradient

    def at(point: Array) -> tuple[Array, Array, Array]:
        change, turn = np.split(whitening.step(point).reshape(-1, template.shape[1]), [len(drift)])
        return template + basis @ change, drift + change, momenta + turn

    def objective(point: Array) -> tuple[float, Array]:
        template, drift, momenta = at(point)
        (squares, gradient), pulls = misfit(template, momenta, 1 / variance), precision @ momenta
        by_step = np.r_[basis.T @ gradient.points.sum(0) + drift, (gradient.momenta * times).sum(0) + pulls]
        energy = squares.sum() / variance + (momenta * pulls).sum() + np.square(drift).sum()
        return energy / 2, whitening.pull(by_step.ravel())

    steps, floor = 1, 0.0
    for _ in range(rounds):
        variance = max(misfit(template, momenta, 1.0)[0].mean() / dimension, floor, 1e-30)
        floor = floor or 1e-3 * variance
        metric = stiffness(observations, template, np.c_[basis, gaussian(template, controls, width)])
        hessian = linalg.block_diag(
            count * metric[: drift.size, : drift.size] / variance + np.eye(drift.size),
            np.square(times).sum() * metric[drift.size :, drift.size :] / variance
            + np.kron(precision, np.eye(drift.shape[1])),
        )
        whitening = Whitening(hessian)
        template, drift, momenta = at(minimize(objective, drift.size + momenta.size, 20)[0])
        steps = choose_steps(repeated(template, controls, momenta * times), width)
    squares = misfit(template, momenta, 1.0)[0]
    return Regression(float(data.ages.mean()), template, controls, momenta, squares, observations.template.cells)
