"""Each subject's outward position and yearly change at every vertex of the template.

The model gives the correspondence, and the observed surfaces give the values: each fitted shape is corrected by its
distance to what was observed. So the maps can show local effects that the model's few parameters cannot express.
"""

from dataclasses import dataclass
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.geometry import has_normals, offsets_to, outward, shifted, vertex_normals
from longshape.core.shapes import Array, Shape
from longshape.io.records import Format
from longshape.models.dataset import Dataset
from longshape.models.effects import source_names
from longshape.models.longitudinal import Model

SHORTEST = 0.05  # follow-up that gives a rate, as a share of the median; rescans give none


@dataclass(frozen=True, eq=False)
class Measures:
    """Values (s, n) for s subjects at the n vertices, in the data's units; n is 0 for shapes with no outside.

    Attributes
    ----------
    shape : how far outside the template the subject lies when at the template's stage.
    change : its outward movement per year; NaN without follow-up.
    change_variance : (s,) the sampling variance of `change`, averaged over the vertices.
    """

    subjects: list[str]
    shape: Array
    change: Array
    change_variance: Array

    def save(self, path: str | PathLike[str]) -> None:
        MEASURES_FORMAT.save(path, self)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        return MEASURES_FORMAT.load(path)

    def change_weights(self) -> Array:
        """Inverse variances (s,) of `change`, 0 without follow-up, by DerSimonian and Laird's moments."""
        known, weights = np.isfinite(self.change_variance), np.zeros(len(self.subjects))
        within, values = self.change_variance[known], self.change[known]
        if known.sum() < 2 or not within.all():  # with two visits at most, nothing measures the noise
            return known.astype(float)
        precision = 1 / within
        scatter = precision @ np.square(values - np.average(values, 0, precision)).mean(1)
        between = (scatter - len(values) + 1) / (precision.sum() - precision @ precision / precision.sum())
        weights[known] = 1 / (within + max(between, 0))
        return weights


MEASURES_FORMAT = Format("file of surface measures", {"Measures": Measures})


def subject_parameters(individuals: pd.DataFrame) -> pd.DataFrame:
    """The columns of `individuals.tsv` as `Model.points` takes them, indexed by subject."""
    return individuals.set_index("subject")[["acceleration", "onset_age", *source_names(individuals)]].astype(float)


def measure(model: Model, individuals: pd.DataFrame, data: Dataset) -> Measures:
    """Measure every subject of `data`, whose parameters are in `individuals`."""
    count = len(data.subjects)
    if not has_normals(model.template):
        return Measures(data.subjects, np.empty((count, 0)), np.empty((count, 0)), np.full(count, np.nan))
    parameters = subject_parameters(individuals).loc[data.subjects].to_numpy()
    own = np.array([shape.points for shape in shifted(model, parameters[:, model.layout.sources])])
    shape, change = outward(model.template, own - model.template.points), np.full(own.shape[:2], np.nan)
    spreads = np.bincount(data.owners, data.offsets**2)
    followed = spreads > SHORTEST**2 * np.median(spreads[spreads > 0]) if spreads.any() else spreads > 0
    squares, freedom = 0.0, 0
    for block in np.array_split(np.arange(count), -(-count // 64)):
        first = data.bounds[block[0]]
        visits = slice(first, data.bounds[block[-1] + 1])
        fitted = model.points(parameters[data.owners[visits]], data.ages[visits])
        for subject in block:
            start, end = data.bounds[subject : subject + 2]
            points, times = fitted[start - first : end - first], data.offsets[start:end]
            gaps = np.array([_gaps(model, *pair) for pair in zip(points, data.shapes[start:end], strict=True)])
            shape[subject] += gaps.mean(0)
            if followed[subject]:
                heights = outward(Shape(points.mean(0), model.cells), points - points.mean(0)) + gaps - gaps.mean(0)
                change[subject] = times @ heights / spreads[subject]
                squares += np.square(heights - np.outer(times, change[subject])).mean(1).sum()
                freedom += len(times) - 2
    noise = squares / freedom if freedom else 0.0
    return Measures(data.subjects, shape, change, noise / np.where(followed, spreads, np.nan))


def _gaps(model: Model, points: Array, observed: Shape) -> Array:
    fitted = Shape(points, model.cells)
    if model.metric == "landmark":
        return outward(fitted, observed.points - points)
    return offsets_to(points, vertex_normals(fitted), observed)
