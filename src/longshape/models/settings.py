"""What a user may choose about a calibration. Everything has a default."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, Self

from longshape.core.errors import InputError

CHOICES = {
    "method": ("auto", "clinical", "papers"),
    "metric": ("auto", "landmark", "current", "varifold"),
    "noise": ("shared", "independent"),
    "algorithm": ("bone2020", "bone2018"),
    "backend": ("auto", "numba", "torch", "keops"),
}
_LEAST = {"sources": 0, "seed": 0, "threads": 1, "max_iterations": 1}
_LENGTHS = ("metric_width", "deformation_width", "control_point_spacing")


@dataclass(frozen=True)
class Settings:
    """The `model` block of the config, and the options of `longshape calibrate`; see docs/configuration.md.

    Widths are σ in exp(−d²/σ²), in the data's units; None chooses from the data.
    """

    sources: int | Literal["auto"] = 4
    metric: str = "auto"
    metric_width: float | None = None
    deformation_width: float | None = None
    control_point_spacing: float | None = None
    reference_age: float | None = None
    noise: str = "shared"
    algorithm: str = "bone2020"
    tempering: bool = True
    max_iterations: int | None = None
    seed: int = 0
    backend: str = "auto"
    threads: int | None = None
    method: str = "auto"
    scanner: Sequence[str] | None = None

    @property
    def clinical(self) -> bool:
        """Whether a new calibration takes the clinical method. Only the papers' has their noise and 2018 algorithm."""
        return self.method != "papers" and self.noise == "shared" and self.algorithm == "bone2020"

    def __post_init__(self) -> None:
        if self.method == "clinical" and not self.clinical:
            remedy = "Use the method `papers`, or leave out `noise` and `algorithm`"
            raise InputError("the clinical method has neither independent noise nor the 2018 algorithm", remedy)
        if isinstance(self.scanner, str):
            raise InputError(f"scanner is {self.scanner!r}", f"Give a list of columns, such as [{self.scanner!r}]")
        for name, value in vars(self).items():
            if name in CHOICES and value not in CHOICES[name]:
                raise InputError(f"{name} is {value!r}", f"Use one of: {', '.join(CHOICES[name])}")
            if (value is None and name not in ("sources", "seed")) or (name, value) == ("sources", "auto"):
                continue
            if name in _LEAST and not (isinstance(value, Integral) and int(value) >= _LEAST[name]):
                raise InputError(f"{name} is {value!r}", f"Give a whole number, {_LEAST[name]} or more")
            if name in _LENGTHS and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is {value!r}", "Give a positive number, in the data's units")
            if name == "reference_age" and not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"{name} is {value!r}", "Give an age, in the units of the visits table")

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Settings from keywords, with a clear error for an unknown one."""
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(values) - set(known)):
            raise InputError(f"unknown setting `{unknown[0]}`", f"Use one of: {', '.join(known)}")
        return cls(**values)
