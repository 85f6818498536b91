"""A subject's shape and volume at any age, on its own anatomy."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from longshape.analysis.surfaces.anatomy import carry, pooled
from longshape.analysis.surfaces.distances import has_volume, with_volume
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.core.shapes import Array, Shape, enclosed_volume
from longshape.estimation.subjects.personalization import Personalization

_DRAWS, _NODES = 4000, 9


@dataclass(frozen=True, eq=False)
class Forecast:
    """One subject at a ages.

    Attributes
    ----------
    shapes : on the cells of its last scan, in the aligned frame.
    margins : (a, n) how far each point may lie from there, given the 95 % interval of the subject's stage.
    aligned_ages : (a,) ages on the common course.
    volumes : (a, 3) the median and the bounds of the interval for a scan at that age; NaN for shapes without volume.
    """

    shapes: list[Shape]
    margins: Array
    aligned_ages: Array
    volumes: Array


def forecast_subject(
    placed: Personalization,
    subject: int,
    ages: Array,
    residuals: VolumeResiduals,
    rng: np.random.Generator,
    level: float = 0.95,
) -> Forecast:
    """Carry the scans of `placed.data.subjects[subject]` to `ages` (a,).

    All its scans, as its last scanner would have given them, set the anatomy and the level of the volume. The
    posterior of its pace and stage sets the change.
    """
    model, data, count = placed.model, placed.data, len(ages)
    own, tails = slice(*data.bounds[subject : subject + 2]), [(1 - level) / 2, (1 + level) / 2]
    best, cluster = placed.parameters[subject], int(placed.clusters[subject])
    times, sources = np.r_[ages, data.ages[own]], best[model.layout.sources]
    stages = model.stages(best, times, cluster)
    scans, trust = placed.comparable_shapes(subject)
    anatomy = pooled(model, cluster, sources, scans, stages[count:])
    draws, clusters = placed.sample(subject, _DRAWS, rng)

    drawn = model.stages(draws[clusters == cluster, None], times, cluster)
    bounds = stages[-1] + np.quantile(drawn[:, :count] - drawn[:, -1:], tails, axis=0)
    points = carry(model, cluster, sources, anatomy.points, stages[-1], np.r_[stages[:count], bounds.ravel()])
    middle, early, late = np.split(points, 3)
    shapes, volumes = [anatomy.moved_to(moved) for moved in middle], np.full((count, 3), np.nan)
    if all(map(has_volume, scans)):
        changes = np.concatenate(
            [
                _log_changes(placed, draws[clusters == index], index, times, anatomy, residuals.trend)
                for index in np.unique(clusters)
            ]
        )
        seen = np.log(np.abs([shape.volume for shape in scans]))
        logs = changes[:, :count] + np.average(seen - changes[:, count:], 1, trust, keepdims=True)
        drift = residuals.drift_sd * (ages - data.mean_ages[subject])
        noise = np.sqrt(residuals.scan_sd**2 * (1 + 1 / max(trust.sum(), 1)) + drift**2) * rng.normal(
            size=(len(logs), 1)
        )
        quantiles = np.r_[np.median(logs, 0)[None], np.quantile(logs + noise, tails, axis=0)].T
        volumes = np.exp(quantiles) if anatomy.volume > 0 else -np.exp(quantiles)[:, [0, 2, 1]]
        shapes = [with_volume(shape, volume) for shape, volume in zip(shapes, volumes[:, 0], strict=True)]
    aligned = model.clusters[cluster].mean[model.layout.onset] + stages[:count]
    return Forecast(shapes, np.linalg.norm(late - early, axis=-1) / 2, aligned, volumes)


def _log_changes(
    placed: Personalization, draws: Array, cluster: int, times: Array, anatomy: Shape, trend: float
) -> Array:
    """For each draw, the anatomy's log volume (draws, times) up to a constant. It was seen at the last time."""
    model = placed.model
    stages = model.stages(draws[:, None], times, cluster)
    nodes = np.linspace(stages.min() - 1e-3, stages.max() + 1e-3, _NODES)
    points = carry(model, cluster, draws[:, model.layout.sources].mean(0), anatomy.points, stages[:, -1].mean(), nodes)
    curve = PchipInterpolator(nodes, np.log(np.abs(enclosed_volume(points, anatomy.cells))))
    return curve(stages) + trend * stages
