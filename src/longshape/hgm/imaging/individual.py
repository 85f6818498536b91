"""The individual level: geodesic regression of one subject's images (section 2.2.1).

With the subject's follow-up as the unit of time, the energy is ½ ‖n‖²_K + Σ_j ‖J ∘ ξ(t_j)⁻¹ − H_j‖² / (2 σ²). The
intercept J is at its closed-form optimum for every n, so only the momenta are searched.
"""

import dataclasses
from collections.abc import Sequence
from os import PathLike

import numpy as np
import torch
from torch import Tensor

from longshape.geometry.epdiff import Geodesic
from longshape.geometry.epdiff_grid import cell_volumes, shrink
from longshape.hgm.imaging.levels import (
    FoldError,
    Level,
    final_level,
    grid_of,
    level_of,
    metric_of,
    require_diffeomorphism,
    split,
    too_few,
)
from longshape.hgm.lbfgs import differentiated, minimize
from longshape.hgm.rates import age_spread
from longshape.hgm.settings import INDIVIDUAL_KEYS, Settings
from longshape.hgm.storage import ImageGeodesic, fingerprint
from longshape.io.images import Image, read_on_one_grid

GENTLER = (1, 3, 9)  # times `noise_sd`, in successive tries


def schedule(times: Sequence[float], longest: float) -> tuple[list[float], list[int]]:
    """Steps that stop at each of the rising `times`, and how many of them lead to each."""
    steps: list[float] = []
    stops = []
    for gap in np.diff(times, prepend=0).tolist():
        steps += split(gap, longest) if gap > 0 else []
        stops.append(len(steps))
    return steps, stops


class Regression:
    """The energy at one level, for images (visits, 1, *shape) at rising `times` from 0 to 1."""

    def __init__(self, level: Level, images: Tensor, times: Sequence[float], noise_sd: float, steps: int) -> None:
        self.level, self.noise_sd = level, noise_sd
        images = shrink(images, level.grid.shape)
        self.steps, stops = schedule(times, 1.5 / steps)  # `steps` even intervals take one step each
        self.stops = [stop for stop in stops if stop > 0]
        self.first, self.later = images.split([len(stops) - len(self.stops), len(self.stops)])
        self.unmoved = images.var(0, correction=0).sum().item() * len(images) * level.grid.cell / (2 * noise_sd**2)

    def shoot(self, white: Tensor) -> Geodesic:
        space = self.level.space
        return space.shoot(space.from_white(white.view_as(space.zeros())), self.steps)

    def match(self, path: Geodesic) -> tuple[Tensor, Tensor, Tensor]:
        """The closed-form intercept, the squared residual that it leaves, and the later visits' maps."""
        flow = self.level.space.flow(path)
        maps = torch.cat([flow[stop] for stop in self.stops])
        pulled, weights = self.level.pull_back(self.later, maps)
        with torch.no_grad():  # at its optimum, the intercept adds nothing to the gradient
            intercept = (self.first.sum(0) + (weights * pulled).sum(0)) / (len(self.first) + weights.sum(0))
        squares = (self.first - intercept).square().sum(0) + (weights * (pulled - intercept).square()).sum(0)
        return intercept, squares.sum(-1).double().sum() * self.level.grid.cell, maps

    def energy(self, white: Tensor) -> Tensor:
        return (white.double().square().sum() + self.match(self.shoot(white))[1] / self.noise_sd**2) / 2


def regress(subject: str, ages: Sequence[float], images: Sequence[Image], settings: Settings) -> ImageGeodesic:
    """Fit a subject's geodesic to images of one grid. A subject seen at one age gets an intercept only."""
    order = np.argsort(ages, kind="stable")
    ages = [float(ages[index]) for index in order]
    values = np.stack([images[index].values for index in order])
    grid, follow_up = grid_of(images[0]), ages[-1] - ages[0]
    metric = metric_of(grid, settings)
    facts = {"subject": subject, "visits": len(ages), "follow_up": follow_up}
    if follow_up == 0:
        return ImageGeodesic(Image(values.mean(0), images[0].affine), None, ages[0], metric, facts)

    finest = final_level(grid, settings)
    stack, times = finest.space.tensor(values)[:, None], [(age - ages[0]) / follow_up for age in ages]
    momenta, steps, iterations = finest.space.zeros(), settings.steps, 0
    for factor in settings.levels:
        level = level_of(grid, settings, factor)
        while True:
            problem = Regression(level, stack, times, settings.noise_sd, steps)
            start = level.space.to_white(momenta).flatten()
            found = minimize(
                differentiated(problem.energy), start, problem.unmoved, settings.iterations, settings.tolerance
            )
            path = problem.shoot(found.position)
            iterations += len(found.values) - 1
            momenta, drift = path.momenta[0], path.energy_drift().item()
            if not too_few(steps, drift):
                break
            steps *= 2

    intercept, residual, maps = Regression(finest, stack, times, settings.noise_sd, steps).match(path)
    smallest = cell_volumes(maps, grid).min().item()
    what = f"subject {subject}: the deformation between visits"
    require_diffeomorphism(smallest, drift, what, "raise `noise_sd`")
    volume = grid.cell * values[0].size
    facts |= {
        "rate": (finest.space.squared_norm(momenta).item() / volume) ** 0.5 / follow_up,
        "residual": (residual.item() / volume / len(ages)) ** 0.5,
        "static_residual": float(np.sqrt(values.var(0).mean())),
        "smallest_jacobian": smallest,
        "iterations": iterations,
        "steps": steps,
        "converged": found.converged,
        "age_spread": age_spread(ages),
        "noise_sd": settings.noise_sd,
    }
    image = Image(intercept[0].cpu().numpy(), images[0].affine)
    return ImageGeodesic(image, momenta[0].cpu().numpy() / follow_up, ages[0], metric, facts)


def regress_gently(subject: str, ages: Sequence[float], images: Sequence[Image], settings: Settings) -> ImageGeodesic:
    """`regress`, with a stronger prior each time the deformation folds. If it always does, only the first image counts.

    The facts then have the `problem`, and the `action` taken.
    """
    trouble: dict[str, str] = {}
    for factor in GENTLER:
        gentler = dataclasses.replace(settings, noise_sd=factor * settings.noise_sd)
        try:
            geodesic = regress(subject, ages, images, gentler)
        except FoldError as error:
            trouble.setdefault("problem", f"the deformation between visits {error.reason}")
            continue
        if trouble:
            geodesic.facts.update(trouble, action=f"fitted with noise_sd {gentler.noise_sd:g}")
        return geodesic
    first = int(np.argmin(ages))
    geodesic = regress(subject, [ages[first]], [images[first]], settings)
    geodesic.facts.update(trouble, action="set aside: only the first visit counts")
    return geodesic


def regression_fingerprint(
    subject: str, ages: Sequence[float], paths: Sequence[str | PathLike[str]], settings: Settings
) -> str:
    return fingerprint([subject, [float(age) for age in ages], settings.subset(INDIVIDUAL_KEYS)], paths)


def regress_files(
    subject: str,
    ages: Sequence[float],
    paths: Sequence[str | PathLike[str]],
    settings: Settings,
    out: str | PathLike[str],
) -> None:
    """One subject's job: read the images, regress, and store the geodesic."""
    geodesic = regress_gently(subject, ages, read_on_one_grid(paths, subject), settings)
    geodesic.facts["fingerprint"] = regression_fingerprint(subject, ages, paths, settings)
    geodesic.save(out)
