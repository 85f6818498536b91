"""Geodesics of diffeomorphisms from vector momenta (Singh, Hinkle, Joshi and Fletcher 2016).

Momenta m and velocities v = K m follow EPDiff, dm/dt = −ad*_v m, where K inverts L = (−a ∇² − b ∇∇· + c)^power. They
hold only waves longer than a set wavelength, so they live on a grid much coarser than the image, with three nodes to
the shortest wave: enough for products free of aliasing. Maps follow particles that start at the nodes of that
grid, or of a finer one, and integrate div v along the way for log |Dφ|. Everything is differentiable; see
`epdiff_grid` for shapes and units.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from longshape.geometry.epdiff_grid import Grid, pull_covectors, resample, sample_periodic

# Autograd keeps the inside of the time steps only while numbers in a field × steps stay below this. Beyond it,
# only the ends of each step are kept and the inside is computed again on the way back.
TAPE_LIMIT = 1_000_000


@dataclass(frozen=True)
class Sobolev:
    """L = (−laplacian ∇² − divergence ∇∇· + identity)^power / identity^(power − 1), with lengths in mm."""

    laplacian: float = 0.01
    divergence: float = 0.01
    identity: float = 0.001
    power: float = 1.0


@dataclass(frozen=True)
class Geodesic:
    """`momenta` at the n + 1 ends of n steps, and `velocities` (v, then div v) at the 2 n + 1 ends and middles."""

    steps: Sequence[float]
    momenta: list[Tensor]
    velocities: list[Tensor]

    def energy_drift(self) -> Tensor:
        """Relative change (batch,) of the squared norm, which exact integration conserves."""
        first, last = ((self.momenta[i] * self.velocities[i][:, :-1]).detach().flatten(1).sum(1) for i in (0, -1))
        return (last - first).abs() / first.clamp_min(1e-20)


class MomentumSpace:
    """Momenta (batch, d, *self.grid.shape) over the box of `image_grid`.

    `wavelength` is in mm. With 0, or one too short for the image, momenta have the image's full resolution.
    Maps are on `self.map_grid`, which is finer by `refinement`, though never finer than the image.
    """

    def __init__(
        self,
        image_grid: Grid,
        operator: Sobolev,
        wavelength: float,
        dtype: torch.dtype = torch.float32,
        device: torch.device | str = "cpu",
        refinement: int = 1,
    ) -> None:
        self.dtype, self.device = dtype, torch.device(device)
        self.grid = image_grid.with_shape(_band_shape(image_grid, wavelength))
        counts = zip(self.grid.shape, image_grid.shape, strict=True)
        self.map_grid = image_grid.with_shape([min(refinement * count, most) for count, most in counts])
        self.axes = tuple(range(-self.grid.dimension, 0))
        self._refinable = wavelength > 0
        shape, spacing = self.grid.shape, self.grid.spacing
        lines = [torch.fft.fftfreq(n, h, dtype=torch.float64) for n, h in zip(shape, spacing, strict=True)]
        lines[-1] = lines[-1][: shape[-1] // 2 + 1].abs()
        frequency = torch.stack(torch.meshgrid(*lines, indexing="ij"))
        band = frequency.square().sum(0) * wavelength**2 < 1 - 1e-9
        for axis, step in enumerate(spacing):
            band &= frequency[axis].abs() * step < 0.5 - 1e-9  # the Nyquist wave has no derivative
        waves = 2 * math.pi * frequency
        square = waves.square().sum(0)
        self._band = band
        self._across, self._along = (
            operator.identity * (1 + weight / operator.identity * square) ** operator.power
            for weight in (operator.laplacian, operator.laplacian + operator.divergence)
        )
        self._direction = self._complex(waves / square.sqrt().clamp_min(1e-30))
        self._gradient = self._complex(1j * waves * band)
        self._mask = self._complex(band)
        self._symbols: dict[float, tuple[Tensor, Tensor]] = {}

    def zeros(self, batch: int = 1) -> Tensor:
        return torch.zeros(batch, self.grid.dimension, *self.grid.shape, dtype=self.dtype, device=self.device)

    def identity(self, batch: int = 1) -> Tensor:
        return self.zeros().new_zeros(batch, self.grid.dimension + 1, *self.map_grid.shape)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, dtype=self.dtype, device=self.device)

    def apply(self, field: Tensor, exponent: float) -> Tensor:
        """L^exponent within the band: −1 turns momenta into velocities, and 0 only removes shorter waves."""
        return self._inverse(self._multiply(self._forward(field), exponent))

    def velocity(self, momenta: Tensor) -> Tensor:
        return self.apply(momenta, -1)

    def squared_norm(self, momenta: Tensor) -> Tensor:
        """∫ m · K m, shape (batch,)."""
        return (momenta * self.velocity(momenta)).flatten(1).sum(1) * self.grid.cell

    def from_white(self, white: Tensor) -> Tensor:
        """Momenta from coordinates in which their norm is the Euclidean one: those that optimizers work in."""
        return self.apply(white, 0.5) / math.sqrt(self.grid.cell)

    def to_white(self, momenta: Tensor) -> Tensor:
        """The inverse of `from_white`; `momenta` may be on another grid of the same box."""
        return self.apply(resample(momenta, self.grid.shape), -0.5) * math.sqrt(self.grid.cell)

    def shoot(self, momenta: Tensor, steps: Sequence[float]) -> Geodesic:
        """Integrate EPDiff by Runge-Kutta steps of the given durations, which may be negative."""
        spectrum = self._forward(momenta) * self._mask
        path = Geodesic(steps, [self._inverse(spectrum)], [self._speeds(spectrum)])
        for step in steps:
            spectrum, end, *velocities = _taped(self._momentum_step, momenta.numel() * len(steps), spectrum, step)
            path.momenta.append(end)
            path.velocities.extend(velocities)
        return path

    def flow(self, path: Geodesic, start: Tensor | None = None) -> list[Tensor]:
        """The maps φ(t), or φ(t) ∘ start, at the ends of the steps."""
        return self._carry(path.velocities, path.steps, start)

    def inverse_flow(self, path: Geodesic, start: Tensor | None = None, *, after: int | None = None) -> Tensor:
        """The map φ⁻¹, or φ⁻¹ ∘ start, at the path's end or `after` so many steps."""
        count = len(path.steps) if after is None else after
        backwards = [-step for step in path.steps[:count]][::-1]
        return self._carry(path.velocities[: 2 * count + 1][::-1], backwards, start)[-1]

    def coadjoint(self, inverse: Tensor, momenta: Tensor) -> Tensor:
        """The action φ · m = |Dφ⁻¹| (Dφ⁻¹)ᵀ m ∘ φ⁻¹, given the map φ⁻¹."""
        table = self._table(momenta, 6 - self.grid.dimension)
        moved = sample_periodic(table, self.map_grid.nodes(inverse) + inverse[:, :-1], self.grid)
        carried = pull_covectors(inverse, moved, self.grid) * inverse[:, -1:].exp()
        return self.apply(resample(carried, self.grid.shape), 0)

    def _rate(self, spectrum: Tensor) -> Tensor:
        """−ad*_v m = v × curl m − m div v − ∇(v · m), a form that conserves the norm on the grid too."""
        dimension, gradient = self.grid.dimension, self._gradient
        sharp = self._multiply(spectrum, -1)
        parts = spectrum.unbind(1)
        pairs = [(0, 1)] if dimension == 2 else [(1, 2), (2, 0), (0, 1)]
        curl = [gradient[i] * parts[j] - gradient[j] * parts[i] for i, j in pairs]
        stacked = torch.stack([*parts, *sharp.unbind(1), (gradient * sharp).sum(1), *curl], 1)
        fields = self._inverse(stacked).unbind(1)
        m, v, divergence = fields[:dimension], fields[dimension : 2 * dimension], fields[2 * dimension]
        force = [-component * divergence for component in m]
        for (i, j), rotation in zip(pairs, fields[2 * dimension + 1 :], strict=True):
            force[i], force[j] = force[i] + v[j] * rotation, force[j] - v[i] * rotation
        product = sum((m[i] * v[i] for i in range(1, dimension)), m[0] * v[0])
        vector, scalar = self._forward(torch.stack([*force, product], 1)).split([dimension, 1], 1)
        return vector * self._mask - gradient * scalar

    def _momentum_step(self, spectrum: Tensor, step: float) -> tuple[Tensor, ...]:
        first = self._rate(spectrum)
        second = self._rate(spectrum.add(first, alpha=step / 2))
        third = self._rate(spectrum.add(second, alpha=step / 2))
        fourth = self._rate(spectrum.add(third, alpha=step))
        inner = second + third
        end = spectrum.add((first + fourth).add(inner, alpha=2), alpha=step / 6)
        middle = spectrum.add((inner.add(first, alpha=1.25)).add(fourth, alpha=-0.25), alpha=step / 6)
        return end, self._inverse(end), self._speeds(middle), self._speeds(end)

    def _speeds(self, spectrum: Tensor) -> Tensor:
        sharp = self._multiply(spectrum, -1)
        return self._inverse(torch.cat([sharp, (self._gradient * sharp).sum(1, keepdim=True)], 1))

    def _carry(self, velocities: Sequence[Tensor], steps: Sequence[float], start: Tensor | None) -> list[Tensor]:
        maps = [self.identity(len(velocities[0])) if start is None else start]
        for index, step in enumerate(steps):
            stages = velocities[2 * index : 2 * index + 3]
            maps.append(_taped(self._particle_step, maps[0].numel() * len(steps), maps[-1], step, *stages))
        return maps

    def _particle_step(self, mapping: Tensor, step: float, *velocities: Tensor) -> Tensor:
        start, middle, end = (self._table(velocity, 2) for velocity in velocities)
        positions = self.map_grid.nodes(mapping) + mapping[:, :-1]
        rates = [sample_periodic(start, positions, self.grid)]
        for table, reach in ((middle, step / 2), (middle, step / 2), (end, step)):
            rates.append(sample_periodic(table, positions.add(rates[-1][:, :-1], alpha=reach), self.grid))
        return mapping.add((rates[0] + rates[3]).add(rates[1] + rates[2], alpha=2), alpha=step / 6)

    def _table(self, field: Tensor, factor: int) -> Tensor:
        """`field` sampled finely enough for linear interpolation."""
        return resample(field, [n * (factor if self._refinable else 1) for n in self.grid.shape], closed=True)

    def _multiply(self, spectrum: Tensor, exponent: float) -> Tensor:
        """L has one eigenvalue along the wave vector and another across it."""
        if exponent == 0:
            return spectrum * self._mask
        if exponent not in self._symbols:
            across, along = self._band * self._across**exponent, self._band * self._along**exponent
            self._symbols[exponent] = self._complex(across), self._complex(along - across) * self._direction
        across, excess = self._symbols[exponent]
        return across * spectrum + excess * (self._direction * spectrum).sum(1, keepdim=True)

    def _forward(self, field: Tensor) -> Tensor:
        return torch.fft.rfftn(field, dim=self.axes)

    def _inverse(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum, s=self.grid.shape, dim=self.axes)

    def _complex(self, values: Tensor) -> Tensor:
        return values.to(self.device, self.dtype.to_complex())


def _taped(step: Callable[..., Any], size: int, *arguments: Any) -> Any:
    if size > TAPE_LIMIT and torch.is_grad_enabled():
        return checkpoint(step, *arguments, use_reentrant=False, preserve_rng_state=False)
    return step(*arguments)


def _band_shape(grid: Grid, wavelength: float) -> tuple[int, ...]:
    if wavelength <= 0:
        return grid.shape
    sizes = sorted(base * 2**power for base in (4, 5, 6, 7) for power in range(12))  # sizes that FFTs like
    highest = [math.ceil(length / wavelength - 1e-6) - 1 for length in grid.lengths]
    wanted = [next((size for size in sizes if size > 3 * wave), sizes[-1]) for wave in highest]
    return tuple(min(new, old) for new, old in zip(wanted, grid.shape, strict=True))
