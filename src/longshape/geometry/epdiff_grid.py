"""Regular grids over one periodic box, and fields moved between them.

A field is a tensor (batch, channels, *shape). Component `i` of a vector field points along array axis `i` and is in
the units of the spacing (mm). Node `j` of an axis lies at `j * spacing`, so grids of any shape share the box's corner.
A map φ is a field of d + 1 channels: the displacement φ(x) − x, then log |Dφ|.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(count * step for count, step in zip(self.shape, self.spacing, strict=True))

    @property
    def cell(self) -> float:
        """Volume of a voxel (area in 2D)."""
        return math.prod(self.spacing)

    def with_shape(self, shape: Sequence[int]) -> "Grid":
        """The same box divided otherwise."""
        if tuple(shape) == self.shape:
            return self
        return Grid(tuple(shape), tuple(length / count for length, count in zip(self.lengths, shape, strict=True)))

    def coarser(self, factor: int) -> "Grid":
        """Voxels of `factor` times the finest spacing; an axis keeps 16 nodes if it has them."""
        step = factor * min(self.spacing)
        counts = (round(length / step) for length in self.lengths)
        return self.with_shape([min(old, max(new, 16)) for old, new in zip(self.shape, counts, strict=True)])

    def nodes(self, like: Tensor) -> Tensor:
        """Positions (1, d, *shape), with the type and device of `like`."""
        return _nodes(self, like.dtype, like.device)


def column(values: Sequence[float], like: Tensor) -> Tensor:
    """One number a component, shaped to broadcast over the vector field `like`."""
    return like.new_tensor(values).view(1, -1, *[1] * (like.ndim - 2))


def resample(field: Tensor, shape: Sequence[int], *, closed: bool = False) -> Tensor:
    """Trigonometric interpolation of a periodic field; `closed` repeats each axis's first node at its end."""
    for axis in reversed(range(2, field.ndim)):  # the last axis is the slowest, so it goes while the field is small
        old, new = field.shape[axis], shape[axis - 2]
        if old != new:
            field = _along(field, _trigonometric(old, new, closed, field.dtype, field.device), axis)
        elif closed:
            field = torch.cat([field, field.narrow(axis, 0, 1)], axis)
    return field


def shrink(image: Tensor, shape: Sequence[int]) -> Tensor:
    """A smoothed image on a coarser grid."""
    for axis, (old, new) in enumerate(zip(image.shape[2:], shape, strict=True), start=2):
        if old != new:
            image = _along(image, _gaussian(old, new, image.dtype, image.device), axis)
    return image


def sample_periodic(table: Tensor, positions: Tensor, grid: Grid) -> Tensor:
    """Linear interpolation at `positions` (batch, d, ...) in a field that `resample(..., closed=True)` gave."""
    wrapped = torch.remainder(positions * column([2 / length for length in grid.lengths], positions), 2) - 1
    table = table.expand(len(positions), *table.shape[1:])
    return grid_sample(table, wrapped.flip(1).movedim(1, -1), align_corners=True, padding_mode="border")


def warp(image: Tensor, mapping: Tensor, grid: Grid) -> Tensor:
    """`image` ∘ φ on `grid`, for a map on any grid of the same box; the image's edge continues outside."""
    displacement = mapping[:, :-1]
    scale = [2 / (step * (count - 1)) for count, step in zip(grid.shape, grid.spacing, strict=True)]
    offsets = resample((displacement * column(scale, displacement)).flip(1), grid.shape)
    positions = offsets + _unit_nodes(grid.shape, image.dtype, image.device)
    image = image.expand(len(positions), *image.shape[1:])
    return grid_sample(image, positions.movedim(1, -1), align_corners=True, padding_mode="border")


def log_jacobian(mapping: Tensor, grid: Grid) -> Tensor:
    """log |Dφ| (batch, 1, *grid.shape)."""
    return resample(mapping[:, -1:], grid.shape)


def pull_covectors(mapping: Tensor, covectors: Tensor, grid: Grid) -> Tensor:
    """(Dφ)ᵀ times a field on the map's grid."""
    displacement, rows = mapping[:, :-1], []
    for axis, length in enumerate(grid.lengths, start=2):
        matrix = _derivative(mapping.shape[axis], length, mapping.dtype, mapping.device)
        rows.append((_along(displacement, matrix, axis) * covectors).sum(1))
    return covectors + torch.stack(rows, 1)


def cell_volumes(mapping: Tensor, grid: Grid) -> Tensor:
    """|Dφ| (batch, *shape) from central differences of the displacement alone: not positive where the map folds."""
    displacement, spacing = mapping[:, :-1].detach(), grid.with_shape(mapping.shape[2:]).spacing
    columns = [(displacement.roll(-1, n) - displacement.roll(1, n)) / (2 * h) for n, h in enumerate(spacing, start=2)]
    for axis, entries in enumerate(columns):
        entries[:, axis] += 1
    if grid.dimension == 2:
        return columns[0][:, 0] * columns[1][:, 1] - columns[0][:, 1] * columns[1][:, 0]
    return (torch.linalg.cross(columns[0], columns[1], dim=1) * columns[2]).sum(1)


def _along(field: Tensor, matrix: Tensor, axis: int) -> Tensor:
    if axis == field.ndim - 1:
        return field @ matrix.T
    before, after = field.shape[:axis], field.shape[axis + 1 :]
    rows = field.reshape(math.prod(before), field.shape[axis], -1)
    return torch.bmm(matrix.expand(len(rows), -1, -1), rows).view(*before, -1, *after)


@lru_cache(maxsize=8)
def _nodes(grid: Grid, dtype: torch.dtype, device: torch.device) -> Tensor:
    axes = [torch.arange(n, dtype=dtype, device=device) * h for n, h in zip(grid.shape, grid.spacing, strict=True)]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"))[None]


@lru_cache(maxsize=2)
def _unit_nodes(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Nodes as `grid_sample` takes them: within [-1, 1], last axis first."""
    axes = [torch.linspace(-1, 1, count, dtype=dtype, device=device) for count in shape]
    return torch.stack(torch.meshgrid(*axes, indexing="ij")[::-1])[None]


@lru_cache(maxsize=128)
def _trigonometric(old: int, new: int, closed: bool, dtype: torch.dtype, device: torch.device) -> Tensor:
    waves = np.arange(-((min(old, new) - 1) // 2), (min(old, new) - 1) // 2 + 1)
    synthesis = np.exp(2j * np.pi * np.outer(np.arange(new + closed) / new, waves))
    analysis = np.exp(-2j * np.pi * np.outer(waves, np.arange(old) / old)) / old
    return torch.tensor((synthesis @ analysis).real, dtype=dtype, device=device)


@lru_cache(maxsize=128)
def _derivative(count: int, length: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    symbol = 2j * np.pi * np.fft.fftfreq(count, length / count)
    matrix = np.fft.ifft(symbol[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real
    return torch.tensor(matrix, dtype=dtype, device=device)


@lru_cache(maxsize=128)
def _gaussian(old: int, new: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    ratio = old / new
    distances = (np.arange(new)[:, None] * ratio - np.arange(old)) / (0.5 * ratio)
    weights = np.exp(-0.5 * distances**2) * (np.abs(distances) < 5)
    return torch.tensor(weights / weights.sum(1, keepdims=True), dtype=dtype, device=device)
