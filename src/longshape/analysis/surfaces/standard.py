"""The surface on which a structure is measured: the package's standard one, or else the study's reference shape.

A standard surface has the same vertices in every study, in RAS mm of MNI305, and vertex j on the right mirrors vertex j
on the left. `tools/standard_surfaces.py` makes them.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.carrying import similarity
from longshape.analysis.surfaces.geometry import has_normals
from longshape.analysis.surfaces.names import standard_name
from longshape.analysis.surfaces.parcels import RULES, own_parcels, standard_parcels
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape
from longshape.preprocess import rigid, topology

FOLDER = Path(__file__).with_name("shipped")
MIRROR = np.diag([-1.0, 1, 1, 1])
_LARGEST_RATIO = 2  # of radii, and
_FARTHEST = 0.2  # the distance in radii, past which shapes are not taken for the structure that they are named after


@dataclass(frozen=True, eq=False)
class Surface:
    """A `shape` whose vertices have `parcels`, and perhaps names from a user's `atlas`.

    `own` says why it is the study's own, and is empty for a standard one.
    """

    name: str
    shape: Shape
    parcels: list[str]
    own: str = ""
    atlas: list[str] = field(default_factory=list)

    @property
    def mirrored(self) -> bool:
        """Whether this is the mirror image of a left surface."""
        return not self.own and self.name.startswith("right_")

    @property
    def unit(self) -> str:
        return "mm" if self.shape.dimension == 3 else "units"

    @property
    def places(self) -> pd.DataFrame:
        """A row a `vertex`, with its `parcel` and any name in the `atlas`."""
        table = pd.DataFrame({"vertex": range(len(self.parcels)), "parcel": self.parcels})
        return table.assign(atlas=self.atlas) if self.atlas else table

    @property
    def usual_smoothing(self) -> float:
        """A full width at half maximum: a third of the radius, which is 5 mm for a hippocampus."""
        return float(f"{rigid.centre_and_radius(self.shape)[1] / 3:.2g}")


def standard_surface(structure: str) -> Surface:
    """The standard surface of a structure such as `left_hippocampus`."""
    if (name := standard_name(structure)) is None:
        raise InputError(f"`{structure}` has no standard surface", f"There is one for each side of: {', '.join(RULES)}")
    side, _, part = name.partition("_")
    left = read_shape(FOLDER / f"left_{part}.surf.gii")
    shape = left if side == "left" else topology.transformed(left, MIRROR)
    return Surface(name, shape, standard_parcels(left, RULES[part]))


def facing_outward(shape: Shape) -> Shape:
    return Shape(shape.points, shape.cells[:, ::-1]) if shape.volume < 0 and topology.is_closed(shape) else shape


def study_surface(structure: str, reference: Shape) -> Surface | None:
    """The surface for a study whose shapes are aligned to `reference`; None for landmarks, which have no outside."""
    if not has_normals(reference):
        return None
    reference, reason = facing_outward(reference), "there is no standard surface of that name"
    if standard_name(structure):
        standard, reason = standard_surface(structure), "its shapes do not resemble the standard surface"
        if reference.dimension == 3 and topology.is_closed(reference):
            radius, size = (rigid.centre_and_radius(shape)[1] for shape in (standard.shape, reference))
            posed = topology.transformed(reference, similarity(reference, standard.shape, search=True))
            alike = rigid.distance(posed, standard.shape) < _FARTHEST * radius
            if alike and max(radius / size, size / radius) < _LARGEST_RATIO:
                return standard
    return Surface(structure, reference, own_parcels(reference), reason)
