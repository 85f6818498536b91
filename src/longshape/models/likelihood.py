"""How well a model and its subjects' values explain a data set: energy, gradients and curvature."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

from longshape.core.shapes import Array, Indices
from longshape.geometry.backends import Batch, choose_steps
from longshape.geometry.control_points import gaussian
from longshape.geometry.course import Course
from longshape.models.individuals import Units
from longshape.models.longitudinal import Frame, Model
from longshape.models.observations import Observations
from longshape.models.timewarp import occupancy, visit_stages

Result = TypeVar("Result")
_NUDGE = 0.01  # of a kernel width, for finite differences
_DIVERGED = 1e30
_SAMPLE = 128  # subjects whose mean residuals are kept


class Evaluation(NamedTuple):
    """`squares` (u, 2) as `Backend.misfit` gives them, and the negative log-likelihood (u,).

    `by_values` (u, D) is each unit's own gradient; `by_frames` is that of the energies' sum under the units' weights.
    """

    squares: Array
    energy: Array
    by_values: Array
    by_frames: list[Frame]


class Curvature(NamedTuple):
    """The residuals' dependence on each unit's values.

    Attributes
    ----------
    grams : (u, 2, D, D) Gauss-Newton Hessians of half of each of the two `squares`.
    along : (u, 2) squared residual along the progression that no time warp explains, and its degrees of freedom.
    sample : rows of up to 128 units, and `residuals` (128, length) their mean residuals.
    """

    grams: Array
    along: Array
    sample: Indices
    residuals: Array


@dataclass(frozen=True)
class _Chunk:
    """The visits of a few units of one cluster."""

    rows: Indices
    visits: Indices
    bounds: Indices
    stages: Array
    by_time: Array  # (v, k + 1) derivatives of the stages
    sources: Array


class Likelihood:
    def __init__(self, observations: Observations) -> None:
        self.observations, self.data, self.backend = observations, observations.data, observations.backend
        self._courses: dict[int, tuple[Model, Course]] = {}

    def _course(self, model: Model, cluster: int, stages: Array) -> Course:
        """The cluster's course, integrated again only for another model or for stages further out."""
        owner, course = self._courses.get(cluster, (None, None))
        if course is None or owner is not model or stages.min() < course.span[0] or stages.max() > course.span[1]:
            self._courses[cluster] = model, (course := model.course(cluster, stages))
        return course

    def _chunk(self, model: Model, units: Units, rows: Indices) -> _Chunk:
        visits, bounds = self.data.visits_of(units.subjects[rows])
        values = np.repeat(units.values[rows], np.diff(bounds), axis=0)
        paces, central = values[:, model.layout.paces], values[:, model.layout.stage]
        breaks = model.clusters[units.clusters[rows[0]]].breaks
        stages, by_time = visit_stages(paces, central, self.data.offsets[visits], breaks)
        return _Chunk(rows, visits, bounds, stages, by_time, values[:, model.layout.sources])

    def _map(
        self, model: Model, units: Units, work: Callable[[Course, _Chunk], Result]
    ) -> Iterator[tuple[int, Course, Iterator[Result]]]:
        """For each cluster, its course and what `work` gives for chunks of its units."""
        for cluster, rows in units.by_cluster():
            whole = self._chunk(model, units, rows)
            if not np.isfinite(whole.stages).all():
                raise FloatingPointError("a stage is not finite")
            course, chunks = self._course(model, cluster, whole.stages), []
            for part in self.observations.split(whole.bounds, course.layout.controls):
                bounds = whole.bounds[part.start : part.stop + 1]
                own = slice(bounds[0], bounds[-1])
                rest = whole.stages[own], whole.by_time[own], whole.sources[own]
                chunks.append(_Chunk(rows[part], whole.visits[own], bounds - bounds[0], *rest))
            yield cluster, course, self.observations.map(lambda chunk, course=course: work(course, chunk), chunks)  # type: ignore[misc]

    def evaluate(self, model: Model, units: Units, values: bool = False, frames: bool = False) -> Evaluation:
        """The misfit; `values` and `frames` ask for those gradients, which are otherwise zero."""
        counts = self.data.counts[units.subjects]
        weights = model.noise.weights(counts)
        squares = np.empty((len(units), 2))
        by_values = np.zeros_like(units.values)

        def work(course: Course, chunk: _Chunk) -> Array | float:
            nodes, rates = course.weights(chunk.stages)
            batch, asked = course.batch(nodes, chunk.sources), weights[chunk.rows] if values or frames else None
            squares[chunk.rows], seed = self.backend.misfit(batch, model.steps, chunk.visits, chunk.bounds, asked)
            if seed is None:
                return 0.0
            shares = np.repeat(units.weights[chunk.rows], np.diff(chunk.bounds)) if frames else None
            by_stages, by_sources, by_nodes = course.batch_adjoint(nodes, rates, chunk.sources, seed, shares)
            by_visit = np.column_stack([by_stages[:, None] * chunk.by_time, by_sources])
            by_values[chunk.rows] = np.add.reduceat(by_visit, chunk.bounds[:-1])
            return by_nodes

        by_frames = [Frame(*map(np.zeros_like, vars(frame).values())) for frame in model.frames]
        for index, course, results in self._map(model, units, work):
            by_nodes = sum(results)
            if frames:
                cluster = model.clusters[index]
                template, controls, momenta, columns = course.adjoint(np.asarray(by_nodes))
                projected = model.frames[cluster.frame].projection(model.deformation_width).adjoint(columns)
                total = by_frames[cluster.frame]
                total.template[:] += template
                total.columns[:] += projected[0]
                total.momenta[:] += projected[1]
                total.controls[:] += controls + projected[2]
                np.add.at(total.momenta, list(cluster.dynamics), momenta)
        diverged = ~np.isfinite(np.c_[squares, by_values]).all(1)  # such a unit loses every comparison
        squares[diverged], by_values[diverged] = _DIVERGED, 0
        return Evaluation(squares, model.noise.energy(squares, counts), by_values, by_frames)

    def shift_gradients(self, model: Model, units: Units) -> Array:
        """The gradients (u, p, d) of half the squared mean residuals, for momenta added at all of a unit's visits."""
        gradients = np.empty((len(units), *model.frames[0].controls.shape))

        def work(course: Course, chunk: _Chunk) -> None:
            batch = course.batch(course.weights(chunk.stages)[0], chunk.sources)
            weights = np.tile([0.0, 1.0], (len(chunk.rows), 1))
            seed = self.backend.misfit(batch, model.steps, chunk.visits, chunk.bounds, weights)[1]
            assert seed is not None
            gradients[chunk.rows] = np.add.reduceat(seed.momenta, chunk.bounds[:-1])

        for *_, results in self._map(model, units, work):
            list(results)
        return gradients

    def curvature(self, model: Model, units: Units) -> Curvature:
        """By finite differences of the features in the stage and in each source."""
        size = units.values.shape[1]
        grams, along = np.zeros((len(units), 2, size, size)), np.zeros((len(units), 2))
        members = np.flatnonzero(units.weights >= 0.5 * units.weights.max())
        sample = members[np.linspace(0, len(members) - 1, min(_SAMPLE, len(members))).astype(int)]
        means = np.zeros((len(sample), self.backend.space.length), np.float32)

        def work(course: Course, chunk: _Chunk) -> None:
            nudges = finite_steps(model, course)
            for row, first, last in zip(chunk.rows, chunk.bounds, chunk.bounds[1:], strict=False):
                features = self._nudged(model, course, chunk.stages[first:last], chunk.sources[first:last], nudges)
                if not np.abs(features[0]).max() < 1e15:
                    continue
                residuals = features[0] - self.backend.targets.dense(chunk.visits[first:last])
                means[sample == row] = mean = residuals.mean(0)
                grams[row], along[row] = _linearize(features, residuals - mean, nudges, chunk.by_time[first:last])

        for *_, results in self._map(model, units, work):
            list(results)
        return Curvature(np.nan_to_num(grams, posinf=0, neginf=0), along, sample, means)

    def rough_grams(self, model: Model, units: Units) -> Array:
        """`Curvature.grams` as if every visit had the derivatives of its unit's middle one; enough to precondition."""
        size = model.layout.size
        timing = model.layout.timing
        grams = np.zeros((len(units), 2, size, size))

        def work(course: Course, chunk: _Chunk) -> None:
            nudges, middles = finite_steps(model, course), (chunk.bounds[:-1] + chunk.bounds[1:]) // 2
            features = self._nudged(model, course, chunk.stages[middles], chunk.sources[middles], nudges)
            changes = (features[1:] - features[0]).swapaxes(0, 1)
            products = changes @ changes.mT / np.outer(nudges, nudges)
            for row, own, by_time in zip(
                chunk.rows, products, np.split(chunk.by_time, chunk.bounds[1:-1]), strict=True
            ):
                mean, centred = block_diag(by_time.mean(0), np.eye(model.sources)), by_time - by_time.mean(0)
                grams[row, 0, timing, timing] = own[0, 0] * centred.T @ centred
                grams[row, 1] = mean.T @ own @ mean

        for *_, results in self._map(model, units, work):
            list(results)
        return np.nan_to_num(grams, posinf=0, neginf=0)

    def _nudged(self, model: Model, course: Course, stages: Array, sources: Array, nudges: Array) -> Array:
        """Features (2 + q, v, length): as they are, then with the stage and each source nudged."""
        nodes, rates = course.weights(stages)
        nodes = np.concatenate([nodes, nodes + nudges[0] * rates, *[nodes] * model.sources])
        sources = np.concatenate([sources, *(sources + step[1:] for step in np.diag(nudges))])
        return self.backend.features(course.batch(nodes, sources), model.steps).reshape(
            len(nudges) + 1, len(stages), -1
        )

    def information(self, model: Model, units: Units, grams: Array) -> Array:
        """The Gauss-Newton Hessians (u, D, D) of the energy."""
        return (model.noise.weights(self.data.counts[units.subjects])[:, :, None, None] * grams).sum(1)

    def needed_steps(self, model: Model, units: Units) -> int:
        """RK4 steps for the exponentials of the units with the largest sources."""
        sizes = np.square(units.values[:, model.layout.sources]).sum(1) * (units.weights > 0.1)
        largest = units[np.sort(np.argsort(-sizes, kind="stable")[:8])]

        def work(course: Course, chunk: _Chunk) -> Batch:
            return course.batch(course.weights(chunk.stages)[0], chunk.sources)

        batches = itertools.chain.from_iterable(results for *_, results in self._map(model, largest, work))
        return max(choose_steps(batch, model.deformation_width) for batch in batches)

    def regressors(self, model: Model, units: Units) -> list[Array]:
        """For each frame, the weighted second moment of what multiplies its template, momenta and columns."""
        moments = [np.zeros((1 + len(frame.momenta) + model.sources,) * 2) for frame in model.frames]
        for index, rows in units.by_cluster():
            cluster, chunk = model.clusters[index], self._chunk(model, units, rows)
            counts, choice = np.diff(chunk.bounds), np.eye(len(model.frames[cluster.frame].momenta))
            times = occupancy(chunk.stages, cluster.breaks) @ choice[list(cluster.dynamics)]
            design = np.column_stack([np.ones(len(times)), times, chunk.sources])
            means = np.add.reduceat(design, chunk.bounds[:-1]) / counts[:, None]
            within, between = model.noise.weights(counts).T * units.weights[rows]
            design -= np.repeat(means, counts, axis=0)
            moments[cluster.frame] += design.T * np.repeat(within, counts) @ design + means.T * between @ means
        return moments


