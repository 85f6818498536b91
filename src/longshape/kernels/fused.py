"""The CPU kernels that Python calls. They release the interpreter lock, so threads run them side by side.

Arrays are C-contiguous float32: `points` (v, n, d), `controls` and `momenta` (v, p, d), a row a visit. `scale` turns
lengths into the units of `flow`.
"""

import numpy as np

from longshape.kernels import flow
from longshape.kernels.compiler import kernel, part
from longshape.kernels.flow import Buffer, Sizes, clear, combine, pack, unpack
from longshape.kernels.lanes import NARROW, WIDE, load_narrow, load_wide, store, total, zeros_wide
from longshape.kernels.spread import Grid, spread, spread_adjoint

Batch = tuple[Buffer, Buffer, Buffer]


def flow_scale(width: float) -> float:
    """The factor on lengths that turns exp(−d²/width²) into 2^−d²."""
    return float(np.sqrt(np.log2(np.e)) / width)


@part
def _sizes(batch: Batch) -> tuple[Sizes, int]:
    count = batch[1].shape[1]
    row, points = -(-count // WIDE) * WIDE, -(-batch[0].shape[1] // WIDE) * WIDE
    return (count, row, points), 6 * row + 3 * points


@part
def _zeros(rows: int, length: int) -> Buffer:
    """A (rows, length) array that starts on a cache line; `length` is a multiple of 16."""
    raw = np.zeros(rows * length + WIDE, np.float32)
    skip = -np.intp(raw.ctypes.data) % 64 // 4
    return raw[skip : skip + rows * length].reshape(rows, length)


@part
def _pack_visit(batch: Batch, visit: int, scale: float, sizes: Sizes, state: Buffer) -> None:
    _, row, points = sizes
    pack(batch[0][visit], scale, state, 6 * row, points)
    pack(batch[1][visit], scale, state, 0, row)
    pack(batch[2][visit], scale, state, 3 * row, row)


@part
def _unpack_visit(state: Buffer, sizes: Sizes, scale: float, batch: Batch, visit: int) -> None:
    _, row, points = sizes
    unpack(state, 6 * row, points, scale, batch[0][visit])
    unpack(state, 0, row, scale, batch[1][visit])
    unpack(state, 3 * row, row, scale, batch[2][visit])


@kernel
def velocity(batch: Batch, scale: float, out: Buffer) -> None:
    """Write the (n, d) velocity of the points of the first visit."""
    sizes, length = _sizes(batch)
    states = _zeros(2, length)
    _pack_visit(batch, 0, scale, sizes, states[0])
    flow.point_velocity(states[0], sizes, states[1])
    unpack(states[1], 6 * sizes[1], sizes[2], 1 / scale, out)


@kernel
def velocity_adjoint(batch: Batch, scale: float, seed: Buffer, out: Batch) -> None:
    """Write the gradient of <seed, velocity> for the first visit."""
    sizes, length = _sizes(batch)
    states = _zeros(3, length)
    _pack_visit(batch, 0, scale, sizes, states[0])
    pack(seed, 1 / scale, states[1], 6 * sizes[1], sizes[2])
    flow.point_velocity_adjoint(states[0], sizes, states[1], states[2])
    _unpack_visit(states[2], sizes, scale, out, 0)


@kernel
def exponential(batch: Batch, scale: float, steps: int, out: Batch) -> None:
    """Write the points, control points and momenta after unit time."""
    sizes, length = _sizes(batch)
    tape, slope = _zeros(4 * steps + 1, length), _zeros(1, length)[0]
    for visit in range(len(batch[0])):
        _pack_visit(batch, visit, scale, sizes, tape[0])
        flow.exponential(tape, sizes, slope)
        _unpack_visit(tape[-1], sizes, 1 / scale, out, visit)


@kernel
def embed(points: Buffer, cells: Buffer, grid: Grid, features: Buffer) -> None:
    """Add each visit's features to its row of `features`."""
    for visit in range(len(points)):
        spread(points[visit], cells, grid, features[visit])


@part
def _squared_norm(values: Buffer) -> float:
    sums = zeros_wide()
    for i in range(0, values.size, WIDE):
        lanes = load_wide(values, i)
        sums += lanes * lanes
    return total(sums)


@kernel
def misfit(
    batch: Batch,
    scale: float,
    steps: int,
    cells: Buffer,
    grid: Grid,
    length: int,
    targets: tuple[Buffer, Buffer, Buffer],
    visits: Buffer,
    bounds: Buffer,
    weights: Buffer,
    squares: Buffer,
    gradients: Batch,
) -> None:
    """Shoot, compare with the targets and, unless `gradients` are empty, differentiate: one subject at a time.

    Subject s owns the rows `bounds[s]:bounds[s + 1]`, and row i is compared with target `visits[i]`. `targets` holds
    blocks of 8 features: (first block of each target, where each block starts, their values). `squares[s]` receives
    Σ|r − mean r|² and |mean r|² of the residuals r; the gradient is that of `weights[s] · squares[s] / 2`.
    """
    sizes, state_length = _sizes(batch)
    first_blocks, starts, blocks = targets
    most, rows = np.max(bounds[1:] - bounds[:-1]), 4 * steps + 1
    tapes, scratch = _zeros(most * rows, state_length), _zeros(4, state_length)
    residuals = _zeros(most + 1, length)
    mean, gradient = residuals[most], scratch[3]
    shapes = np.empty((most + 1, batch[0].shape[1], batch[0].shape[2]), np.float32)
    for subject in range(len(bounds) - 1):
        first, count = bounds[subject], bounds[subject + 1] - bounds[subject]
        clear(mean)
        for j in range(count):
            tape, residual = tapes[j * rows : (j + 1) * rows], residuals[j]
            _pack_visit(batch, first + j, scale, sizes, tape[0])
            flow.exponential(tape, sizes, scratch[0])
            unpack(tape[-1], 6 * sizes[1], sizes[2], 1 / scale, shapes[j])
            clear(residual)
            spread(shapes[j], cells, grid, residual)
            for block in range(first_blocks[visits[first + j]], first_blocks[visits[first + j] + 1]):
                start = starts[block]
                store(residual, start, load_narrow(residual, start) - load_narrow(blocks, block * NARROW))
            combine(mean, mean, 1.0, residual, 1 / count)
        squares[subject, 0], squares[subject, 1] = 0.0, _squared_norm(mean)
        for j in range(count):
            residual = residuals[j]
            combine(residual, residual, 1.0, mean, -1.0)
            squares[subject, 0] += _squared_norm(residual)
            if len(gradients[0]) == 0:
                continue
            combine(residual, residual, weights[subject, 0], mean, weights[subject, 1] / count)
            shapes[most].fill(0)
            spread_adjoint(shapes[j], cells, grid, residual, shapes[most])
            clear(gradient)
            pack(shapes[most], 1 / scale, gradient, 6 * sizes[1], sizes[2])
            flow.exponential_adjoint(tapes[j * rows : (j + 1) * rows], sizes, gradient, scratch)
            _unpack_visit(gradient, sizes, scale, gradients, first + j)
