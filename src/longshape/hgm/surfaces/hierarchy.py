"""The same hierarchy for meshes, outlines and landmarks, on the control-point geometry.

The group's energy is that of images, with a shape distance in place of the images' difference:

    ½ ‖m‖²_K + Σ_i (‖p_i‖²_K + λ d(ρ_i ψ(t_i) T, S_i)²) / (2 σ_I²) + Σ_i ‖ρ_i · m(t_i) − n_i‖²_K / (2 σ_S²)

Momenta sit on control points, and a map acts on them by ρ · (c, m) = (ρ(c), Dρ(c)⁻ᵀ m). Points are (..., n, d) and
control points and momenta (..., p, d), in the data's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg
from torch import Tensor

from longshape.core.errors import ConvergenceError
from longshape.core.shapes import Array, Shape
from longshape.estimation.start.regression import fit_slopes
from longshape.estimation.start.template import template_basis
from longshape.estimation.updates.stiffness import momenta_precision, stiffness
from longshape.geometry.backends import Batch, choose_steps, exponential
from longshape.geometry.control_points import gaussian
from longshape.geometry.differentiable import inner_product, shoot
from longshape.hgm.interpolation import cubic_weights
from longshape.hgm.lbfgs import differentiated, minimize
from longshape.hgm.settings import Settings
from longshape.models.dataset import Dataset
from longshape.models.observations import Observations

# λ makes the shape distance this many times as stiff as ‖p‖²_K, on average over deformations.
SHAPE_WEIGHT = 10.0
# Regressions count all that differs between visits as noise of this few dimensions. With more, momenta slide points
# along the surface to fit segmentation noise, and the group extrapolates that over decades.
NOISE_DIMENSION = 4
KNOTS = 9
CHUNK = 16


@dataclass(frozen=True, eq=False)
class MeshGeodesic:
    """A shape at `age`, with momenta per year on control points; `momenta` is None for a subject seen at one age."""

    shape: Shape
    controls: Array
    momenta: Array | None
    age: float
    width: float

    def at(self, age: float) -> "MeshGeodesic":
        if self.momenta is None or age == self.age:
            return self
        start = Batch(self.shape.points[None], self.controls[None], (age - self.age) * self.momenta[None])
        points, controls, momenta = exponential(start, self.width, choose_steps(start, self.width))
        return MeshGeodesic(self.shape.moved_to(points[0]), controls[0], momenta[0] / (age - self.age), age, self.width)

    @property
    def rate(self) -> float:
        """The kernel norm of the momenta; NaN without any."""
        if self.momenta is None:
            return np.nan
        return float(
            np.sqrt((self.momenta * (gaussian(self.controls, self.controls, self.width) @ self.momenta)).sum())
        )


def observed_like(model: Observations, data: Dataset, template: Shape) -> Observations:
    return Observations(data, template, model.metric, model.metric_width, model.width, model.workers)


def regress_shapes(
    cohort: Observations, subject: int, controls: Array, noise_dimension: float = NOISE_DIMENSION
) -> MeshGeodesic:
    """The individual level: a subject's first shape, and the momenta that best explain how the visits differ."""
    data = cohort.data.select(range(*cohort.data.bounds[subject : subject + 2]))
    first, momenta = data.shapes[0], None
    if np.ptp(data.ages) > 0:
        own, start = observed_like(cohort, data, first), Batch(first.points[None], controls[None], 0 * controls[None])
        metric = stiffness(own, first.points, gaussian(first.points, controls, cohort.width))
        momenta = fit_slopes(own, np.zeros(1, int), start, metric, noise_dimension, 20)[0]
    return MeshGeodesic(first, controls, momenta, float(data.ages[0]), cohort.width)


def coadjoint(controls: Tensor, momenta: Tensor, residual: Tensor, width: float, steps: int) -> tuple[Tensor, Tensor]:
    """Carry `momenta` by the map that `residual` momenta on the same control points generate, in float64."""
    dimension, nudge = controls.shape[-1], 1e-6 * width
    probes = (controls[..., None, :] + nudge * torch.eye(dimension, dtype=controls.dtype)).flatten(-3, -2)
    probes, moved, _ = shoot(probes, controls, residual, width, steps=steps)
    transposed = (probes.unflatten(-2, (-1, dimension)) - moved[..., None, :]) / nudge
    return moved, torch.linalg.solve(transposed, momenta[..., None])[..., 0]


class _State(NamedTuple):
    drift: Tensor
    template: Tensor
    momenta: Tensor
    residuals: Tensor


