"""The exponential map of control points, momenta and carried points, with its adjoint, in float32.

A *state* is a flat array of nine rows: x, y and z of the control points, of the momenta, then of the carried points.
Rows are padded with zeros to a multiple of 16; 2D data leave x at zero. Lengths are scaled so that the kernel is
2^−d². `sizes` is (control points, their padded count, the padded count of carried points).
"""

import numpy as np

from longshape.kernels.compiler import part
from longshape.kernels.lanes import WIDE, half_power, load_wide, store, total, zeros_wide

Buffer = np.ndarray
Sizes = tuple[int, int, int]
Triple = tuple[float, float, float]
SLOPE = np.float32(2 * np.log(2))  # −∇k = SLOPE · k · (x − c)


@part
def _load(state: Buffer, start: int, row: int) -> Triple:
    return load_wide(state, start), load_wide(state, start + row), load_wide(state, start + 2 * row)


@part
def _store(state: Buffer, start: int, row: int, x: float, y: float, z: float) -> None:
    store(state, start, x)
    store(state, start + row, y)
    store(state, start + 2 * row, z)


@part
def _pick(state: Buffer, start: int, row: int) -> Triple:
    return state[np.uintp(start)], state[np.uintp(start + row)], state[np.uintp(start + 2 * row)]


@part
def point_velocity(state: Buffer, sizes: Sizes, out: Buffer) -> None:
    """Write the velocity of the carried points."""
    count, row, points = sizes
    for i in range(6 * row, 6 * row + points, WIDE):
        x, y, z = _load(state, i, points)
        vx = vy = vz = zeros_wide()
        for j in range(count):
            cx, cy, cz = _pick(state, j, row)
            mx, my, mz = _pick(state, 3 * row + j, row)
            dx, dy, dz = x - cx, y - cy, z - cz
            k = half_power(dx * dx + dy * dy + dz * dz)
            vx, vy, vz = vx + k * mx, vy + k * my, vz + k * mz
        _store(out, i, points, vx, vy, vz)


@part
def _control_slope(state: Buffer, sizes: Sizes, out: Buffer) -> None:
    """Write Hamilton's equations for the control points and momenta."""
    count, row, _ = sizes
    for i in range(0, row, WIDE):
        x, y, z = _load(state, i, row)
        px, py, pz = _load(state, 3 * row + i, row)
        vx = vy = vz = fx = fy = fz = zeros_wide()
        for j in range(count):
            cx, cy, cz = _pick(state, j, row)
            mx, my, mz = _pick(state, 3 * row + j, row)
            dx, dy, dz = x - cx, y - cy, z - cz
            k = half_power(dx * dx + dy * dy + dz * dz)
            vx, vy, vz = vx + k * mx, vy + k * my, vz + k * mz
            push = k * (px * mx + py * my + pz * mz)
            fx, fy, fz = fx + push * dx, fy + push * dy, fz + push * dz
        _store(out, i, row, vx, vy, vz)
        _store(out, 3 * row + i, row, fx * SLOPE, fy * SLOPE, fz * SLOPE)


@part
def point_velocity_adjoint(state: Buffer, sizes: Sizes, seed: Buffer, out: Buffer) -> None:
    """Add to `out` the gradient, with respect to the state, of <seed, velocity of the carried points>."""
    count, row, points = sizes
    for j in range(count):
        cx, cy, cz = _pick(state, j, row)
        mx, my, mz = _pick(state, 3 * row + j, row)
        mx, my, mz = mx * SLOPE, my * SLOPE, mz * SLOPE
        gx = gy = gz = hx = hy = hz = zeros_wide()
        for i in range(6 * row, 6 * row + points, WIDE):
            x, y, z = _load(state, i, points)
            ax, ay, az = _load(seed, i, points)
            dx, dy, dz = x - cx, y - cy, z - cz
            k = half_power(dx * dx + dy * dy + dz * dz)
            hx, hy, hz = hx + k * ax, hy + k * ay, hz + k * az
            pull = k * (ax * mx + ay * my + az * mz)
            gx, gy, gz = gx + pull * dx, gy + pull * dy, gz + pull * dz
            ox, oy, oz = _load(out, i, points)
            _store(out, i, points, ox - pull * dx, oy - pull * dy, oz - pull * dz)
        for axis, value in enumerate((total(gx), total(gy), total(gz), total(hx), total(hy), total(hz))):
            out[axis * row + j] += value


