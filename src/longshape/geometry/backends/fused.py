"""The work done for every visit, behind one interface: shoot a shape, and compare it with what was observed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.geometry.features import FeatureSpace, Targets, kernel_cells
from longshape.kernels import fused

MOST_STEPS = 12


class Batch(NamedTuple):
    """Geodesics to shoot for unit time, a row each: points (v, n, d), control points and momenta (v, p, d)."""

    points: Array
    controls: Array
    momenta: Array


def single_precision(batch: Batch, centre: Array) -> fused.Batch:
    """The batch as the kernels take it."""
    points, controls, momenta = batch.points - centre, batch.controls - centre, batch.momenta
    return tuple(np.array(part, dtype=np.float32, order="C") for part in (points, controls, momenta))  # type: ignore[return-value]


def exponential(batch: Batch, width: float, steps: int) -> Batch:
    """The state after unit time, by `steps` RK4 steps of the fused kernel."""
    centre = batch.controls[0].mean(0)
    start = single_precision(batch, centre)
    points, controls, momenta = end = tuple(map(np.empty_like, start))
    fused.exponential(start, fused.flow_scale(width), steps, end)
    return Batch(points + centre, controls + centre, momenta.astype(float))


def choose_steps(batch: Batch, width: float, tolerance: float = 2e-3) -> int:
    """The fewest steps whose error, estimated by doubling them, is within `tolerance` kernel widths."""
    strongest = np.argsort(-np.square(batch.momenta).sum((1, 2)), kind="stable")[:8]
    batch = Batch(*(part[strongest] for part in batch))
    for steps in 1, 2, 3, 4, 6, 8:
        coarse, fine = (exponential(batch, width, count).points for count in (steps, 2 * steps))
        if np.abs(coarse - fine).max() <= tolerance * width:
            return steps
    return MOST_STEPS


@dataclass(eq=False)
class Backend:
    """Fused CPU kernels, for templates with these `cells` and a deformation kernel of this `width`."""

    space: FeatureSpace
    targets: Targets
    cells: Indices
    width: float

    threaded = True  # whether callers should split work among threads

    def use_threads(self, threads: int) -> None:
        """For back ends that run threads of their own."""

    def shoot(self, batch: Batch, steps: int) -> Array:
        """The shot shapes (v, n, d)."""
        return exponential(batch, self.width, steps).points

    def features(self, batch: Batch, steps: int) -> Array:
        """Features (v, length) of the shot shapes."""
        return self.space.embed(self.shoot(batch, steps), self.cells)

    def misfit(
        self, batch: Batch, steps: int, visits: Indices, bounds: Indices, weights: Array | None = None
    ) -> tuple[Array, Batch | None]:
        """Compare row i, once shot, with target `visits[i]`; subject s owns the rows `bounds[s]:bounds[s + 1]`.

        Returns
        -------
        squares : (s, 2), Σ|r − mean r|² and |mean r|² of each subject's residuals r.
        gradient : of Σ weights · squares / 2, if (s, 2) `weights` are given.
        """
        start, squares = single_precision(batch, self.space.centre), np.empty((len(bounds) - 1, 2))
        gradient = tuple(np.empty_like(part if weights is not None else part[:0]) for part in start)
        fused.misfit(
            start,
            fused.flow_scale(self.width),
            steps,
            kernel_cells(self.cells),
            self.space.grid,
            self.space.length,
            (self.targets.first_blocks, self.targets.starts, self.targets.blocks),
            np.array(visits, dtype=np.int64),
            np.array(bounds, dtype=np.int64),
            np.array(squares if weights is None else weights, dtype=float, order="C"),
            squares,
            gradient,
        )
        return squares, None if weights is None else Batch(*gradient)