class _Energy:
    """The energy times σ_I², in coordinates where its Gauss-Newton Hessian is the identity."""

    def __init__(self, cohort: Observations, individuals: Sequence[MeshGeodesic], controls: Array, settings: Settings):
        assert settings.reference_age is not None and settings.time_span is not None
        data = Dataset.of((f"{n:09d}", own.age, own.shape) for n, own in enumerate(individuals))
        self.observations, self.width, self.steps = observed_like(cohort, data, cohort.template), cohort.width, 1
        self.times = (data.ages - settings.reference_age) / settings.time_span
        self.knots = np.linspace(min(self.times.min(), -0.05), max(self.times.max(), 0.05), KNOTS)
        self.interpolation = torch.tensor(cubic_weights(self.knots.tolist(), self.times.tolist()))
        self.has_slope = torch.tensor([own.momenta is not None for own in individuals])
        self.own_controls = torch.tensor(np.stack([own.controls for own in individuals]))
        slopes = [0 * own.controls if own.momenta is None else own.momenta for own in individuals]
        self.slopes = settings.time_span * torch.tensor(np.stack(slopes))
        self.start, self.controls = torch.tensor(cohort.template.points), torch.tensor(controls)
        self._whiten(template_basis(self.observations), controls, settings)

    def _whiten(self, basis: Array, controls: Array, settings: Settings) -> None:
        points, count = self.start.numpy(), len(self.times)
        metric = stiffness(self.observations, points, np.c_[basis, gaussian(points, controls, self.width)])
        kernel = np.kron(momenta_precision(controls, self.width), np.eye(points.shape[1]))
        cut = len(metric) - len(kernel)
        self.weight = SHAPE_WEIGHT * len(kernel) / np.trace(linalg.solve(kernel, metric[cut:, cut:]))
        metric = self.weight * metric
        unmoved = Batch(*(np.repeat(part[None], count, 0) for part in (points, controls, 0 * controls)))
        spread = self._misfit(unmoved)[0].mean() / SHAPE_WEIGHT  # about the mean of ‖p_i‖²
        # The template's prior is standard normal; this variance puts it on the scale of the other terms.
        self.variance = max(spread / len(kernel), 1e-12 * self.width**2)
        gaps = self.slopes[self.has_slope] - self.slopes[self.has_slope].mean(0)
        slopes = inner_product(self.controls, gaps, gaps, self.width).mean().nan_to_num().item()
        self.slope_sd = settings.with_spreads(spread**0.5, max(slopes, 0) ** 0.5).slope_sd or 0.0
        self.prior, self.ratio = settings.intercept_sd**2, (settings.intercept_sd / self.slope_sd) ** 2
        own = metric[cut:, cut:] + kernel
        answer = linalg.solve(own, metric[cut:])  # how residuals give way when the group moves
        design = np.repeat([np.ones(count), self.times], [cut, len(kernel)], axis=0)
        shared = (design @ design.T) * (metric - metric[:, cut:] @ answer)
        stiffer = self.prior + self.ratio * self.has_slope.sum().item()
        shared += linalg.block_diag(self.variance * np.eye(cut), stiffer * kernel)
        self.shared_root, self.own_root = (torch.tensor(linalg.inv(linalg.cholesky(part))) for part in (shared, own))
        self.basis, self.answer, self.design = torch.tensor(basis), torch.tensor(answer), torch.tensor(design.T)
        self.size = len(shared) + count * len(own)

    def state(self, position: Tensor) -> _State:
        shared = self.shared_root @ position[: len(self.shared_root)]
        own = position[len(shared) :].view(len(self.times), -1) @ self.own_root.T
        residuals = (own - (self.design * shared) @ self.answer.T).view(-1, *self.controls.shape)
        drift, momenta = shared.view(-1, self.start.shape[1]).split([self.basis.shape[1], len(self.controls)])
        return _State(drift, self.start + self.basis @ drift, momenta, residuals)

    def course(self, state: _State) -> list[Tensor]:
        """The group's points, control points and momenta at each subject's first visit."""
        current = shoot(state.template, self.controls, state.momenta, self.width, self.knots[0], 2 * self.steps)
        states = [current]
        for step in np.diff(self.knots).tolist():
            points, controls, momenta = states[-1]
            states.append(shoot(points, controls, momenta, self.width, step, (self.steps + 1) // 2))
        return [torch.tensordot(self.interpolation, torch.stack(part), 1) for part in zip(*states, strict=True)]

    def gaps(self, rows: slice, controls: Tensor, momenta: Tensor, residuals: Tensor) -> tuple[Tensor, Tensor]:
        """n_i − ρ_i · m(t_i) for some subjects, as momenta on the points of both terms."""
        moved, carried = coadjoint(controls, momenta, residuals, self.width, self.steps)
        gaps = torch.cat([-carried, self.slopes[rows]], 1) * self.has_slope[rows, None, None]
        return torch.cat([moved, self.own_controls[rows]], 1), gaps

    def terms(self, state: _State) -> tuple[Tensor, Tensor, Tensor]:
        """‖p_i‖², the weighted shape distance and the slope's error, (subjects,) each, with their gradients."""
        points, controls, momenta = self.course(state)
        inputs = points, controls, state.residuals
        squares, gradient = self._misfit(Batch(*(part.detach().numpy() for part in inputs)))
        shape = _with_gradient(torch.tensor(squares), inputs, [2 * torch.tensor(part) for part in gradient])
        slopes = []
        for start in range(0, len(points), CHUNK):  # differentiated at once, so that one chunk's tape is in memory
            rows = slice(start, start + CHUNK)
            inputs = controls[rows], momenta[rows], state.residuals[rows]
            leaves = [part.detach().requires_grad_() for part in inputs]
            where, gaps = self.gaps(rows, *leaves)
            errors = inner_product(where, gaps, gaps, self.width)
            slopes.append(_with_gradient(errors.detach(), inputs, torch.autograd.grad(errors.sum(), leaves)))
        return inner_product(controls, state.residuals, state.residuals, self.width), shape, torch.cat(slopes)

    def __call__(self, position: Tensor) -> Tensor:
        state = self.state(position)
        distance, shape, slope = self.terms(state)
        prior = self.prior * inner_product(self.controls, state.momenta, state.momenta, self.width)
        return (prior + self.variance * state.drift.square().sum() + (distance + shape + self.ratio * slope).sum()) / 2

    def _misfit(self, batch: Batch) -> tuple[Array, Batch]:
        rows = np.arange(len(self.times) + 1)
        weights = np.full((len(self.times), 2), self.weight)
        squares, gradient = self.observations.misfit(batch, self.steps, rows[:-1], rows, weights)
        return self.weight * squares[:, 1], gradient


def _with_gradient(values: Tensor, inputs: Sequence[Tensor], gradients: Sequence[Tensor]) -> Tensor:
    """`values` (subjects,) computed outside autograd, joined to it by their known gradients."""
    pairs = zip(inputs, gradients, strict=True)
    return values + sum(((part - part.detach()) * gradient).flatten(1).sum(1) for part, gradient in pairs)


@dataclass(frozen=True)
class MeshFit:
    """`norms` (3, subjects) are ‖p_i‖, the weighted shape distance and the slope's error per year.

    `tangents` (2, subjects, size) are the intercept and slope residuals, in coordinates with a Euclidean norm.
    `matched` (subjects, n, d) are the template's points on each subject's first shape.
    """

    model: MeshGeodesic
    norms: Array
    tangents: Array
    slope_sd: float
    converged: bool
    matched: Array | None = None


def fit_mesh_group(
    cohort: Observations, individuals: Sequence[MeshGeodesic], controls: Array, settings: Settings
) -> MeshFit:
    """The group level. `cohort` gives the metric, the widths and the first template."""
    assert settings.reference_age is not None and settings.time_span is not None
    energy, width = _Energy(cohort, individuals, controls, settings), cohort.width
    position = torch.zeros(energy.size, dtype=torch.float64)
    unmoved = energy(position).item()
    while True:
        found = minimize(differentiated(energy), position, unmoved, settings.iterations, settings.tolerance / 10, 1.0)
        position, state = found.position, energy.state(found.position)
        points, moved, momenta = energy.course(state)
        residual = Batch(points.numpy(), moved.numpy(), state.residuals.numpy())
        group = Batch(*(part.numpy()[None] for part in (state.template, energy.controls, state.momenta / 2)))
        if (needed := max(choose_steps(residual, width), choose_steps(group, width))) <= energy.steps:
            break
        energy.steps = needed
    norms = torch.stack(energy.terms(state)).clamp_min(0).sqrt().numpy() / [[1], [1], [settings.time_span]]
    if not np.isfinite(norms).all():
        raise ConvergenceError("the group's fit diverged. Check that the shapes are aligned, or widen the deformation.")

    # Residuals are compared through the velocities that they give to corresponding control points.
    where, gaps = (part.numpy() for part in energy.gaps(slice(None), moved, momenta, state.residuals))
    speeds = [gaussian(at, at, width) @ own for at, own in zip(residual.controls, residual.momenta, strict=True)]
    speeds += [
        gaussian(at[: len(controls)], at, width) @ gap / settings.time_span for at, gap in zip(where, gaps, strict=True)
    ]
    root = linalg.cholesky(momenta_precision(controls, width), lower=True)
    tangents = np.linalg.solve(root, np.stack(speeds)).reshape(2, len(individuals), -1)
    template, yearly = cohort.template.moved_to(state.template.numpy()), state.momenta.numpy() / settings.time_span
    return MeshFit(
        MeshGeodesic(template, controls, yearly, settings.reference_age, width),
        norms,
        tangents,
        energy.slope_sd,
        found.converged,
        exponential(residual, width, energy.steps).points,
    )
