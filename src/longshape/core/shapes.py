"""Meshes, outlines and landmark sets."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats
Indices = NDArray[Any]  # of integers


@dataclass(frozen=True, eq=False)
class Shape:
    """A triangle mesh in 3D, an outline of segments in 2D, or bare landmarks.

    Attributes
    ----------
    points : (n, d) coordinates in the data's units (mm, RAS, for brains); d is 2 or 3.
    cells : (m, 3) triangles or (m, 2) segments, as rows of `points`; (0, d) for landmarks.
    """

    points: Array
    cells: Indices

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def volume(self) -> float:
        """Signed enclosed volume (area in 2D), positive when facing outward (anticlockwise); NaN for landmarks."""
        return float(enclosed_volume(self.points, self.cells))

    def moved_to(self, points: Array) -> Self:
        """The same cells on other points."""
        return type(self)(np.asarray(points, dtype=float), self.cells)


def enclosed_volume(points: Array, cells: Indices) -> Array:
    """Signed volumes (...,) of shapes (..., n, d) that share `cells`; NaN where the cells bound nothing."""
    dimension = points.shape[-1]
    if len(cells) == 0 or cells.shape[1] != dimension:
        return np.full(points.shape[:-2], np.nan)
    corners = (points - points.mean(-2, keepdims=True))[..., cells, :]
    if dimension == 2:
        return (corners[..., 0, 0] * corners[..., 1, 1] - corners[..., 0, 1] * corners[..., 1, 0]).sum(-1) / 2
    return (np.cross(corners[..., 0, :], corners[..., 1, :]) * corners[..., 2, :]).sum((-2, -1)) / 6
