"""Names of places on a surface, from geometric rules. They are no histological subfields."""

from typing import NamedTuple

import numpy as np

from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.core.shapes import Array, Shape


class Rule(NamedTuple):
    """`parts` from front to back, with each one's share of the length: along y, or along the `long_axis`."""

    parts: dict[str, float]
    long_axis: bool = False


_HALVES = Rule({"anterior": 1 / 2, "posterior": 1 / 2})
_THIRDS = Rule({"anterior": 1 / 3, "middle": 1 / 3, "posterior": 1 / 3})
RULES = {
    "hippocampus": Rule({"head": 0.35, "body": 0.45, "tail": 0.2}, long_axis=True),  # Hackert et al. 2002
    "amygdala": _HALVES,
    "accumbens": _HALVES,
    "caudate": Rule({"head": 0.4, "body": 0.4, "tail": 0.2}),
    "putamen": _THIRDS,
    "pallidum": _HALVES,
    "thalamus": _THIRDS,
    "lateral_ventricle": Rule({"frontal_horn": 0.3, "body": 0.35, "atrium": 0.35}),
}
_SLAB = 0.05  # of the length: the sd of the weights that find the centre line


def _along(shape: Shape, long_axis: bool) -> Array:
    """Each vertex's place (n,), from 0 at the front (the positive end) to 1 at the back."""
    direction = np.eye(shape.dimension)[1]
    if long_axis:
        direction = np.linalg.eigh(np.cov(shape.points.T, aweights=vertex_areas(shape)))[1][:, -1]
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
    places = shape.points @ direction
    return (places.max() - places) / np.ptp(places)


def _parts(along: Array, parts: dict[str, float]) -> list[str]:
    return [list(parts)[part] for part in np.searchsorted(np.cumsum(list(parts.values()))[:-1], along)]


def standard_parcels(shape: Shape, rule: Rule) -> list[str]:
    """Each vertex's part, and whether it is `medial` or `lateral` of its cross-section's centre; `shape` is in MNI."""
    along, outward = _along(shape, rule.long_axis), np.abs(shape.points[:, 0])
    weights = vertex_areas(shape) * np.exp(-0.5 * ((along[:, None] - along) / _SLAB) ** 2)
    sides = np.where(outward > weights @ outward / weights.sum(1), "lateral", "medial")
    return [f"{side}_{part}" for side, part in zip(sides, _parts(along, rule.parts), strict=True)]


def own_parcels(shape: Shape) -> list[str]:
    """Thirds of the long axis, for a shape whose anatomy is not known."""
    return _parts(_along(shape, True), dict.fromkeys(("first_third", "middle_third", "last_third"), 1 / 3))
