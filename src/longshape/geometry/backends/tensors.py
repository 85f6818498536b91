"""The back ends for GPUs: the same computation as the fused kernels, in torch and differentiated by autograd."""

import math

import numpy as np
import torch
from torch import Tensor

from longshape.core.shapes import Array, Indices
from longshape.geometry.backends.fused import Backend, Batch, single_precision
from longshape.geometry.differentiable import cell_elements, shoot
from longshape.kernels.dense import convolve, convolve_keops, keops_lock
from longshape.kernels.spread import SPACING


class TorchBackend(Backend):
    """Dense kernel matrices, on a CUDA device if there is one."""

    threaded = False
    convolution = staticmethod(convolve)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")

    def use_threads(self, threads: int) -> None:
        torch.set_num_threads(threads)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32 if values.dtype.kind == "f" else None, device=self.device)

    def _embed(self, points: Tensor) -> Tensor:
        origin, nodes, density, amplitude, channels = self.space.grid
        values, skip = points, 3 - points.shape[-1]
        if len(channels):
            centres, vectors = cell_elements(points, self._tensor(self.cells))
            first, second = (channels - skip).T.tolist()
            values = float(amplitude) * vectors[..., first]
            if channels[0, 1] >= 0:
                twice = self._tensor(np.where(channels[:, 0] == channels[:, 1], 1.0, math.sqrt(2)))
                values = values * twice * vectors[..., second] * (vectors.square().sum(-1, True) + 1e-30).rsqrt()
            positions = (centres - self._tensor(origin[skip:])) * float(density)
            *leading, last = (
                torch.exp(-2 * SPACING**2 * (positions[..., axis, None] - self._tensor(np.arange(count))).square())
                for axis, count in enumerate(nodes[skip:])
            )
            for weights in leading:
                values = (values[..., :, None] * weights[..., None, :]).flatten(-2)
            values = values.mT @ last
        return torch.nn.functional.pad(values.flatten(1), (0, self.space.length - values[0].numel()))

    def _shoot_and_embed(self, state: list[Tensor], steps: int) -> Tensor:
        points, controls, momenta = state
        return self._embed(shoot(points, controls, momenta, self.width, steps=steps, convolution=self.convolution)[0])

    def _state(self, batch: Batch) -> list[Tensor]:
        return [self._tensor(part) for part in single_precision(batch, self.space.centre)]

    def features(self, batch: Batch, steps: int) -> Array:
        return self._shoot_and_embed(self._state(batch), steps).cpu().numpy()

    def misfit(
        self, batch: Batch, steps: int, visits: Indices, bounds: Indices, weights: Array | None = None
    ) -> tuple[Array, Batch | None]:
        state = [part.requires_grad_(weights is not None) for part in self._state(batch)]
        residuals = self._shoot_and_embed(state, steps) - self._tensor(self.targets.dense(visits))
        counts = np.diff(bounds)
        membership = self._tensor(np.repeat(np.eye(len(counts)), counts, axis=1))
        means = membership @ residuals / self._tensor(counts)[:, None]
        within = membership @ (residuals - membership.T @ means).square().sum(1)
        squares = torch.stack([within, means.square().sum(1)], dim=1)
        gradient = None
        if weights is not None:
            parts = torch.autograd.grad((self._tensor(weights) * squares).sum() / 2, state)
            gradient = Batch(*(part.cpu().numpy() for part in parts))
        return squares.detach().cpu().numpy().astype(float), gradient


class KeopsBackend(TorchBackend):
    """KeOps for the flow of the points, whose kernel matrices are then never stored."""

    convolution = staticmethod(convolve_keops)

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)  # type: ignore[arg-type]
        trial = torch.ones((2, 2, len(self.space.centre)), device=self.device, requires_grad=True)
        with keops_lock():  # compiles every formula that will be needed
            self.convolution(trial, trial, trial, 1.0).square().sum().backward()
