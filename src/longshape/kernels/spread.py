"""A shape as a vector of features whose squared distance is the shape metric, with the adjoint, in float32.

Landmarks are their own features. A current or varifold is spread on a grid with exp(−2d²/σ²): the product of two
such bumps integrates to exp(−d²/σ²), so the Euclidean distance of two grids is the kernel distance of the shapes.
The grid is indexed [channel, x, y, z]; a 2D grid has one node along x.

`grid` is (origin (3,), nodes per axis (3,), nodes per unit length, amplitude, channels (c, 2)). A channel (a, −1) is
component a of the cell's vector τ (a current); (a, b) is τ_a τ_b / |τ| (a varifold). Landmarks have no channels.
"""

import numpy as np

from longshape.kernels.compiler import leaf, part
from longshape.kernels.lanes import NARROW, half_power, load_narrow, ramp_narrow, store, total, zeros_narrow

Buffer = np.ndarray
Grid = tuple[Buffer, Buffer, float, float, Buffer]
Triple = tuple[float, float, float]

SPACING = 0.6  # between nodes, in kernel widths
WINDOW = 6  # nodes that a cell reaches along x and y; along z it is `NARROW`
_DECAY = np.float32(2 * SPACING**2 * np.log2(np.e))
_DERIVATIVE = np.float32(4 * SPACING**2)
_ROOT_TWO = np.float32(np.sqrt(2))


@leaf
def _corner(points: Buffer, index: int) -> Triple:
    index = np.uintp(index)  # type: ignore[assignment]
    if points.shape[1] == 2:
        return np.float32(0), points[index, 0], points[index, 1]  # type: ignore[return-value]
    return points[index, 0], points[index, 1], points[index, 2]


@leaf
def _minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@leaf
def _half_cross(a: Triple, b: Triple) -> Triple:
    half = np.float32(0.5)
    return half * (a[1] * b[2] - a[2] * b[1]), half * (a[2] * b[0] - a[0] * b[2]), half * (a[0] * b[1] - a[1] * b[0])  # type: ignore[return-value]


@leaf
def _place(points: Buffer, cells: Buffer, cell: int, grid: Grid, work: Buffer) -> int:
    """Return the first node that a cell reaches, and fill `work`.

    Its rows: 0 to 2 the weights along each axis, 3 to 5 their derivatives, 6 the vector τ and 1/|τ|, 7 the channels.
    """
    origin, nodes, density, amplitude, channels = grid
    a, b = _corner(points, cells[cell, 0]), _corner(points, cells[cell, 1])
    if cells.shape[1] == 3:
        c = _corner(points, cells[cell, 2])
        vector, share = _half_cross(_minus(b, a), _minus(c, a)), np.float32(1 / 3)
        sums = a[0] + b[0] + c[0], a[1] + b[1] + c[1], a[2] + b[2] + c[2]
    else:
        vector, share, sums = _minus(b, a), np.float32(0.5), (a[0] + b[0], a[1] + b[1], a[2] + b[2])
    first = 0
    for axis in range(3):
        window = NARROW if axis == 2 else min(WINDOW, nodes[axis])
        position = (sums[axis] * share - origin[axis]) * density
        # Integer clamps: whatever the position (even NaN), the window stays inside the grid.
        start = max(
            0, min(int(min(max(position, np.float32(0)), np.float32(1e6))) - window // 2 + 1, nodes[axis] - window)
        )
        offset = ramp_narrow() + (np.float32(start) - position)
        weight = half_power(offset * offset * _DECAY)
        store(work, axis * NARROW, weight)
        store(work, (3 + axis) * NARROW, weight * offset * (_DERIVATIVE * density))
        work[6, axis] = vector[axis]
        first = first * nodes[axis] + start
    if channels[0, 1] >= 0:
        work[6, 3] = np.float32(1) / np.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2 + np.float32(1e-30))
    for channel in range(len(channels)):
        i, j = channels[channel, 0], channels[channel, 1]
        value = amplitude * work[6, i]
        if j >= 0:
            value *= work[6, j] * work[6, 3] * (np.float32(1) if i == j else _ROOT_TWO)
        work[7, channel] = value
    return first


