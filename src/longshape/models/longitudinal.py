"""The parameters of the longitudinal shape model and of its mixtures.

    shape_i(t) = Exp(Σ_k s_ik A_k) · γ(α_i (t − τ_i)) · y₀ + noise

with the template y₀, the geodesic γ, the columns A transported along it, and subject i's pace α, onset age τ and
sources s (Bône, Colliot and Durrleman 2020). That is the mixture with one cluster and one piece.
Lengths are in the data's units and frame, times in the units of the ages.
A subject's *parameters* are a vector in `Model.layout`: its paces, onset age and sources.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from longshape.core.shapes import Array, Indices, Shape
from longshape.geometry.backends import choose_steps, exponential
from longshape.geometry.clock import Clock, ClockedCourse, volume_neutral
from longshape.geometry.control_points import Projection
from longshape.geometry.course import Course
from longshape.models.effects import EffectLayout
from longshape.models.scanners import Scanners
from longshape.models.timewarp import stages_after
from longshape.models.timing import Timing


@dataclass(frozen=True, eq=False)
class Frame:
    """The geometry at stage 0.

    Attributes
    ----------
    template : (n, d) points.
    controls : (p, d) control points.
    momenta : (m, p, d), one for each distinct dynamic, per unit of time.
    columns : (q, p, d), the modulation matrix; it is made orthogonal to the momenta before use.
    """

    template: Array
    controls: Array
    momenta: Array
    columns: Array

    def projection(self, width: float) -> Projection:
        return Projection(self.columns, self.momenta, self.controls, width)


@dataclass(frozen=True, eq=False)
class Cluster:
    """A course, and the law of its subjects' parameters.

    Attributes
    ----------
    frame : index of its frame.
    dynamics : for each of the k pieces, an index into the frame's momenta.
    breaks : (k − 1,) stages of the ruptures; one of them is 0.
    mean, covariance : of (paces, onset age, sources); log paces if the model's are log-normal.
    proportion : its share of the population.
    """

    frame: int
    dynamics: tuple[int, ...]
    breaks: Array
    mean: Array
    covariance: Array
    proportion: float = 1.0


@dataclass(frozen=True)
class Noise:
    """Gaussian residuals in the space of features: one for each visit, plus one shared by a subject's visits.

    Variances are per dimension. The dimensions are effective ones (see docs/model.md), hence not whole numbers.
    """

    visit_variance: float
    visit_dimension: float
    subject_variance: float
    subject_dimension: float

    @property
    def visit_size(self) -> float:
        """The root mean square length of a visit's noise."""
        return float(np.sqrt(self.visit_variance * self.visit_dimension))

    @property
    def subject_size(self) -> float:
        return float(np.sqrt(self.subject_variance * self.subject_dimension))

    def weights(self, counts: Indices) -> Array:
        """Precisions (s, 2) of the deviations from a subject's mean residual, and of that mean."""
        between = 1 / (self.subject_variance + self.visit_variance / counts)
        return np.column_stack([np.full(len(counts), 1 / self.visit_variance), between])

    def energy(self, squares: Array, counts: Indices) -> Array:
        """The negative log-likelihood (s,) of each subject's `squares` (s, 2), as `Backend.misfit` returns them."""
        weights = self.weights(counts)
        dimensions = np.column_stack(
            [self.visit_dimension * (counts - 1), np.full(len(counts), self.subject_dimension)]
        )
        return (weights * squares + dimensions * np.log(2 * np.pi / weights)).sum(1) / 2


@dataclass(frozen=True, eq=False)
class Model:
    """A distribution of shape trajectories.

    Attributes
    ----------
    cells : the template's triangles or segments, shared by all frames.
    log_pace : paces are log-normal (Bône 2018, mixtures) rather than normal and cut at zero (Bône 2020).
    steps : RK4 steps of each visit's exponential.
    scanners, timing : those of the clinical method; None in the papers' model.
    clock : sets the speed along the geodesic, where the volume is to change by a constant share; else None.
        With one, the sources leave the volume alone, so that the stage alone sets it.
    """

    frames: tuple[Frame, ...]
    clusters: tuple[Cluster, ...]
    cells: Indices
    noise: Noise
    deformation_width: float
    metric: str
    metric_width: float
    log_pace: bool = False
    steps: int = 2
    scanners: Scanners | None = None
    timing: Timing | None = None
    clock: Clock | None = None

    @property
    def pieces(self) -> int:
        return len(self.clusters[0].dynamics)

    @property
    def sources(self) -> int:
        return len(self.frames[0].columns)

    @property
    def layout(self) -> EffectLayout:
        return EffectLayout(self.pieces, self.sources)

    @property
    def template(self) -> Shape:
        """The mean shape at the reference age (of the first frame, in a mixture)."""
        return Shape(self.frames[0].template, self.cells)

    @property
    def reference_age(self) -> float:
        """The mean onset age."""
        return float(sum(cluster.proportion * cluster.mean[self.layout.onset] for cluster in self.clusters))

    @property
    def onset_sd(self) -> float:
        return self._pooled_sd(self.layout.onset)

    @property
    def acceleration_sd(self) -> float:
        """σ of the pace, or of its logarithm, in the last piece."""
        return self._pooled_sd(self.layout.last_pace)

    def _pooled_sd(self, index: int) -> float:
        return float(np.sqrt(sum(cluster.proportion * cluster.covariance[index, index] for cluster in self.clusters)))

    def typical(self, cluster: int = 0) -> Array:
        """The parameters of a cluster's typical subject."""
        typical = np.array(self.clusters[cluster].mean, dtype=float)
        if self.log_pace:
            typical[self.layout.paces] = np.exp(typical[self.layout.paces])
        return typical

    def with_frame(self, index: int, frame: Frame) -> Self:
        return replace(self, frames=(*self.frames[:index], frame, *self.frames[index + 1 :]))

    def course(self, cluster: int, stages: Array) -> Course:
        """A cluster's course, long enough for `stages`."""
        own, width = self.clusters[cluster], self.deformation_width
        frame, span = self.frames[own.frame], (float(np.min(stages)), float(np.max(stages)))
        momenta, columns = frame.momenta[list(own.dynamics)], frame.projection(width).columns
        if self.clock is not None:
            columns = volume_neutral(columns, momenta[0], Shape(frame.template, self.cells), frame.controls, width)
            return ClockedCourse(self.clock, frame.template, frame.controls, momenta, columns, width, np.array(span))
        return Course(frame.template, frame.controls, momenta, columns, own.breaks, width, span)

    def geodesic_times(self, stages: Array) -> Array:
        """How far along the geodesic these stages lie."""
        return stages if self.clock is None else self.clock.time_at(stages)

    def stages(self, parameters: Array, ages: Array, cluster: int = 0) -> Array:
        """The stages (v,) at `ages` (v,) of one subject, or of (v, k + 1 + q) parameters, a row an age."""
        times = np.asarray(ages, dtype=float) - parameters[..., self.layout.onset]
        return stages_after(times, parameters[..., self.layout.paces], self.clusters[cluster].breaks)

    def points(self, parameters: Array, ages: Array, cluster: int = 0) -> Array:
        """The noiseless shapes (v, n, d), on the template's cells; arguments are those of `stages`."""
        stages = self.stages(parameters, ages, cluster)
        course = self.course(cluster, stages)
        sources = np.broadcast_to(parameters[..., self.layout.sources], (len(stages), self.sources))
        batch = course.batch(course.weights(stages)[0], sources)
        return exponential(batch, self.deformation_width, choose_steps(batch, self.deformation_width, 2e-4)).points
