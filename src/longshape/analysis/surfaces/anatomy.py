"""A subject's own meshes, carried along its fitted trajectory."""

from collections.abc import Sequence

import numpy as np

from longshape.analysis.surfaces.distances import closest_points
from longshape.core.shapes import Array, Shape
from longshape.geometry.backends import Batch, choose_steps, exponential
from longshape.geometry.course import Course
from longshape.models.longitudinal import Model


def _shoot(batch: Batch, width: float) -> Batch:
    return exponential(batch, width, choose_steps(batch, width, 2e-4))


def carry(model: Model, cluster: int, sources: Array, points: Array, stage: float, stages: Array) -> Array:
    """Move `points` (n, d), seen at `stage` in a subject with these `sources`, to each of `stages`: (v, n, d).

    The subject's space shift is undone, the points flow with the common course, and the shift is done again.
    """
    width, course = model.deformation_width, model.course(cluster, np.array([stage]))
    _, controls, momenta, columns = course.state(stage)
    shifted = _shoot(Batch(controls[None], controls[None], np.tensordot(sources, columns, 1)[None]), width)
    common = _shoot(Batch(points[None], shifted.controls, -shifted.momenta), width).points[0]
    breaks = model.clusters[cluster].breaks - stage
    times = model.geodesic_times(stages) - model.geodesic_times(np.array(stage))
    own = Course(common, controls, momenta, columns, breaks, width, (times.min(), times.max()))
    return _shoot(own.batch(own.weights(times)[0], np.tile(sources, (len(times), 1))), width).points


def pooled(model: Model, cluster: int, sources: Array, shapes: Sequence[Shape], stages: Array) -> Shape:
    """The last shape, averaged with the others once they are carried to its stage, which damps each scan's noise.

    Without correspondence, a point is averaged with its closest on each, unless that is over half a metric width away.
    """
    last, total, count = shapes[-1], np.zeros_like(shapes[-1].points), np.ones((len(shapes[-1].points), 1))
    for shape, stage in zip(shapes[:-1], stages, strict=False):
        points = carry(model, cluster, sources, shape.points, stage, stages[-1:])[0]
        if model.metric == "landmark":
            total, count = total + points - last.points, count + 1
        else:
            offsets = closest_points(last.points, shape.moved_to(points)) - last.points
            near = np.linalg.norm(offsets, axis=1, keepdims=True) < model.metric_width / 2
            total, count = total + near * offsets, count + near
    return last.moved_to(last.points + total / count)
