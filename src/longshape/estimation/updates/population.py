"""A frame as a vector of free numbers, with its prior and a preconditioner for its gradient."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from longshape.core.shapes import Array
from longshape.estimation.updates.stiffness import momenta_precision, stiffness
from longshape.geometry.control_points import gaussian, kernel_adjoint, outer_sum
from longshape.geometry.transport import Slope, StateLayout
from longshape.models.longitudinal import Frame
from longshape.models.observations import Observations

_CONTROL_SD = 0.25  # of the prior on control points, in kernel widths


@dataclass(frozen=True, eq=False)
class FramePrior:
    """Gaussian priors: the template and control points stay near their first values, and velocities are smooth.

    Attributes
    ----------
    basis : (n, b), from `template_basis`.
    drift : (b + p, d), the template's coefficients and the control points' displacements so far.
    scales : (m + q,), the sd of the velocity that each of the momenta and columns makes.
    """

    basis: Array
    drift: Array
    scales: Array


class FrameSpace:
    """Steps away from one frame. A step is (b + p + (m + q)·p, d), flattened: template, control points, covectors."""

    def __init__(self, frame: Frame, prior: FramePrior, width: float) -> None:
        self.frame, self.prior, self.width = frame, prior, width
        self._modes, (self._count, self._dimension) = prior.basis.shape[1], frame.controls.shape
        self._covectors = np.concatenate([frame.momenta, frame.columns])
        self._drift_precision = np.r_[np.ones(self._modes), np.full(self._count, (_CONTROL_SD * width) ** -2)][:, None]
        self.size = prior.drift.size + self._covectors.size

    def blocks(self) -> list[slice]:
        """Where a step holds the template, the control points, and each covector."""
        cuts = self._dimension * np.r_[0, self._modes + self._count * np.arange(len(self._covectors) + 2)]
        return [slice(first, last) for first, last in pairwise(cuts)]

    def moved(self, step: Array) -> tuple[Frame, FramePrior]:
        drift = step[: self.prior.drift.size].reshape(self.prior.drift.shape)
        covectors = self._covectors + step[drift.size :].reshape(self._covectors.shape)
        template = self.frame.template + self.prior.basis @ drift[: self._modes]
        momenta, columns = np.split(covectors, [len(self.frame.momenta)])
        frame = Frame(template, self.frame.controls + drift[self._modes :], momenta, columns)
        return frame, replace(self.prior, drift=self.prior.drift + drift)

    def flat_steps(self) -> Array:
        """Steps (f, size) that `gauge` settles by convention.

        They rescale the momenta, mix the columns, or slide the whole frame along a single geodesic or along a column.
        """
        blocks, dynamics, count = self.blocks()[2:], len(self.frame.momenta), len(self._covectors)
        pairs = [(a, b) for a in range(count) for b in range(count) if a == b or min(a, b) >= dynamics]
        steps = np.zeros((len(pairs), self.size))
        for step, (changed, direction) in zip(steps, pairs, strict=True):
            step[blocks[changed]] = self._covectors[direction].ravel()
        layout, slides = StateLayout(len(self.frame.template), self._count, self._dimension), []
        state = layout.join(self.frame.template, self.frame.controls, self._covectors)
        for drive in range(0 if dynamics == 1 else dynamics, count):
            points, controls, covectors = layout.split(Slope(state, layout, drive, self.width).value)
            slides.append(layout.join(np.linalg.lstsq(self.prior.basis, points, rcond=1e-2)[0], controls, covectors))
        return np.vstack([steps, *slides])

    def penalty(self, frame: Frame, prior: FramePrior) -> tuple[float, Array]:
        """The prior's energy at a result of `moved`, and its gradient in the step."""
        covectors = np.concatenate([frame.momenta, frame.columns])
        weighted = covectors / prior.scales[:, None, None] ** 2
        by_covectors, by_drift = (
            momenta_precision(frame.controls, self.width) @ weighted,
            self._drift_precision * prior.drift,
        )
        energy = ((covectors * by_covectors).sum() + (prior.drift * by_drift).sum()) / 2
        kernel = gaussian(frame.controls, frame.controls, self.width)
        by_drift[self._modes :] += kernel_adjoint(
            frame.controls, kernel, outer_sum(covectors, weighted) / 2, self.width
        )
        return float(energy), np.r_[by_drift.ravel(), by_covectors.ravel()]

    def pull(self, gradient: Frame) -> Array:
        """A gradient with respect to the frame, as one with respect to the step."""
        parts = self.prior.basis.T @ gradient.template, gradient.controls, gradient.momenta, gradient.columns
        return np.concatenate([part.ravel() for part in parts])

    def hessian(self, observations: Observations, regressors: Array) -> Array:
        """The Hessian of misfit and prior for small deformations, where a visit's shape is linear in its regressors.

        `regressors` comes from `Likelihood.regressors`. Control points and covectors can undo each other's changes,
        so their cross terms matter: without them the control points barely move.
        """
        frame, count, dimension, blocks = self.frame, self._count, self._dimension, self.blocks()
        kernel = gaussian(frame.template, frame.controls, self.width)
        slopes = 2 / self.width**2 * kernel[:, :, None] * (frame.template[:, None] - frame.controls)
        metric = stiffness(
            observations, frame.template, np.c_[self.prior.basis, kernel, slopes.reshape(len(kernel), -1)]
        )

        # For each regressor, the map from a step to the displacements that `metric` is written in.
        modes, own = self._modes * dimension, np.arange(count * dimension)
        shape = (len(metric), self.size)
        maps = [sparse.csr_array((np.ones(modes), (np.arange(modes), np.arange(modes))), shape=shape)]
        rows = modes + np.r_[own, len(own) + np.arange(len(own) * dimension)]
        for covector, block in zip(self._covectors, blocks[2:], strict=True):
            entries = np.r_[np.ones(len(own)), np.repeat(covector, dimension, axis=0).ravel()]
            columns = np.r_[block.start + own, blocks[1].start + np.repeat(own, dimension)]
            maps.append(sparse.csr_array((entries, (rows, columns)), shape=shape))
        hessian = np.zeros((self.size, self.size))
        for first, weights in zip(maps, regressors, strict=True):
            touched = np.unique(first.indices)
            mixed = sum(weight * second for weight, second in zip(weights, maps, strict=True))
            hessian[touched] += (first[:, touched].T @ metric) @ mixed

        # Turning the momenta turns the columns, which stay orthogonal to them.
        gram, dynamics = gaussian(frame.controls, frame.controls, self.width), len(frame.momenta)
        duals = (gram @ frame.columns).reshape(len(frame.columns), len(own))
        turning = duals.T @ regressors[1 + dynamics :, 1 + dynamics :] @ duals
        velocity_metric = metric[modes : modes + len(own), modes : modes + len(own)]
        for momenta, block in zip(frame.momenta, blocks[2:], strict=False):
            norm = max(float((momenta * (gram @ momenta)).sum()), 1e-30)
            hessian[block, block] += momenta.ravel() @ velocity_metric @ momenta.ravel() / norm**2 * turning

        precision = np.kron(momenta_precision(frame.controls, self.width), np.eye(dimension))
        for scale, block in zip(self.prior.scales, blocks[2:], strict=True):
            hessian[block, block] += precision / scale**2
        diagonal = np.arange(self.prior.drift.size)
        hessian[diagonal, diagonal] += np.repeat(self._drift_precision, dimension)
        return hessian


class Whitening:
    """Coordinates in which a positive definite Hessian is the identity."""

    def __init__(self, hessian: Array) -> None:
        hessian[np.diag_indices_from(hessian)] *= 1 + 1e-6  # the metric was summed in single precision
        self._root = linalg.cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

    def step(self, point: Array) -> Array:
        """From whitened coordinates (size, ...) to the original ones."""
        return linalg.solve_triangular(self._root, point, trans="T", lower=True, check_finite=False)

    def measure(self, step: Array) -> Array:
        """The inverse of `step`."""
        return step @ self._root

    def pull(self, gradient: Array) -> Array:
        """A gradient (size, ...) in whitened coordinates."""
        return linalg.solve_triangular(self._root, gradient, lower=True, check_finite=False)
