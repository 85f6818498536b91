"""The vector space in which shapes are compared, and observed shapes embedded in it."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.kernels import fused
from longshape.kernels.lanes import NARROW, padded
from longshape.kernels.spread import SPACING, Grid

METRICS = ("landmark", "current", "varifold")
MOST_FEATURES = 2**23
_MARGIN = 4  # nodes around the shapes


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """Features whose squared Euclidean distance is the shape metric's (to about 1e-3, on a grid).

    Kernels work in float32 on coordinates relative to `centre` (d,). `grid` is described in `kernels.spread`.
    """

    centre: Array
    grid: Grid
    length: int

    @classmethod
    def around(cls, shapes: Sequence[Shape], metric: str, width: float) -> Self:
        """A space that holds the shapes. Nodes lie on one global lattice, so distances do not depend on the box."""
        dimension, spacing = shapes[0].dimension, SPACING * width
        low = np.min([shape.points.min(0) for shape in shapes], axis=0)
        high = np.max([shape.points.max(0) for shape in shapes], axis=0)
        origin, nodes, axes = np.zeros(3, np.float32), np.ones(3, np.int64), range(3 - dimension, 3)
        if metric == "landmark":
            grid = (origin, nodes, np.float32(1), np.float32(1), np.zeros((0, 2), np.int64))
            return cls((low + high) / 2, grid, padded(shapes[0].points.size))  # type: ignore[arg-type]
        first = np.floor(low / spacing) - _MARGIN
        counts = np.ceil(high / spacing) + _MARGIN + 1 - first
        pairs = itertools.combinations_with_replacement(axes, 2)
        channels = np.array([(axis, -1) for axis in axes] if metric == "current" else list(pairs))
        if counts.prod() * len(channels) > MOST_FEATURES:
            raise InputError(
                f"the metric width {width:g} is too small for shapes that spread over {(high - low).max():g}",
                "Align the shapes, or give a larger metric width",
            )
        middle = first + counts // 2
        origin[3 - dimension :], nodes[3 - dimension :] = (first - middle) * spacing, counts
        amplitude = (2 * SPACING / np.sqrt(np.pi)) ** (dimension / 2)
        grid = (origin, nodes, np.float32(1 / spacing), np.float32(amplitude), channels)
        return cls(middle * spacing, grid, padded(int(nodes.prod()) * len(channels)))  # type: ignore[arg-type]

    def local(self, points: Array) -> Array:
        """Points (..., d) as the kernels take them."""
        return np.ascontiguousarray(points - self.centre, dtype=np.float32)

    def embed(self, points: Array, cells: Indices) -> Array:
        """Features (v, length) of shapes (v, n, d) that share `cells`."""
        features = np.zeros((len(points), self.length), np.float32)
        fused.embed(self.local(points), kernel_cells(cells), self.grid, features)
        return features


def kernel_cells(cells: Indices) -> Indices:
    return np.array(cells, dtype=np.int64, order="C")


@dataclass(frozen=True, eq=False)
class Targets:
    """Observed shapes, embedded once. Most of a grid is empty, so only blocks of 8 features that are not are kept."""

    first_blocks: Indices
    starts: Indices
    blocks: Array
    length: int

    @classmethod
    def of(cls, shapes: Iterable[Shape], space: FeatureSpace) -> Self:
        starts, blocks = [], []
        for shape in shapes:
            features = space.embed(shape.points[None], shape.cells).reshape(-1, NARROW)
            kept = np.flatnonzero(features.any(1))
            starts.append((kept * NARROW).astype(np.int32))
            blocks.append(features[kept])
        return cls(np.cumsum([0, *map(len, starts)]), np.concatenate(starts), np.concatenate(blocks), space.length)

    def dense(self, visits: Indices) -> Array:
        """Features (v, length) of some targets."""
        features = np.zeros((len(visits), self.length // NARROW, NARROW), np.float32)
        for row, visit in zip(features, visits, strict=True):
            own = slice(self.first_blocks[visit], self.first_blocks[visit + 1])
            row[self.starts[own] // NARROW] = self.blocks[own]
        return features.reshape(len(visits), -1)


def nominal_dimension(template: Shape, metric: str, width: float) -> int:
    """The papers' dimension |E| of the noise: coordinates, or d times the kernel-sized boxes around the template."""
    if metric == "landmark":
        return template.points.size
    return int(template.dimension * np.floor(np.ptp(template.points, axis=0) / width + 1).prod())
