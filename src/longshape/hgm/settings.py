"""What users can set. The command line and the workflow's schema both follow these classes."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from longshape.core.errors import InputError


@dataclass(frozen=True)
class Settings:
    """Settings of the image model; docs/hgm.md explains each. Lengths are in mm and ages in years."""

    laplacian: float = 0.01
    divergence: float = 0.01
    identity: float = 0.001
    power: float = 1.0
    wavelength: float | None = None
    levels: tuple[int, ...] = (4, 2, 1)
    iterations: int = 60
    tolerance: float = 1e-3
    steps: int = 2
    device: str = "cpu"
    noise_sd: float = 1.0
    intercept_sd: float = 0.1
    slope_sd: float | None = None
    time_span: float | None = None
    reference_age: float | None = None
    batch: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", tuple(self.levels))
        may_be_zero = ("divergence", "wavelength", "tolerance")
        for name, value in dataclasses.asdict(self).items():
            if not isinstance(value, int | float):
                continue
            allowed = value > 0 or name == "reference_age" or (value == 0 and name in may_be_zero)
            if not (allowed and math.isfinite(value)):
                raise InputError(f"`{name}` cannot be {value}", "Give a finite, positive number")
        if not self.levels or min(self.levels) < 1 or list(self.levels) != sorted(self.levels, reverse=True):
            raise InputError(f"`levels` cannot be {list(self.levels)}", "Give falling whole numbers, such as 4 2 1")

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Take the keys that are settings, unless they are None, and ignore the others."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{name: values[name] for name in names if values.get(name) is not None})

    def for_ages(self, ages: Iterable[float], first_ages: Iterable[float]) -> Self:
        """Fill in the time span (the range of all ages) and the reference age (the mean of subjects' first ages)."""
        ages, first_ages = list(ages), list(first_ages)
        mean = math.fsum(first_ages) / len(first_ages)
        return dataclasses.replace(
            self,
            time_span=self.time_span or float(max(ages) - min(ages)) or 1.0,
            reference_age=mean if self.reference_age is None else self.reference_age,
        )

    def with_spreads(self, intercepts: float, slopes: float) -> Self:
        """Fill in `slope_sd`, so that it is to `intercept_sd` as the slopes' spread is to the intercepts'.

        The ratio is kept from 1 to 10: where spreads are tiny, the problem would otherwise be needlessly stiff.
        """
        ratio = min(max(slopes / max(intercepts, 1e-30), 1.0), 10.0)
        return dataclasses.replace(self, slope_sd=self.slope_sd or float(f"{ratio * self.intercept_sd:.2g}"))

    def subset(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Preparation:
    """How scans are put on one grid. `crop` and `slice_position` are RAS coordinates of the common space, in mm."""

    reference: str | None = None
    within: str = "rigid"
    between: str = "affine"
    normalize: bool = True
    spacing: float | None = None
    crop: Sequence[float] | None = None
    slice_plane: str | None = None
    slice_position: float | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None and not 0 < self.spacing < math.inf:
            raise InputError(f"`spacing` cannot be {self.spacing}", "Give a positive number of mm")
        if self.crop is not None and not all(a < b for a, b in zip(self.crop[::2], self.crop[1::2], strict=True)):
            raise InputError(f"`crop` is empty: {self.crop}", "Give x from, x to, y from, y to, z from, z to")
        if self.slice_position is not None and self.slice_plane is None:
            raise InputError("a slice position needs a plane", "Choose sagittal, coronal or axial")


PLANES = ("sagittal", "coronal", "axial")
METRIC_KEYS = ("laplacian", "divergence", "identity", "power", "wavelength")
SOLVER_KEYS = (*METRIC_KEYS, "levels", "iterations", "tolerance", "steps")
INDIVIDUAL_KEYS = (*SOLVER_KEYS, "noise_sd")
GROUP_KEYS = (*SOLVER_KEYS, "intercept_sd", "slope_sd", "time_span", "reference_age", "batch")
