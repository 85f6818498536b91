"""Control-point geometry in torch, on any device and precision, differentiable by autograd.

In float64 this is the reference that the fused kernels are tested against. Points are (..., n, d), control points and
momenta (..., p, d), in the data's units; the kernel is exp(−d²/width²).
"""

from collections.abc import Callable

import torch
from torch import Tensor

from longshape.kernels.dense import Convolution, convolve, gaussian

State = tuple[Tensor, ...]

# For each stage: how far along the previous stage's slope it is taken, and its weight in the step.
SCHEMES = {
    "euler": ((0.0, 1.0),),
    "midpoint": ((0.0, 0.0), (0.5, 1.0)),
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
}


def integrate(slope: Callable[..., State], state: State, time: float, steps: int, scheme: str = "rk4") -> State:
    """Follow d state / dt = slope(*state) for `time`, which may be negative."""
    step = time / steps
    for _ in range(steps):
        start, rates = state, state
        for offset, weight in SCHEMES[scheme]:
            rates = slope(*(a + offset * step * b for a, b in zip(start, rates, strict=True)) if offset else start)
            state = tuple(a + weight * step * b for a, b in zip(state, rates, strict=True))
    return state


def inner_product(controls: Tensor, first: Tensor, second: Tensor, width: float) -> Tensor:
    """The kernel inner product of two sets of momenta."""
    return (first * convolve(controls, controls, second, width)).sum((-2, -1))


def _weighted_differences(weights: Tensor, values: Tensor) -> Tensor:
    """Σ_j weights_ij (values_i − values_j)."""
    return weights.sum(-1, keepdim=True) * values - weights @ values


def shoot(
    points: Tensor,
    controls: Tensor,
    momenta: Tensor,
    width: float,
    time: float = 1.0,
    steps: int = 4,
    scheme: str = "rk4",
    convolution: Convolution = convolve,
) -> State:
    """Return the points, control points and momenta after `time` on the geodesic."""

    def slope(points: Tensor, controls: Tensor, momenta: Tensor) -> State:
        kernel = gaussian(controls, controls, width)
        force = 2 / width**2 * _weighted_differences(kernel * (momenta @ momenta.mT), controls)
        return convolution(points, controls, momenta, width), kernel @ momenta, force

    return integrate(slope, (points, controls, momenta), time, steps, scheme)


def transport(
    controls: Tensor,
    momenta: Tensor,
    covectors: Tensor,
    width: float,
    time: float = 1.0,
    steps: int = 4,
    scheme: str = "rk4",
) -> State:
    """Return the control points (p, d), momenta and parallel-transported `covectors` (r, p, d) after `time`."""

    def slope(controls: Tensor, momenta: Tensor, covectors: Tensor) -> State:
        kernel = gaussian(controls, controls, width)
        slopes = -2 / width**2 * kernel[..., None] * (controls[:, None] - controls[None])

        def kernel_change(source: Tensor) -> Tensor:
            velocity = kernel @ source
            return (slopes * (velocity[..., :, None, :] - velocity[..., None, :, :])).sum(-1)

        def force(other: Tensor) -> Tensor:
            return -(slopes * (momenta @ other.mT + other @ momenta.mT)[..., None]).sum(-2) / 2

        twist = kernel_change(covectors) @ momenta - kernel_change(momenta) @ covectors
        return kernel @ momenta, force(momenta), force(covectors) + torch.linalg.solve(kernel, twist) / 2

    return integrate(slope, (controls, momenta, covectors), time, steps, scheme)


def cell_elements(points: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
    """Centres and vectors (..., m, d) of the cells: tangents of segments, or area normals of triangles."""
    corners = points[..., cells, :]
    edges = corners[..., 1:, :] - corners[..., :1, :]
    vectors = edges[..., 0, :] if cells.shape[1] == 2 else torch.linalg.cross(edges[..., 0, :], edges[..., 1, :]) / 2
    return corners.mean(-2), vectors


def shape_product(first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor], metric: str, width: float) -> Tensor:
    """The inner product of two (points, cells) as currents or varifolds, summed over all pairs of cells."""

    def elements(points: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        centres, vectors = cell_elements(points, cells)
        if metric == "varifold":
            lengths = (vectors.square().sum(-1, keepdim=True) + 1e-30).sqrt()
            vectors = (vectors[..., :, None] * vectors[..., None, :]).flatten(-2) / lengths
        return centres, vectors

    (centres, values), (other_centres, other_values) = elements(*first), elements(*second)
    return (values * convolve(centres, other_centres, other_values, width)).sum((-2, -1))


def squared_distance(
    source: tuple[Tensor, Tensor], target: tuple[Tensor, Tensor], metric: str, width: float = 1.0
) -> Tensor:
    """The squared landmark, current or varifold distance of two (points, cells)."""
    if metric == "landmark":
        return (source[0] - target[0]).square().sum((-2, -1))
    own = shape_product(source, source, metric, width) + shape_product(target, target, metric, width)
    return own - 2 * shape_product(source, target, metric, width)
