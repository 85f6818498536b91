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
from longshape.stats.lines import OwnLines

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


def measure(model: Model, individuals: pd.DataFrame, data: Dataset, weights: Array | None = None) -> Measures:
    """Measure every subject of `data`, whose parameters are in `individuals`; `weights` (v,) discount bad scans."""
    count = len(data.subjects)
    if not has_normals(model.template):
        return Measures(data.subjects, np.empty((count, 0)), np.empty((count, 0)), np.full(count, np.nan))
    weights = np.ones(len(data.ages)) if weights is None else np.maximum(weights, 1e-4)
    corrected = data if model.scanners is None else model.scanners.corrected(data)
    parameters = subject_parameters(individuals).loc[data.subjects].to_numpy()
    own = np.array([shape.points for shape in shifted(model, parameters[:, model.layout.sources])])
    gaps, heights = _heights(model, parameters, corrected)
    shape = outward(model.template, own - model.template.points) + OwnLines.of(data, gaps, weights).means

    lines = OwnLines.of(data, heights, weights)
    spreads = data.age_spreads
    followed = spreads > SHORTEST**2 * np.median(spreads[spreads > 0]) if spreads.any() else spreads > 0
    freedom = (weights.sum() - count - followed.sum()) if (data.counts[followed] > 2).any() else 0
    noise = weights @ np.square(lines.residuals).mean(1) / freedom if freedom > 0 else 0.0
    change = lines.slopes
    if model.scanners is not None and model.scanners.levels.columns and noise:
        change = change - _left_by_scanners(
            lines, OwnLines.of(data, model.scanners.levels.centred(data.table)[0], weights), noise
        )
    variances = noise / np.where(followed, lines.spreads, np.nan)
    return Measures(data.subjects, shape, np.where(followed[:, None], change, np.nan), variances)


def _heights(model: Model, parameters: Array, data: Dataset) -> tuple[Array, Array]:
    """How far outside its fitted shape each visit lies (v, n), and outside its subject's mean fitted shape."""
    count = len(data.subjects)
    gaps, heights = np.empty((2, len(data.ages), len(model.template.points)))
    for block in np.array_split(np.arange(count), -(-count // 64)):
        first = data.bounds[block[0]]
        visits = slice(first, data.bounds[block[-1] + 1])
        fitted = model.points(parameters[data.owners[visits]], data.ages[visits])
        for subject in block:
            start, end = data.bounds[subject : subject + 2]
            points = fitted[start - first : end - first]
            gaps[start:end] = [_gaps(model, *pair) for pair in zip(points, data.shapes[start:end], strict=True)]
            heights[start:end] = outward(Shape(points.mean(0), model.cells), points - points.mean(0)) + gaps[start:end]
    return gaps, heights


def _left_by_scanners(heights: OwnLines, levels: OwnLines, noise: float) -> Array:
    """What local effects of scanners, which the model's smooth ones miss, add to the subjects' slopes (s, n).

    They show as steps about the subjects' own lines, and are shrunk as far as the whole surface suggests.
    """
    weighted = levels.residuals.T * levels.weights
    gram, steps = weighted @ levels.residuals, weighted @ heights.residuals
    variance = (np.square(steps).sum(0).mean() - noise * np.trace(gram)) / max(np.square(gram).sum(), 1e-12)
    if variance <= 0 or np.trace(gram) < 1e-6:
        return np.zeros_like(heights.slopes)
    return levels.slopes @ np.linalg.solve(gram + noise / variance * np.eye(len(gram)), steps)


def _gaps(model: Model, points: Array, observed: Shape) -> Array:
    fitted = Shape(points, model.cells)
    if model.metric == "landmark":
        return outward(fitted, observed.points - points)
    return offsets_to(points, vertex_normals(fitted), observed)
