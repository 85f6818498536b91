"""Subjects' own yearly change of shape: one number each, and their mean on a group's template."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Shape
from longshape.geometry.moments import is_solid, vertex_normals
from longshape.hgm.surfaces.hierarchy import MeshGeodesic, regress_shapes
from longshape.models.dataset import Dataset
from longshape.models.observations import Observations
from longshape.stats.lines import follow_up_weights, own_line

# The hierarchy's regressions have a strong prior, since the group extrapolates them. It would shrink a mean of rates,
# which is taken over follow-ups and averages noise away. So these regressions take the noise to be this much smaller.
NOISE_DIMENSION = 256


@dataclass(frozen=True)
class OwnChange:
    """A subject's geodesic, which holds for `years`, and the change of its size in % a year (NaN at one age)."""

    geodesic: MeshGeodesic
    years: float
    age_spread: float
    percent: float


def log_size(shape: Shape) -> float:
    """The log of the volume (area in 2D); for landmarks and open shapes, of the radius cubed (squared in 2D)."""
    if is_solid(shape):
        return float(np.log(abs(shape.volume)))
    return float(shape.dimension / 2 * np.log(shape.points.var(0).sum()))


def percent_between(geodesic: MeshGeodesic, start: float, end: float) -> float:
    """The change of size between two ages, in % a year."""
    return 100 * (log_size(geodesic.at(end).shape) - log_size(geodesic.at(start).shape)) / (end - start)


def own_change(cohort: Observations, subject: int, controls: Array) -> OwnChange:
    geodesic, data = regress_shapes(cohort, subject, controls, NOISE_DIMENSION), cohort.data
    years = float(data.follow_up[subject])
    percent = percent_between(geodesic, geodesic.age, geodesic.age + years) if years else np.nan
    return OwnChange(geodesic, years, float(data.age_spreads[subject]), percent)


def measured_change(data: Dataset, subject: int) -> float:
    """The same percentage from a straight line through the visits' log sizes, with no deformation."""
    rows = slice(*data.bounds[subject : subject + 2])
    return 100 * own_line(data.ages[rows], [log_size(shape) for shape in data.shapes[rows]]).known_slopes.item()


def change_map(template: Shape, matched: Array, changes: Sequence[OwnChange]) -> dict[str, Array]:
    """The mean yearly displacement `own_velocity` (n, d) at the template's points, and its part `own_outward` (n,).

    `matched` (subjects, n, d) are those points on each subject's first shape. Landmarks have no outward direction.
    """
    followed = [(template.moved_to(points), own) for points, own in zip(matched, changes, strict=True) if own.years]
    if not followed:
        return {}
    velocities = []
    for shape, own in followed:
        geodesic = own.geodesic
        carried = MeshGeodesic(shape, geodesic.controls, geodesic.momenta, geodesic.age, geodesic.width)
        velocities.append((carried.at(geodesic.age + own.years).shape.points - shape.points) / own.years)
    fields = {"own_velocity": velocities}
    if template.cells.size and template.cells.shape[1] == template.dimension:
        pairs = zip(followed, velocities, strict=True)
        fields["own_outward"] = [(vertex_normals(shape) * velocity).sum(1) for (shape, _), velocity in pairs]
    weights = follow_up_weights([own.age_spread for _, own in followed])
    return {name: np.average(values, axis=0, weights=weights) for name, values in fields.items()}