@part
def _control_slope_adjoint(state: Buffer, sizes: Sizes, seed: Buffer, out: Buffer) -> None:
    """Write the gradient of <seed, Hamilton's equations>; a and b are the seeds of positions and momenta."""
    count, row, _ = sizes
    for i in range(0, row, WIDE):
        x, y, z = _load(state, i, row)
        px, py, pz = _load(state, 3 * row + i, row)
        ax, ay, az = _load(seed, i, row)
        bx, by, bz = _load(seed, 3 * row + i, row)
        gx = gy = gz = hx = hy = hz = zeros_wide()
        for j in range(count):
            cx, cy, cz = _pick(state, j, row)
            mx, my, mz = _pick(state, 3 * row + j, row)
            ajx, ajy, ajz = _pick(seed, j, row)
            bjx, bjy, bjz = _pick(seed, 3 * row + j, row)
            dx, dy, dz = x - cx, y - cy, z - cz
            ex, ey, ez = bx - bjx, by - bjy, bz - bjz
            k = half_power(dx * dx + dy * dy + dz * dz)
            along = (ex * dx + ey * dy + ez * dz) * SLOPE
            pair = px * mx + py * my + pz * mz
            radial = ax * mx + ay * my + az * mz + px * ajx + py * ajy + pz * ajz + pair * along
            hx, hy, hz = hx + k * (along * mx + ajx), hy + k * (along * my + ajy), hz + k * (along * mz + ajz)
            gx += k * (pair * ex - radial * dx)
            gy += k * (pair * ey - radial * dy)
            gz += k * (pair * ez - radial * dz)
        _store(out, i, row, gx * SLOPE, gy * SLOPE, gz * SLOPE)
        _store(out, 3 * row + i, row, hx, hy, hz)


@part
def combine(out: Buffer, first: Buffer, first_weight: float, second: Buffer, second_weight: float) -> None:
    """Write a weighted sum of two padded arrays; `out` may be either."""
    for i in range(0, out.size, WIDE):
        store(out, i, load_wide(first, i) * first_weight + load_wide(second, i) * second_weight)


@part
def clear(out: Buffer) -> None:
    for i in range(0, out.size, WIDE):
        store(out, i, zeros_wide())


@part
def exponential(tape: Buffer, sizes: Sizes, slope: Buffer) -> None:
    """Integrate `tape[0]` over unit time by RK4 into `tape[-1]`; the (4·steps + 1) rows keep every stage."""
    steps = len(tape) // 4
    for first in range(0, 4 * steps, 4):
        start, end = tape[first], tape[first + 4]
        for stage in range(4):
            _control_slope(tape[first + stage], sizes, slope)
            point_velocity(tape[first + stage], sizes, slope)
            combine(end, end if stage else start, 1.0, slope, (1 / 3 if 0 < stage < 3 else 1 / 6) / steps)
            if stage < 3:
                combine(tape[first + stage + 1], start, 1.0, slope, (1.0 if stage == 2 else 0.5) / steps)


@part
def exponential_adjoint(tape: Buffer, sizes: Sizes, gradient: Buffer, scratch: Buffer) -> None:
    """Turn the gradient with respect to `tape[-1]` into that with respect to `tape[0]`; `scratch` is three states."""
    steps = len(tape) // 4
    at_end, seed, pulled = scratch[0], scratch[1], scratch[2]
    for first in range(4 * steps - 4, -1, -4):
        combine(at_end, gradient, 1.0, gradient, 0.0)
        clear(pulled)
        for stage in range(3, -1, -1):
            weight = (1 / 3 if 0 < stage < 3 else 1 / 6) / steps
            combine(seed, at_end, weight, pulled, (1.0 if stage == 2 else 0.5) / steps)
            clear(pulled)
            _control_slope_adjoint(tape[first + stage], sizes, seed, pulled)
            point_velocity_adjoint(tape[first + stage], sizes, seed, pulled)
            combine(gradient, gradient, 1.0, pulled, 1.0)


@part
def pack(values: Buffer, scale: float, state: Buffer, start: int, row: int) -> None:
    """Write (count, d) `values` times `scale` into the three rows that begin at `start`."""
    count, dimension = values.shape
    for axis in range(dimension):
        for i in range(count):
            state[np.uintp(start + (3 - dimension + axis) * row + i)] = values[i, axis] * scale


@part
def unpack(state: Buffer, start: int, row: int, scale: float, values: Buffer) -> None:
    """The reverse of `pack`."""
    count, dimension = values.shape
    for axis in range(dimension):
        for i in range(count):
            values[i, axis] = state[np.uintp(start + (3 - dimension + axis) * row + i)] * scale
