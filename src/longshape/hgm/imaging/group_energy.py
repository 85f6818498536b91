"""The group level's energy (equation 7) and its gradient, in passes over subjects streamed from disk.

    ½ ‖m‖²_K + Σ_i (‖p_i‖²_K + ‖ρ_i · ψ(t_i) · I − J_i‖²) / (2 σ_I²) + Σ_i ‖ρ_i · m(t_i) − n_i‖²_K / (2 σ_S²)

Time is (age − reference age) / time span. The template I is at its closed-form optimum (16) for every m and p_i.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from longshape.geometry.epdiff import Geodesic, MomentumSpace
from longshape.geometry.epdiff_grid import resample, shrink
from longshape.hgm.distributed.streaming import Spool, Unknowns
from longshape.hgm.distributed.team import Team
from longshape.hgm.imaging.levels import Level
from longshape.hgm.interpolation import cubic_weights
from longshape.hgm.settings import Settings
from longshape.hgm.storage import ImageGeodesic

# The group geodesic takes this many steps in the time span for each step of a residual geodesic.
GROUP_STEPS = 4


@dataclass(frozen=True)
class Member:
    """A subject whose regression is stored at `path`; `time` is that of the first visit.

    `trust` multiplies the subject's image and slope terms: below 1 their deformation is gentler, and 0 sets them aside.
    """

    subject: str
    path: Path
    time: float
    has_slope: bool
    trust: float = 1.0


@dataclass(frozen=True)
class Course:
    """The group geodesic at evenly spaced `times`: `knots` (times, 2 d + 1, *shape) holds the map ψ, then m."""

    times: list[float]
    knots: Tensor
    drift: float

    def at(self, times: Sequence[float]) -> tuple[Tensor, Tensor]:
        """Maps and momenta, by cubic interpolation between the nearest knots."""
        weights = cubic_weights(self.times, times)
        fields = torch.tensordot(self.knots.new_tensor(weights), self.knots, 1)
        return fields[:, : fields.ndim - 1], fields[:, fields.ndim - 1 :]


def shoot_course(space: MomentumSpace, momenta: Tensor, times: Sequence[float], steps: int) -> Course:
    """Shoot forward and backward from time 0 until `times` are covered."""
    step = 1 / (GROUP_STEPS * steps)
    knots, drift = {}, 0.0
    for sign, count in ((-1, math.ceil(-min(times) / step)), (1, max(1, math.ceil(max(times) / step)))):
        if count > 0:
            path = space.shoot(momenta, [sign * step] * count)
            drift += path.energy_drift().item()
            for index, (mapping, current) in enumerate(zip(space.flow(path), path.momenta, strict=True)):
                knots[sign * index * step] = torch.cat([mapping, resample(current, space.map_grid.shape)], 1)
    return Course(sorted(knots), torch.cat([knots[time] for time in sorted(knots)]), drift)


@dataclass(frozen=True)
class Match:
    """A batch against the group geodesic. Squared norms are (batch,); see `epdiff_grid` for fields."""

    residual: Geodesic
    forward: Tensor  # the map φ_i = ρ_i ∘ ψ(t_i)
    inverse: Tensor  # the map ρ_i⁻¹
    pulled: Tensor  # J_i ∘ φ_i
    weights: Tensor  # |Dφ_i|
    carried: Tensor  # ρ_i · m(t_i)
    gap: Tensor  # n_i − ρ_i · m(t_i), or zero without a slope
    distance: Tensor  # ‖p_i‖²
    slope_error: Tensor  # ‖gap‖²
    trust: Tensor


class GroupEnergy:
    """The energy at one level. With `fixed`, the group's geodesic is given and only residuals are unknown.

    Unknowns are momenta in white coordinates, scaled so that the energy's curvature is about 1 in each.
    """

    def __init__(
        self,
        level: Level,
        batches: Sequence[Sequence[Member]],
        settings: Settings,
        steps: int,
        team: Team,
        fixed: ImageGeodesic | None = None,
    ) -> None:
        self.level, self.space, self.settings, self.steps, self.team = level, level.space, settings, steps, team
        assert settings.slope_sd is not None
        self.slope_variance = settings.slope_sd**2
        self.batches = team.share(batches)
        members = [member for batch in batches for member in batch]
        self.times = [member.time for member in members]
        slopes = sum(member.has_slope for member in members)
        spread = sum(time**2 for time in self.times)
        self.group_scale = (1 + spread / settings.intercept_sd**2 + slopes / self.slope_variance) ** -0.5
        self.images, self.slopes = Spool(), Spool()
        for batch in self.batches:
            images, momenta = zip(*(self._fields(ImageGeodesic.load(member.path)) for member in batch), strict=True)
            self.images.append(torch.cat(images))
            self.slopes.append(torch.cat(momenta))
        self.fixed = None if fixed is None else self._fields(fixed)

    def unknowns(self, group: Tensor, residuals: Spool) -> Unknowns:
        """Unknowns from momenta, which may be on another level's grid."""
        whites = (self.space.to_white(momenta) / self.settings.intercept_sd for momenta in residuals)
        return Unknowns(self.space.to_white(group) / self.group_scale, Spool(whites), self.team)

    def group_momenta(self, shared: Tensor) -> Tensor:
        return self.space.from_white(shared * self.group_scale) if self.fixed is None else self.fixed[1]

    def residual_momenta(self, white: Tensor) -> Tensor:
        return self.space.from_white(white * self.settings.intercept_sd)

    def course(self, shared: Tensor) -> Course:
        return shoot_course(self.space, self.group_momenta(shared), self.times, self.steps)

    def stream(self, unknowns: Unknowns) -> Iterator[tuple[Sequence[Member], Tensor, Tensor, Tensor]]:
        """This process's batches, each with its unknowns, intercept images and slopes."""
        return zip(self.batches, unknowns.batches, self.images, self.slopes, strict=True)

    def match(self, course: Course, batch: Sequence[Member], white: Tensor, images: Tensor, slopes: Tensor) -> Match:
        space = self.space
        start, momenta = course.at([member.time for member in batch])
        residual = space.shoot(self.residual_momenta(white), [1 / self.steps] * self.steps)
        forward, inverse = space.flow(residual, start)[-1], space.inverse_flow(residual)
        carried = space.coadjoint(inverse, momenta)
        present = space.tensor([member.has_slope for member in batch]).view(-1, *[1] * (slopes.ndim - 1))
        gap = (slopes - carried) * present
        distance = white.square().flatten(1).sum(1) * self.settings.intercept_sd**2
        pulled, weights = self.level.pull_back(images, forward)
        slope_error, trust = space.squared_norm(gap), space.tensor([member.trust for member in batch])
        return Match(residual, forward, inverse, pulled, weights, carried, gap, distance, slope_error, trust)

    def image_error(self, match: Match, template: Tensor) -> Tensor:
        return (match.weights * (match.pulled - template).square()).flatten(1).sum(1) * self.level.grid.cell

    @torch.no_grad()
    def evaluate(self, unknowns: Unknowns) -> tuple[float, Tensor, float]:
        """The energy, the template (1, *shape), and the largest energy drift of a geodesic (or a bound on it)."""
        course = self.course(unknowns.shared)
        sums = torch.zeros(2, 1, *self.level.grid.shape, dtype=torch.float64, device=self.space.device)
        total, drifts = 0.0, [0.0] * self.team.size
        for part in self.stream(unknowns):
            match = self.match(course, *part)
            pulled = match.pulled.double()
            weights = match.weights.double() * match.trust.view(-1, *[1] * (pulled.ndim - 1))
            weighted = weights * pulled
            sums += torch.stack([weighted.sum(0), weights.sum(0)])
            total += self._sum(match, (weighted * pulled).sum() * self.level.grid.cell).item()
            drifts[self.team.rank] = max(drifts[self.team.rank], match.residual.energy_drift().max().item())
        above, below = self.team.sum(sums)  # the paper's A and B
        template = above / below if self.fixed is None else self.fixed[0][0].double()
        if self.team.leads:
            # Σ |Dφ| (J − I)² = Σ |Dφ| J² − 2 A I + B I², so the template needs no second pass.
            rest = (template * (below * template - 2 * above)).sum().item() * self.level.grid.cell
            total += rest / (2 * self.settings.intercept_sd**2) + self._prior(unknowns.shared).item()
        total, *drifts = self.team.sum([total, course.drift * self.team.leads, *drifts]).tolist()
        return total, template.to(self.space.dtype), max(drifts)

    def gradient(self, unknowns: Unknowns, template: Tensor) -> Unknowns:
        """Subjects' pulls are summed at the knots, over batches and processes, then carried back along the course."""
        shared = unknowns.shared.detach().requires_grad_(self.fixed is None)
        course = self.course(shared)
        pulls, residuals = torch.zeros_like(course.knots, dtype=torch.float64), Spool()
        for batch, white, images, slopes in self.stream(unknowns):
            knots = course.knots.detach().requires_grad_()
            match = self.match(Course(course.times, knots, 0), batch, white.requires_grad_(), images, slopes)
            image_error = (match.trust * self.image_error(match, template)).sum()
            own, pull = torch.autograd.grad(self._sum(match, image_error), [white, knots])
            residuals.append(own)
            pulls += pull
        if self.fixed is not None:
            return Unknowns(torch.zeros_like(shared), residuals, self.team)
        work = (course.knots * self.team.sum(pulls).to(shared.dtype)).sum()
        return Unknowns(torch.autograd.grad(work + self._prior(shared), shared)[0], residuals, self.team)

    def __call__(self, unknowns: Unknowns) -> tuple[float, Callable[[], Unknowns]]:
        value, template, _ = self.evaluate(unknowns)
        return value, lambda: self.gradient(unknowns, template)

    def _sum(self, match: Match, image_error: Tensor) -> Tensor:
        intercept = (match.distance.double().sum() + image_error) / self.settings.intercept_sd**2
        return (intercept + (match.trust * match.slope_error).double().sum() / self.slope_variance) / 2

    def _prior(self, shared: Tensor) -> Tensor:
        return shared.double().square().sum() * self.group_scale**2 / 2

    def _fields(self, geodesic: ImageGeodesic) -> tuple[Tensor, Tensor]:
        """The intercept and the slope, per time span, at this level."""
        image = shrink(self.space.tensor(geodesic.image.values)[None, None], self.level.grid.shape)
        if geodesic.momenta is None:
            return image, self.space.zeros()
        momenta = resample(self.space.tensor(geodesic.momenta)[None], self.space.grid.shape)
        return image, self.space.apply(momenta, 0) * self.space.tensor(self.settings.time_span)
