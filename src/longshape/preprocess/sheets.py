"""Open sheets and curves have no inside, so they take their side from the reference shape."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from longshape.core.shapes import Shape
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import Extracted

ALIKE = 0.25  # radii between two sheets that lie in about the same pose
CLEARLY = 0.7  # the share to which the other side must cut the misfit


def facing(found: Extracted, reference: Shape, alignment: Mapping[str, Any]) -> Extracted:
    """Turn an open shape over if it faces away from an open reference: as currents, the two would cancel.

    Its pose decides where that is like the reference's. Where poses are searched for, a much better fit wins.
    """
    shape = found.shape
    if found.closed or np.array_equal(shape.cells, reference.cells) or topology.is_closed(reference):
        return found
    turned = Shape(shape.points, shape.cells[:, ::-1])
    if alignment["correspondence"]:
        placed = topology.transformed(shape, rigid.fit(shape, reference, corresponding=True))
        best = turned if _compare(placed, reference)[1] < 0 else shape
    else:
        gap, agreement = _compare(shape, reference)
        alike = gap < ALIKE and abs(agreement) > 0.5
        best, other = (turned, shape) if alike and agreement < 0 else (shape, turned)
        searched = not alike or (alignment["to_reference"] and alignment["affine"] == "none")
        if searched and _least_misfit(other, reference) < CLEARLY * _least_misfit(best, reference):
            best = other
    return found if best is shape else replace(found, shape=best, repairs=(*found.repairs, "turned over"))


def _compare(shape: Shape, reference: Shape) -> tuple[float, float]:
    """With the centres together: the mean gap in radii, and the mean cosine between the nearest normals."""
    from scipy.spatial import KDTree

    ours, theirs = rigid.Surface.of(shape), rigid.Surface.of(reference)
    gaps, nearest = KDTree(theirs.points - theirs.centre).query(ours.points - ours.centre)
    cosines = (ours.normals * theirs.normals[nearest]).sum(1)
    return float(ours.weights @ gaps) / theirs.radius, float(ours.weights @ cosines)


def _least_misfit(shape: Shape, reference: Shape) -> float:
    gap, agreement = _compare(topology.transformed(shape, rigid.fit(shape, reference, search=True)), reference)
    return gap + 1 - agreement
