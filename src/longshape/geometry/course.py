"""A piecewise geodesic of shapes with its transported columns: computed once on a grid of stages, then interpolated."""

from dataclasses import dataclass, field

import numpy as np

from longshape.core.shapes import Array
from longshape.geometry.backends import Batch
from longshape.geometry.control_points import gaussian
from longshape.geometry.transport import Slope, StateLayout

STRIDE = 0.2  # how far control points move between nodes, in kernel widths
MOST_NODES = 40  # of an unbounded piece; the course stands still beyond
_OFFSETS, _WEIGHTS = (0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@dataclass
class _Arc:
    """Equal RK4 steps along one piece, away from stage 0. Its nodes begin at number `first` of the course."""

    start: float
    step: float
    first: int
    parent: int  # the node that it starts from; −1 for the initial state
    slopes: list[list[Slope]] = field(default_factory=list)  # four a step, and one at the last node


class Course:
    """The trajectory of a template, as a function of the stage (time since the template, at pace 1).

    Parameters
    ----------
    template : (n, d) points at stage 0.
    controls : (p, d) control points at stage 0.
    momenta : (k, p, d), one a piece, per unit of time. All are given at stage 0 and transported to their piece.
    columns : (q, p, d) momenta to transport.
    breaks : (k − 1,) increasing stages at which the piece changes.
    span : the lowest and highest stage that will be asked for; the attribute is how far the nodes reach.
    """

    def __init__(
        self,
        template: Array,
        controls: Array,
        momenta: Array,
        columns: Array,
        breaks: Array,
        width: float,
        span: tuple[float, float],
        stride: float = STRIDE,
    ) -> None:
        self.layout = StateLayout(len(template), len(controls), template.shape[1])
        self._pieces, self._width = len(momenta), width
        self._arcs: list[_Arc] = []
        self._nodes: list[Array] = []
        speeds = np.linalg.norm(gaussian(controls, controls, width) @ momenta, axis=-1).max(-1)
        longest_steps = stride * width / np.maximum(speeds, 1e-6 * width)
        initial = self.layout.join(template, controls, np.concatenate([momenta, columns]))
        for sign, reach in (-1, -span[0]), (1, span[1]):
            start, parent = 0.0, -1
            for end in [*sorted(sign * breaks[sign * breaks > 0]), np.inf]:
                piece = int(np.searchsorted(breaks, sign * start, side="right" if sign > 0 else "left"))
                step = float(longest_steps[piece])
                count = int(np.clip(np.ceil(((end if end < np.inf else reach) - start) / step), 1, MOST_NODES))
                arc = _Arc(
                    sign * start, sign * ((end - start) / count if end < np.inf else step), len(self._nodes), parent
                )
                self._integrate(arc, initial if parent < 0 else self._nodes[parent], piece, count)
                start, parent = end, len(self._nodes) - 1
        ends = [arc.start + arc.step * (len(arc.slopes) - 1) for arc in self._arcs]
        self.span = min(ends), max(ends)
        # Rows alternate between a node's state and its slope times the step, for cubic Hermite interpolation.
        rates = [arc.step * slopes[0].value for arc in self._arcs for slopes in arc.slopes]
        self._table = np.stack([row for pair in zip(self._nodes, rates, strict=True) for row in pair])
        self._moving = (len(template) + len(controls)) * template.shape[1]
        self._columns = self._table[:, self._moving + momenta.size :].reshape(-1, controls.size)

    def _integrate(self, arc: _Arc, state: Array, piece: int, count: int) -> None:
        for node in range(count + 1):
            slopes = [Slope(state, self.layout, piece, self._width)]
            self._nodes.append(state)
            arc.slopes.append(slopes)
            if node < count:
                for offset in _OFFSETS:
                    slopes.append(Slope(state + offset * arc.step * slopes[-1].value, self.layout, piece, self._width))
                state = state + arc.step * sum(w * slope.value for w, slope in zip(_WEIGHTS, slopes, strict=True))
        self._arcs.append(arc)

    def weights(self, stages: Array) -> tuple[Array, Array]:
        """Interpolation weights (v, rows) for the state at each stage, and for its derivative in the stage."""
        values, rates = np.zeros((2, len(stages), len(self._table)))
        place, node, steps = np.zeros(len(stages)), np.zeros(len(stages), int), np.ones(len(stages))
        for arc in self._arcs:  # later arcs lie further out and take over
            position, count = (stages - arc.start) / arc.step, len(arc.slopes) - 1
            own = position >= 0
            index = np.minimum(position[own], count - 1).astype(int)
            place[own], node[own], steps[own] = position[own] - index, arc.first + index, arc.step
        moving, t = place <= 1 + 1e-9, np.minimum(place, 1)
        rows, columns = np.arange(len(stages))[:, None], 2 * node[:, None] + np.arange(4)
        u = 1 - t
        values[rows, columns] = np.stack([(1 + 2 * t) * u * u, t * u * u, t * t * (1 + 2 * u), -t * t * u], 1)
        slopes = np.stack([-6 * t * u, u * (1 - 3 * t), 6 * t * u, t * (3 * t - 2)], 1)
        rates[rows, columns] = slopes * (moving / steps)[:, None]
        return values, rates

    def state(self, stage: float) -> tuple[Array, Array, Array, Array]:
        """Template, control points, momenta and columns at one stage."""
        points, controls, covectors = self.layout.split(self.weights(np.array([stage]))[0][0] @ self._table)
        return points, controls, covectors[: self._pieces], covectors[self._pieces :]

    def batch(self, weights: Array, sources: Array) -> Batch:
        """What to shoot for each visit: the course at its stage, and its sources (v, q) times the columns there."""
        count, (points, controls, dimension) = len(weights), vars(self.layout).values()
        moved = (weights @ self._table[:, : self._moving]).reshape(count, -1, dimension)
        shifts = (weights[:, :, None] * sources[:, None, :]).reshape(count, -1) @ self._columns
        return Batch(moved[:, :points], moved[:, points:], shifts.reshape(count, controls, dimension))

    def batch_adjoint(
        self, weights: Array, rates: Array, sources: Array, seed: Batch, shares: Array | None
    ) -> tuple[Array, Array, Array | float]:
        """The gradient of <seed, batch> with respect to the stages (v,) and the sources (v, q).

        Given `shares` (v,), also the gradient at the nodes, summed over the visits with those weights.
        """
        count, rows = weights.shape
        moved = np.concatenate([seed.points, seed.controls], axis=1, dtype=float).reshape(count, -1)
        shifts = seed.momenta.reshape(count, -1).astype(float)
        by_mixture = (shifts @ self._columns.T).reshape(count, rows, sources.shape[1])
        by_weights = moved @ self._table[:, : self._moving].T + (by_mixture * sources[:, None, :]).sum(2)
        by_stages, by_sources = (by_weights * rates).sum(1), (by_mixture * weights[:, :, None]).sum(1)
        if shares is None:
            return by_stages, by_sources, 0.0
        weights, by_table = weights * shares[:, None], np.zeros_like(self._table)
        by_table[:, : self._moving] = weights.T @ moved
        by_columns = (weights[:, :, None] * sources[:, None, :]).reshape(count, -1).T @ shifts
        by_table[:, by_table.shape[1] - by_columns.size // rows :] = by_columns.reshape(rows, -1)
        return by_stages, by_sources, by_table

    def adjoint(self, by_table: Array) -> tuple[Array, Array, Array, Array]:
        """Carry a gradient at the nodes back to the template, control points, momenta and columns."""
        by_nodes, by_rates, by_initial = by_table[::2].copy(), by_table[1::2], np.zeros(by_table.shape[1])
        for arc in reversed(self._arcs):
            gradient = np.zeros_like(by_initial)
            for node, slopes in reversed(list(enumerate(arc.slopes, arc.first))):
                after, pulled = gradient, 0.0
                for stage in reversed(range(len(slopes))):
                    seed = _WEIGHTS[stage] * after + (*_OFFSETS, 0.0)[stage] * pulled
                    pulled = slopes[stage].adjoint(arc.step * (seed + by_rates[node] if stage == 0 else seed))  # type: ignore[assignment]
                    gradient = gradient + pulled
                gradient = gradient + by_nodes[node]
            (by_initial if arc.parent < 0 else by_nodes[arc.parent])[:] += gradient
        points, controls, covectors = self.layout.split(by_initial)
        return points, controls, covectors[: self._pieces], covectors[self._pieces :]


def follow(
    points: Array, controls: Array, momenta: Array, covectors: Array, width: float
) -> tuple[Array, Array, Array]:
    """Points (n, d), control points and transported covectors (r, p, d) after unit time on the geodesic."""
    end = Course(points, controls, momenta[None], covectors, np.empty(0), width, (0.0, 1.0)).state(1.0)
    return end[0], end[1], end[3]
