"""What both stages of the image model share: resolution levels, the pull-back of images, and checks on maps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from longshape.core.errors import ConvergenceError, InputError
from longshape.geometry.epdiff import MomentumSpace, Sobolev
from longshape.geometry.epdiff_grid import Grid, log_jacobian, warp
from longshape.hgm.settings import METRIC_KEYS, Settings
from longshape.io.images import Image

WAVES_ON_LONGEST_SIDE = 16
VOXELS_IN_A_WAVE = 6
DRIFT_LIMIT = 0.01
MOST_STEPS = 16


@dataclass(frozen=True)
class Level:
    """Images on `grid`, deformed by momenta of `space`."""

    grid: Grid
    space: MomentumSpace

    def pull_back(self, images: Tensor, mapping: Tensor) -> tuple[Tensor, Tensor]:
        """J ∘ φ and |Dφ|.

        With these, ‖I ∘ φ⁻¹ − J‖² = ∫ |Dφ| (I − J ∘ φ)², so their weighted mean is exactly the best I on the grid.
        """
        return warp(images, mapping, self.grid), log_jacobian(mapping, self.grid).exp()


def grid_of(image: Image) -> Grid:
    return Grid(image.values.shape, image.spacing)


def metric_of(grid: Grid, settings: Settings) -> dict[str, Any]:
    """The settings that define the geometry, with the wavelength filled in."""
    automatic = round(max(max(grid.lengths) / WAVES_ON_LONGEST_SIDE, _informed(grid)), 4)
    wavelength = automatic if settings.wavelength is None else settings.wavelength
    if wavelength >= max(grid.lengths):
        raise InputError(f"`wavelength` is {wavelength:g} mm, and the image only {max(grid.lengths):g} mm", "Lower it")
    return settings.subset(METRIC_KEYS) | {"wavelength": wavelength}


def space_of(grid: Grid, metric: Mapping[str, Any], device: str = "cpu", refinement: int = 2) -> MomentumSpace:
    """The geometry of a stored model. Its maps are refined, since these are the ones that get checked and reported."""
    try:
        torch.zeros(1, device=device)
    except (AssertionError, RuntimeError) as error:
        raise InputError(f"torch cannot use the device `{device}` ({error})", "Set the device to `cpu`") from error
    operator = Sobolev(metric["laplacian"], metric["divergence"], metric["identity"], metric["power"])
    return MomentumSpace(grid, operator, metric["wavelength"], torch.float32, device, refinement)


def level_of(grid: Grid, settings: Settings, factor: int) -> Level:
    """Images shrunk by `factor`. Levels before the last also drop the waves that such voxels cannot inform."""
    coarse, metric = grid.coarser(factor), metric_of(grid, settings)
    if factor > settings.levels[-1]:
        metric["wavelength"] = max(metric["wavelength"], _informed(coarse))
    return Level(coarse, space_of(grid, metric, settings.device, refinement=1))


def final_level(grid: Grid, settings: Settings, refinement: int = 2) -> Level:
    """Full resolution and refined maps: for the results, once the momenta are found."""
    return Level(grid, space_of(grid, metric_of(grid, settings), settings.device, refinement))


def _informed(grid: Grid) -> float:
    """The shortest wave that a grid's voxels can inform."""
    return min(VOXELS_IN_A_WAVE * min(grid.spacing), max(grid.lengths) / 4)


def split(duration: float, longest: float) -> list[float]:
    """Equal steps that add up to `duration`."""
    count = max(1, math.ceil(abs(duration) / longest - 1e-9))
    return [duration / count] * count


def too_few(steps: int, drift: float) -> bool:
    """Whether to double the time steps, given how much a geodesic's energy drifted."""
    return drift > DRIFT_LIMIT and steps < MOST_STEPS


class FoldError(ConvergenceError):
    """A deformation cannot be trusted. `reason` is the message without its remedy."""

    reason = ""


def defect(smallest_jacobian: float, drift: float) -> str | None:
    """What is wrong with a deformation, if anything."""
    if not smallest_jacobian > 0:
        return f"folds (its Jacobian falls to {smallest_jacobian:.2g})"
    if not drift < 5 * DRIFT_LIMIT:
        return f"is too large to integrate (its energy drifts by {drift:.0%})"
    return None


def require_diffeomorphism(smallest_jacobian: float, drift: float, what: str, remedy: str) -> None:
    if problem := defect(smallest_jacobian, drift):
        error = FoldError(f"{what} {problem}. {advice(remedy)}")
        error.reason = problem
        raise error


def advice(remedy: str) -> str:
    return (
        f"Check that the images are aligned and scaled to about [0, 1]; then {remedy}, "
        "or make deformations smoother with a longer `wavelength` or `power` 2."
    )


def too_many(set_aside: int, subjects: int) -> bool:
    """Whether so many subjects fail that the fault is in the settings or in all the images."""
    return 3 * set_aside > subjects