def finite_steps(model: Model, course: Course) -> Array:
    """Steps (1 + q,) of the stage and of each source that move the shape by a small share of the kernels' widths."""
    width, (_, controls, momenta, columns) = model.deformation_width, course.state(0.0)
    kernel = gaussian(controls, controls, width)
    speeds = [np.abs(kernel @ covectors).max() for covectors in (momenta, *columns)]
    reach = _NUDGE * (width if model.metric == "landmark" else min(width, model.metric_width))
    return reach / np.maximum(speeds, 1e-9 * width)


def _linearize(features: Array, deviations: Array, nudges: Array, by_time: Array) -> tuple[Array, tuple[float, float]]:
    """One unit's `Curvature.grams` and `along`, from features (2 + q, v, length): as they are, then nudged."""
    count = features.shape[1]
    changes = features[1:]
    changes -= features[0]
    used = np.flatnonzero(changes[0].any(0))
    if 0 < len(used) < changes.shape[2]:
        changes, deviations = changes.take(used, axis=2), deviations.take(used, axis=1)
    lengths = np.linalg.norm(changes[0], axis=1)
    projected = (deviations * changes[0]).sum(1) / np.maximum(lengths, 1e-30)
    fit, _, rank, _ = np.linalg.lstsq(by_time, projected, rcond=1e-3)
    jacobian = np.concatenate([changes[:1] * by_time.T[:, :, None].astype(np.float32), changes[1:]])
    mean = jacobian.mean(1)
    jacobian -= mean[:, None]
    flat, scales = jacobian.reshape(len(mean), -1), np.r_[[nudges[0]] * by_time.shape[1], nudges[1:]]
    grams = np.stack([flat @ flat.T, mean @ mean.T]) / np.outer(scales, scales)
    return grams, (float(np.square(projected - by_time @ fit).sum()), float(count - rank))
