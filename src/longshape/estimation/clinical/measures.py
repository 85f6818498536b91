"""What each visit says of its subject's stage: its measures, and their combination into one reading.

From `volume`, the measures are the scan's own descriptors (`geometry.moments`), so anatomy that the model misses
cannot weaken a change. From the `metric`, the first is the stage at which the fitted shape is nearest to the scan, and
the rest are what the fitted shape leaves of the descriptors.
"""

from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Shape, enclosed_volume
from longshape.estimation.clinical.preparation import Scans
from longshape.geometry.moments import LOG_VOLUME, descriptors
from longshape.models.individuals import Units
from longshape.models.likelihood import Likelihood, finite_steps
from longshape.models.longitudinal import Model
from longshape.stats.lines import LEAST_FREEDOM, OwnLines, positive_part, regular

_BLOCK = 256


def shapes_at(model: Model, stages: Array, sources: Array) -> Array:
    """The model's shapes (m, n, d) at `stages` (m,), with `sources` (m, q)."""
    return model.points(model.layout.join(1.0, np.zeros(len(stages)), sources), stages)


def volume_slopes(model: Model, stages: Array, sources: Array) -> tuple[Array, Array]:
    """The log volumes (m,) of `shapes_at`, and their derivatives in the stage."""
    step, logs = 0.05 * model.onset_sd, np.empty((2, len(stages)))
    for first in range(0, len(stages), _BLOCK):
        own = slice(first, first + _BLOCK)
        points = shapes_at(model, np.r_[stages[own] - step, stages[own] + step], np.tile(sources[own], (2, 1)))
        logs[:, own] = np.log(np.maximum(np.abs(enclosed_volume(points, model.cells)), 1e-300)).reshape(2, -1)
    return logs.mean(0), (logs[1] - logs[0]) / (2 * step)


def stages_by_volume(model: Model, modes: Units, log_volumes: Array, rate: float) -> Array:
    """The stages (s,) at which the subjects' fitted shapes have these volumes; `rate` is a typical `volume_slopes`."""
    stages, sources = modes.values[:, model.layout.stage], modes.values[:, model.layout.sources]
    for _ in range(2):
        fitted, slopes = volume_slopes(model, stages, sources)
        steps = (log_volumes - fitted) / (rate * np.clip(slopes / rate, 0.4, None))
        stages = stages + np.clip(steps, -model.onset_sd, model.onset_sd)
    return stages


def metric_measures(likelihood: Likelihood, model: Model, modes: Units, scans: Scans) -> Array:
    """The measures (v, 1 + k) of all scans, about the subjects' `modes`."""
    data, layout, backend = scans.scanned, model.layout, likelihood.backend
    values = modes.values[data.owners]
    stages = values[:, layout.stage] + values[:, layout.last_pace] * (data.ages - modes.ages[data.owners])
    course = model.course(0, stages)
    step = finite_steps(model, course)[0]

    def measure(subject: int) -> Array:
        own = slice(*data.bounds[subject : subject + 2])
        nodes, rates = course.weights(stages[own])
        batch = course.batch(np.r_[nodes, nodes + step * rates], np.tile(values[own, layout.sources], (2, 1)))
        points = backend.shoot(batch, model.steps)
        fitted, later = np.split(backend.space.embed(points, model.cells), 2)
        seen = np.concatenate([backend.space.embed(shape.points[None], shape.cells) for shape in data.shapes[own]])
        residuals, changes = (seen - fitted).astype(float), (later - fitted).astype(float) / step
        shared, direction = residuals.mean(0), changes.mean(0)
        along = ((residuals - shared) * changes).sum(1) / np.maximum(np.square(changes).sum(1), 1e-300)
        along += stages[own] + shared @ direction / max(direction @ direction, 1e-300)
        if not scans.descriptors.size:
            return along[:, None]
        shapes = [Shape(shape, model.cells) for shape in points[: len(along)]]
        return np.column_stack([along, scans.descriptors[own] - descriptors(shapes)])

    return np.concatenate(list(likelihood.observations.workers.map(measure, range(len(data.subjects)))))


def reading_weights(lines: OwnLines) -> Array:
    """Weights (k,) that keep the first measure's mean slope, and let the others take out the noise that they share.

    An even erosion at a rescan shows in measures that the course leaves alone, and so can be told from it. A measure
    in which subjects really change, each in their own way, serves that much less.
    """
    slopes, size = lines.mean_slopes, lines.means.shape[1]
    first = np.eye(size)[0]
    if size == 1 or lines.freedom < max(LEAST_FREEDOM, 3 * size) or slopes[0] == 0:
        return first
    still = (np.eye(size) - np.outer(slopes / slopes[0], first))[1:]
    noise = regular(lines.noise())
    own_ways = positive_part(lines.slope_covariance(), noise) * np.median(lines.spreads[lines.spreads > 0])
    scatter = still @ (noise * (1 + 3 * size / lines.freedom) + own_ways) @ still.T
    return first - np.linalg.solve(scatter, still @ noise @ first) @ still


@dataclass(frozen=True, eq=False)
class Measured:
    """All visits' `measures` (v, k), `indicators` of their scanners, and `weights` (v,) against bad scans."""

    measures: Array
    indicators: Array
    weights: Array
    corrected: Array

    @classmethod
    def of(cls, measures: Array, indicators: Array, weights: Array, scanner_effects: Array) -> "Measured":
        return cls(measures, indicators, weights, measures - indicators[:, : len(scanner_effects)] @ scanner_effects)

    def readings(self, scans: Scans, model: Model, modes: Units, combination: Array, volume_rate: float) -> Array:
        """Each visit's stage (v,), with its scanner's effect still in it.

        The combination sets the changes within a subject. Its level is that of the first measure alone, since the
        others differ between people for reasons of anatomy.
        """
        data = scans.scanned
        means = data.means(self.corrected, self.weights)
        levels = stages_by_volume(model, modes, means[:, LOG_VOLUME], volume_rate) if volume_rate else means[:, 0]
        return (self.measures - means[data.owners]) @ combination + levels[data.owners]
