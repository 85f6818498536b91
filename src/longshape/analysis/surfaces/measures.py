"""The papers' model on a structure's surface, and each subject's position and yearly change at its vertices.

The model deforms space, so its template can be given the surface's vertices. The subjects' values are those observed
(`vertices`): the model only says how far along the course each one is, and what its scanners add.
"""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.geometry import outward
from longshape.analysis.surfaces.standard import Surface
from longshape.analysis.surfaces.vertices import carrying
from longshape.core.shapes import Array, Shape
from longshape.io.records import Format
from longshape.models.dataset import Dataset
from longshape.models.effects import source_names
from longshape.models.longitudinal import Model
from longshape.preprocess.meshing import with_volume
from longshape.preprocess.topology import is_closed
from longshape.stats.lines import OwnLines

SHORTEST = 0.05  # follow-up that gives a rate, as a share of the median; rescans give none


@dataclass(frozen=True, eq=False)
class Measures:
    """Values (s, n) for s subjects at the n vertices, in the data's units; n is 0 for shapes with no outside.

    Attributes
    ----------
    shape : how far outside the surface the subject lies when at the template's stage.
    change : its outward movement per year; NaN without follow-up.
    change_variance : (s,) the sampling variance of `change`, averaged over the vertices.
    template : the model's template, on the surface's vertices.
    """

    subjects: list[str]
    shape: Array
    change: Array
    change_variance: Array
    template: Shape | None = None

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


MEASURES_FORMAT = Format("file of surface measures", {"Measures": Measures, "Shape": Shape})


def subject_parameters(individuals: pd.DataFrame) -> pd.DataFrame:
    """The columns of `individuals.tsv` as `Model.points` takes them, indexed by subject."""
    return individuals.set_index("subject")[["acceleration", "onset_age", *source_names(individuals)]].astype(float)


def carried_template(model: Model, surface: Surface, corresponding: bool = False, in_mni: bool = True) -> Shape | None:
    """The vertices of `surface` on the model's template, with its volume; None if there are none. See `carrying`."""
    if not surface.parcels:
        return None
    corresponding = corresponding and len(model.template.points) == len(surface.parcels)
    carried = carrying(surface, model.template, corresponding, in_mni)(model.template)
    solid = is_closed(carried) and is_closed(model.template) and carried.volume > 0
    return with_volume(carried, abs(model.template.volume)) if solid else carried


def on_surface(model: Model, template: Shape | None) -> Model:
    """The same deformations of a `carried_template`."""
    if template is None:
        return model
    return replace(model.with_frame(0, replace(model.frames[0], template=template.points)), cells=template.cells)


def along_course(model: Model, parameters: Array, ages: Array) -> Array:
    """How far outward (s, n) subjects with these `parameters` have moved from their onsets until `ages` (s,)."""
    moves = model.points(parameters, ages) - model.points(parameters, parameters[:, model.layout.onset])
    return outward(model.template, moves)


def measure(
    model: Model,
    individuals: pd.DataFrame,
    data: Dataset,
    heights: Array,
    template: Shape | None,
    weights: Array | None = None,
) -> Measures:
    """Of the subjects of `data`, whose parameters are in `individuals`.

    `heights` (v, n) are their displacements on a surface, which gave the `carried_template`. `weights` (v,) discount
    bad scans.
    """
    count, model = len(data.subjects), on_surface(model, template)
    if template is None:
        return Measures(data.subjects, np.empty((count, 0)), np.empty((count, 0)), np.full(count, np.nan))
    weights = np.ones(len(data.ages)) if weights is None else np.maximum(weights, 1e-4)
    if model.scanners is not None:
        corrected = model.scanners.corrected(replace(data, shapes=[template] * len(heights))).shapes
        heights = heights + outward(template, np.array([own.points for own in corrected]) - template.points)
    lines = OwnLines.of(data, heights, weights)
    shape = lines.means - along_course(model, subject_parameters(individuals).loc[data.subjects].to_numpy(), lines.ages)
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
    return Measures(data.subjects, shape, np.where(followed[:, None], change, np.nan), variances, template)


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