@part
def spread(points: Buffer, cells: Buffer, grid: Grid, features: Buffer) -> None:
    """Add the features of (n, d) points and their cells to `features`."""
    _, nodes, _, _, channels = grid
    if len(channels) == 0:
        for i, value in enumerate(points.flat):
            features[i] += value
        return
    work = np.empty((8, NARROW), np.float32)
    line, plane = nodes[2], nodes[1] * nodes[2]
    for cell in range(len(cells)):
        first = _place(points, cells, cell, grid, work)
        along_z = load_narrow(work, 2 * NARROW)
        along_y = work[1, 0], work[1, 1], work[1, 2], work[1, 3], work[1, 4], work[1, 5]
        for channel in range(len(channels)):
            for x in range(min(WINDOW, nodes[0])):
                start = first + (channel * nodes[0] + x) * plane
                values = along_z * (work[7, channel] * work[0, x])
                for y in range(WINDOW):
                    store(features, start + y * line, load_narrow(features, start + y * line) + values * along_y[y])


@leaf
def _add_corner(gradient: Buffer, index: int, shared: Triple, own: Triple, sign: float) -> None:
    dimension = gradient.shape[1]
    for axis in range(3 - dimension, 3):
        gradient[np.uintp(index), np.uintp(axis - 3 + dimension)] += shared[axis] + np.float32(sign) * own[axis]


@part
def spread_adjoint(points: Buffer, cells: Buffer, grid: Grid, seed: Buffer, gradient: Buffer) -> None:
    """Add to (n, d) `gradient` that of <seed, features> with respect to the points."""
    _, nodes, _, amplitude, channels = grid
    if len(channels) == 0:
        for i in range(points.size):
            gradient.flat[i] += seed[i]
        return
    work, by_vector = np.empty((8, NARROW), np.float32), np.empty(3, np.float32)
    line, plane, share = nodes[2], nodes[1] * nodes[2], np.float32(1 / cells.shape[1])
    for cell in range(len(cells)):
        first = _place(points, cells, cell, grid, work)
        along_z = load_narrow(work, 2 * NARROW)
        by_x = by_y = by_z = zeros_narrow()
        by_vector[0] = by_vector[1] = by_vector[2] = by_length = np.float32(0)
        for channel in range(len(channels)):
            plain = slope_x = slope_y = zeros_narrow()
            for x in range(min(WINDOW, nodes[0])):
                start = first + (channel * nodes[0] + x) * plane
                row = row_slope = zeros_narrow()
                for y in range(WINDOW):
                    values = load_narrow(seed, start + y * line)
                    row, row_slope = row + values * work[1, y], row_slope + values * work[4, y]
                plain += row * work[0, x]
                slope_x += row * work[3, x]
                slope_y += row_slope * work[0, x]
            value, by_value = work[7, channel], total(plain * along_z)
            by_x, by_y, by_z = by_x + slope_x * value, by_y + slope_y * value, by_z + plain * value
            i, j = channels[channel, 0], channels[channel, 1]
            if j < 0:
                by_vector[i] += by_value * amplitude
            else:
                factor = by_value * amplitude * work[6, 3] * (np.float32(1) if i == j else _ROOT_TWO)
                by_vector[i] += factor * work[6, j]
                by_vector[j] += factor * work[6, i]
                by_length += by_value * value * work[6, 3]
        if channels[0, 1] >= 0:
            for axis in range(3):
                by_vector[axis] -= by_length * (work[6, axis] * work[6, 3])
        by_z *= load_narrow(work, 5 * NARROW)
        shared = share * total(by_x * along_z), share * total(by_y * along_z), share * total(by_z)
        pull = by_vector[0], by_vector[1], by_vector[2]
        if cells.shape[1] == 2:
            _add_corner(gradient, cells[cell, 0], shared, pull, -1.0)
            _add_corner(gradient, cells[cell, 1], shared, pull, 1.0)
        else:
            for corner in range(3):
                after, before = cells[cell, (corner + 1) % 3], cells[cell, (corner + 2) % 3]
                opposite = _minus(_corner(points, after), _corner(points, before))
                _add_corner(gradient, cells[cell, corner], shared, _half_cross(opposite, pull), 1.0)
