"""Synthetic cohorts with a known group geodesic: the paper's study of section 4.1, and its Figure 2 in images."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from longshape.geometry.epdiff import MomentumSpace
from longshape.geometry.epdiff_grid import warp
from longshape.hgm.imaging.individual import regress
from longshape.hgm.imaging.levels import grid_of, space_of
from longshape.hgm.settings import Settings
from longshape.hgm.storage import ImageGeodesic
from longshape.io.images import Image

STEPS = [1 / 8] * 8


def plus(size: int = 64) -> Image:
    x, y = np.abs(_square(size))
    inside = np.maximum(np.minimum(0.55 - x, 0.2 - y), np.minimum(0.2 - x, 0.55 - y))
    return _image(inside)


def flower(size: int = 64) -> Image:
    x, y = _square(size)
    return _image(0.5 + 0.14 * np.cos(4 * np.arctan2(y, x)) - np.hypot(x, y))


def disc(radius: float, size: int = 64) -> Image:
    """`radius` is a fraction of half the image's side."""
    return _image(radius - np.hypot(*_square(size)))


def plus_to_flower(settings: Settings, size: int = 64) -> ImageGeodesic:
    """A group geodesic from age 0 to age 1, found by matching the two shapes."""
    matched = regress("truth", [0, 1], [plus(size), flower(size)], settings)
    return ImageGeodesic(plus(size), matched.momenta, 0.0, matched.metric)


def random_momenta(space: MomentumSpace, speed: float, generator: np.random.Generator) -> Tensor:
    """Smooth Gaussian momenta, whose velocity has the root mean square `speed`."""
    momenta = space.apply(space.tensor(generator.standard_normal(space.zeros().shape)), -1)
    return momenta * speed / space.velocity(momenta).square().sum(1).mean().sqrt()


@torch.no_grad()
def perturbed_individuals(
    truth: ImageGeodesic, ages: list[float], speed: float, generator: np.random.Generator
) -> Iterator[ImageGeodesic]:
    """The forward model: the group's image and momenta at each age, carried along a random residual geodesic."""
    grid = grid_of(truth.image)
    space = space_of(grid, truth.metric)
    template, momenta = space.tensor(truth.image.values)[None, None], space.tensor(truth.momenta)[None]
    for number, age in enumerate(ages):
        course = space.shoot(momenta * (age - truth.age), STEPS)
        residual = space.inverse_flow(space.shoot(random_momenta(space, speed, generator), STEPS))
        image = warp(template, space.inverse_flow(course, residual), grid)[0, 0].numpy()
        current = course.momenta[-1] / (age - truth.age) if age != truth.age else momenta
        slope = space.coadjoint(residual, current)[0].numpy()
        facts = {"subject": f"synthetic-{number:02d}", "visits": 2, "follow_up": 0.0}
        yield ImageGeodesic(Image(image, truth.image.affine), slope, age, truth.metric, facts)


def opposed_cohort(
    subjects: int, generator: np.random.Generator, size: int = 64
) -> Iterator[tuple[str, list[float], list[Image]]]:
    """Discs that grow in every subject, while subjects who enter later, from 60 to 80 years, start smaller."""
    for number, entry in enumerate(np.linspace(60, 80, subjects).tolist()):
        radius = 0.55 - 0.01 * (entry - 60) + generator.normal(0, 0.01)
        growth = generator.normal(0.01, 0.001)
        years = [0.0, 2.0, 4.0]
        images = [disc(radius + growth * year, size) for year in years]
        yield f"synthetic-{number:02d}", [entry + year for year in years], images


def velocity_error(estimate: ImageGeodesic, truth: ImageGeodesic) -> float:
    """Relative L² error of the initial velocity over the whole image."""
    space = space_of(grid_of(truth.image), truth.metric)
    found, wanted = (space.velocity(space.tensor(geodesic.momenta)[None]) for geodesic in (estimate, truth))
    return ((found - wanted).norm() / wanted.norm()).item()


def _square(size: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij"))


def _image(inside: np.ndarray) -> Image:
    """A shape from its signed distance, with a soft edge; the image is 64 mm wide whatever its size."""
    return Image(expit(inside * 32).astype(np.float32), np.diag([64 / len(inside)] * 2 + [1, 1]))
