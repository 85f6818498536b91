"""Before any template: scanners are taken out of the shapes, and visits are chosen for the geometry."""

import logging
from dataclasses import dataclass

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.geometry.moments import descriptors, has_normals, solid_descriptors
from longshape.models.dataset import Dataset
from longshape.models.scanners import Scanners
from longshape.stats.levels import Levels
from longshape.stats.screen import DISCOUNTED, Screen, fit_screen, visit_weights

log = logging.getLogger(__name__)
MOST_SUBJECTS, MOST_FOLLOWED = 400, 120  # that costly shapes' geometry is fitted to
_COSTLY_CELLS = 300


@dataclass(frozen=True, eq=False)
class Scans:
    """A cohort as `scanned`, and as `corrected` for its scanners.

    `descriptors` (v, k) are those of the scanned shapes, with k = 0 if they have no interior. `weights` (v,) are near 0
    for the scans that these descriptors show to be bad.
    """

    scanned: Dataset
    corrected: Dataset
    scanners: Scanners
    descriptors: Array
    screen: Screen | None
    weights: Array

    @classmethod
    def estimate(cls, data: Dataset, levels: Levels) -> "Scans":
        if (found := solid_descriptors(data.shapes)) is None:
            return cls.under(data, Scanners(levels, ()), None)
        screen, effects = fit_screen(data, found, levels.centred(data.table)[0], levels.owners)
        return cls.under(data, Scanners(levels, effects), screen, found)

    @classmethod
    def under(cls, data: Dataset, scanners: Scanners, screen: Screen | None, found: Array | None = None) -> "Scans":
        """With effects and a screen that are already known; `found` are the descriptors, if they are too."""
        if screen is None:
            return cls(data, data, scanners, np.empty((len(data.ages), 0)), None, np.ones(len(data.ages)))
        if found is None:
            _require_cells(data)
            found = descriptors(data.shapes)
        weights = visit_weights(screen, data, found, scanners.levels.centred(data.table)[0])
        return cls(data, scanners.corrected(data), scanners, found, screen, weights)

    def good_visits(self) -> list[Indices]:
        """Each subject's visits that are not discounted, or all of them if none is left."""
        visits = np.split(np.arange(len(self.weights)), self.scanned.bounds[1:-1])
        return [good if len(good := own[self.weights[own] >= DISCOUNTED]) else own for own in visits]

    def for_subjects(self, costly: bool) -> Dataset:
        """The corrected visits that each subject's anatomy is fitted to: of costly shapes, its first and last."""
        chosen = [np.unique(own[[0, -1]]) if costly else own for own in self.good_visits()]
        return self.corrected.select(np.concatenate(chosen))

    def for_population(self, costly: bool) -> Dataset:
        """Those that the template, course and sources are fitted to: of costly shapes, an even sample."""
        data = self.for_subjects(costly)
        if not data.followed.any():
            return self.corrected
        if not costly:
            return data
        followed = np.flatnonzero(data.followed)
        if len(followed) > MOST_FOLLOWED:
            longer = followed[data.age_spreads[followed] >= np.quantile(data.age_spreads[followed], 0.25)]
            followed = _evenly(longer, MOST_FOLLOWED)
        others = _evenly(np.setdiff1d(np.arange(len(data.subjects)), followed), MOST_SUBJECTS - len(followed))
        return data.select(np.r_[data.visits_of(followed)[0], data.bounds[others]])


def is_costly(shape: Shape, metric: str) -> bool:
    """Whether shapes like this one are worth sparing: meshes compared without correspondence."""
    return metric != "landmark" and len(shape.cells) >= _COSTLY_CELLS


def _evenly(indices: Indices, most: int) -> Indices:
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).astype(int)]


def _require_cells(data: Dataset) -> None:
    for shape, file, owner in zip(data.shapes, data.files, data.owners, strict=True):
        if not has_normals(shape):
            problem = "the shape encloses nothing, and the model was calibrated on closed shapes"
            raise InputError(problem, "Give closed shapes", file=file or None, subject=data.subjects[owner])
