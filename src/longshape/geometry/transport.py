"""The equations of a geodesic that carries points and parallel-transports covectors, with their adjoint.

Transport of w along (c, m) solves dw/dt = −½ ∇c(mᵀKw) + ½ K⁻¹[(∂_{Kw}K) m − (∂_{Km}K) w]. For w = m this is the
geodesic equation, so the driving momenta are simply one of the covectors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from longshape.core.shapes import Array
from longshape.geometry.backends import Batch, single_precision
from longshape.geometry.control_points import gaussian, kernel_adjoint, outer_sum, weighted_differences
from longshape.kernels import fused

_RIDGE = 1e-9


@dataclass(frozen=True)
class StateLayout:
    """A flat state holds points (n, d), control points (p, d), then covectors (r, p, d)."""

    points: int
    controls: int
    dimension: int

    def split(self, state: Array) -> tuple[Array, Array, Array]:
        """Views of the parts of states (..., size)."""
        rows = state.reshape(*state.shape[:-1], -1, self.dimension)
        points, rest = rows[..., : self.points, :], rows[..., self.points :, :]
        rest = rest.reshape(*state.shape[:-1], -1, self.controls, self.dimension)
        return points, rest[..., 0, :, :], rest[..., 1:, :, :]

    @staticmethod
    def join(points: Array, controls: Array, covectors: Array) -> Array:
        return np.concatenate([points.ravel(), controls.ravel(), covectors.ravel()], dtype=float)


class Slope:
    """The time derivative `value` of a flat state whose covector number `drive` moves it."""

    def __init__(self, state: Array, layout: StateLayout, drive: int, width: float) -> None:
        points, controls, covectors = layout.split(state)
        centre, momenta = controls.mean(0), covectors[drive]
        self._layout, self._drive, self._width, self._covectors = layout, drive, width, covectors
        self._batch = single_precision(Batch(points[None], controls[None], momenta[None]), centre)
        self._controls = controls - centre
        self._kernel = gaussian(controls, controls, width)
        self._factor, failed = lapack.dpotrf(self._kernel + _RIDGE * np.eye(len(controls)))
        if failed or not np.isfinite(state).all():
            raise FloatingPointError("the geodesic diverges")
        self._velocities = self._kernel @ covectors
        rates, (stretch, pairs) = -2 / width**2 * self._kernel, self._pair_terms()
        changes = rates * stretch
        self._twist = self._solve(changes @ momenta - changes[drive] @ covectors)
        point_velocity = np.empty(points.shape, np.float32)
        fused.velocity(self._batch, fused.flow_scale(width), point_velocity)
        turning = (self._twist - weighted_differences(rates * pairs, self._controls)) / 2
        self.value = layout.join(point_velocity, self._velocities[drive], turning)

    def _pair_terms(self) -> tuple[Array, Array]:
        """(c_i − c_j)·(u_i − u_j) for each covector's velocity u, and m_i·w_j + w_i·m_j: both (r, p, p)."""
        products = self._velocities @ self._controls.T
        stretch = np.diagonal(products, axis1=1, axis2=2)[:, :, None] - products
        pairs = self._covectors @ self._covectors[self._drive].T
        return stretch + stretch.swapaxes(1, 2), pairs + pairs.swapaxes(1, 2)

    def _solve(self, stack: Array) -> Array:
        count, controls, dimension = stack.shape
        solved = lapack.dpotrs(self._factor, stack.swapaxes(0, 1).reshape(controls, -1))[0]
        return solved.reshape(controls, count, dimension).swapaxes(0, 1)

    def adjoint(self, seed: Array) -> Array:
        """The gradient of <seed, value> with respect to the state."""
        controls, covectors, drive, kernel = self._controls, self._covectors, self._drive, self._kernel
        point_seed, control_seed, turning_seed = self._layout.split(seed)
        momenta, rates, (stretch, pairs) = covectors[drive], -2 / self._width**2 * kernel, self._pair_terms()
        changes, twist_seed, force_seed = rates * stretch, self._solve(turning_seed) / 2, -turning_seed / 2

        by_changes = twist_seed @ momenta.T
        by_changes[drive] -= outer_sum(twist_seed, covectors)
        by_force = (force_seed * controls).sum(-1, keepdims=True) - force_seed @ controls.T
        by_stretch = rates * (by_changes + by_changes.swapaxes(1, 2))
        by_pairs = rates * (by_force + by_force.swapaxes(1, 2))
        by_velocities = weighted_differences(by_stretch, controls)
        by_velocities[drive] += control_seed

        by_covectors = by_pairs @ momenta - changes[drive] @ twist_seed + kernel @ by_velocities
        by_covectors[drive] += (changes @ twist_seed + by_pairs @ covectors).sum(0)
        by_kernel = outer_sum(by_velocities, covectors) - outer_sum(twist_seed, self._twist)
        by_kernel -= 2 / self._width**2 * (by_changes * stretch + by_force * pairs).sum(0)
        by_controls = weighted_differences(rates * pairs, force_seed) + weighted_differences(
            by_stretch, self._velocities
        )
        by_controls = by_controls.sum(0) + kernel_adjoint(controls, kernel, by_kernel, self._width)

        carried = tuple(map(np.empty_like, self._batch))
        fused.velocity_adjoint(self._batch, fused.flow_scale(self._width), point_seed.astype(np.float32), carried)
        by_covectors[drive] += carried[2][0]
        return self._layout.join(carried[0][0], by_controls + carried[1][0], by_covectors)
