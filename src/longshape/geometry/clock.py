"""A course that is travelled at a changing speed."""

from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Shape
from longshape.geometry.control_points import gaussian
from longshape.geometry.course import Course
from longshape.geometry.moments import Moments


def _extended(values: Array | float, nodes: Array, images: Array) -> tuple[Array, Array]:
    """Linear interpolation that goes on beyond the nodes, and its slope."""
    piece = np.clip(np.searchsorted(nodes, values) - 1, 0, len(nodes) - 2)
    slopes = (np.diff(images) / np.diff(nodes))[piece]
    return images[piece] + slopes * (values - nodes[piece]), slopes


@dataclass(frozen=True, eq=False)
class Clock:
    """At each of the increasing `stages` (m,), the time (m,) that has passed on the geodesic. Both are 0 together."""

    stages: Array
    times: Array

    def time_at(self, stages: Array | float) -> Array:
        return _extended(stages, self.stages, self.times)[0]

    def stage_at(self, times: Array | float) -> Array:
        return _extended(times, self.times, self.stages)[0]


def volume_neutral(columns: Array, momenta: Array, template: Shape, controls: Array, width: float) -> Array:
    """`columns` (q, p, d), each less as much of `momenta` (p, d) as leaves the template's volume unchanged by it."""
    gradient = gaussian(template.points, controls, width).T @ Moments([template]).point_areas()
    shares = np.tensordot(columns, gradient, 2) / np.vdot(momenta, gradient)
    return columns - shares[:, None, None] * momenta


class ClockedCourse(Course):
    """A single geodesic whose stages are those of a `clock`; the other arguments are those of `Course`."""

    def __init__(
        self, clock: Clock, template: Array, controls: Array, momenta: Array, columns: Array, width: float, span: Array
    ) -> None:
        first, last = clock.time_at(span)
        super().__init__(template, controls, momenta, columns, np.empty(0), width, (first, last))
        self.span = tuple(clock.stage_at(np.array(self.span)))
        self._clock = clock

    def weights(self, stages: Array) -> tuple[Array, Array]:
        times, speeds = _extended(stages, self._clock.stages, self._clock.times)
        values, rates = super().weights(times)
        return values, rates * speeds[:, None]
