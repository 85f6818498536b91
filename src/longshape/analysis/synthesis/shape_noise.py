"""Residuals for simulated shapes, as large as the cohort's in the model's metric and in volume."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from longshape.analysis.surfaces.distances import has_volume, metric_distance, with_volume
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.core.shapes import Array, Shape
from longshape.geometry.control_points import gaussian
from longshape.models.longitudinal import Model

_CENTRES, _TRIALS = 400, 48


@dataclass(frozen=True, eq=False)
class ShapeNoise:
    """Random displacements of the template's points: one that a subject's scans share, and one for each scan.

    Attributes
    ----------
    basis : (n, c) kernels as wide as the metric's, which make displacements smooth; None for landmarks.
    subject_sd, scan_sd : of each coordinate, in the data's units.
    volumes : if given, shapes are then resized to volumes with these residuals.
    """

    basis: Array | None
    subject_sd: float
    scan_sd: float
    volumes: VolumeResiduals | None

    @classmethod
    def like(cls, model: Model, volumes: VolumeResiduals, rng: np.random.Generator) -> Self:
        """Find the sizes at which displacing the template moves it, in the metric, as far as the model's noise."""
        noise, template = model.noise, model.template
        wanted = noise.subject_variance * noise.subject_dimension, noise.visit_variance * noise.visit_dimension
        if model.metric == "landmark":
            subject_sd, scan_sd = np.sqrt(np.array(wanted) / template.points.size)
            return cls(None, subject_sd, scan_sd, None)
        basis = gaussian(template.points, rng.permutation(template.points)[:_CENTRES], model.metric_width)
        basis /= np.sqrt(np.square(basis).sum(1).mean())
        unit = cls(basis, 1.0, 1.0, volumes if has_volume(template) and np.isfinite(volumes.scan_sd) else None)
        fields, sizes = unit._fields(_TRIALS, template, rng), []
        for square in wanted:
            size = 0.05 * model.metric_width
            for _ in range(3):  # the distance is nearly proportional to the size
                moved = [template.moved_to(template.points + size * field) for field in fields]
                moved = [with_volume(shape, template.volume) for shape in moved] if unit.volumes else moved
                found = np.mean([metric_distance(shape, template, model) ** 2 for shape in moved])
                size = min(size * np.sqrt(square / max(float(found), 1e-300)), model.metric_width / 2)
            sizes.append(size)
        return replace(unit, subject_sd=sizes[0], scan_sd=sizes[1])

    def _fields(self, count: int, like: Shape, rng: np.random.Generator) -> Array:
        if self.basis is None:
            return rng.normal(size=(count, *like.points.shape))
        return self.basis @ rng.normal(size=(count, self.basis.shape[1], like.dimension))

    def added_to(self, shapes: list[Shape], ages: Array, stages: Array, rng: np.random.Generator) -> list[Shape]:
        """One subject's noisy scans."""
        shared, *own = self._fields(len(shapes) + 1, shapes[0], rng)
        noisy = [
            shape.moved_to(shape.points + self.subject_sd * shared + self.scan_sd * field)
            for shape, field in zip(shapes, own, strict=True)
        ]
        if (volumes := self.volumes) is None:
            return noisy
        logs = rng.normal(volumes.level, volumes.level_sd) + rng.normal(0, volumes.scan_sd, len(shapes))
        logs += volumes.trend * (stages - stages.mean()) + rng.normal(0, volumes.drift_sd) * (ages - ages.mean())
        return [with_volume(new, old.volume * f) for new, old, f in zip(noisy, shapes, np.exp(logs), strict=True)]
