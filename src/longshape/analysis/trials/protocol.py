"""What a trial is to be, and who of a cohort could enter it. Light enough for planning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.cohort import vocabulary
from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.stats.levels import level


@dataclass(frozen=True)
class Protocol:
    """A trial of two equal arms, whose slopes a linear mixed model compares.

    Attributes
    ----------
    entry : for each column, the values that allow entry, or a range `{"min": …, "max": …}`.
    visits : years from entry.
    dropout : the share of those still in the trial who leave it in a year, at random.
    slowing : the share of the mean change that the treatment removes.
    power, alpha : of the two-sided test.
    enrol : the share of those who may enter that enrolling by forecast takes; 1 leaves that out.
    folds, seed : how subjects are split between learning and measuring; the seed also serves the bootstrap.
    """

    entry: Mapping[str, Any] = field(default_factory=lambda: {"diagnosis": ["MCI"]})
    visits: Sequence[float] = (0, 0.5, 1, 1.5, 2)
    dropout: float = 0.1
    slowing: float = 0.25
    power: float = 0.8
    alpha: float = 0.05
    enrol: float = 0.5
    folds: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        times = np.asarray(self.visits, float)
        rising = len(times) > 1 and times[0] == 0 and (np.diff(times) > 0).all() and np.isfinite(times).all()
        checks = {
            "visits": (rising, "Give two or more rising years, from 0"),
            "dropout": (0 <= self.dropout < 1, "Give a share from 0 to below 1, such as 0.1"),
            "slowing": (0 < self.slowing <= 1, "Give a share above 0 and up to 1, such as 0.25"),
            "alpha": (0 < self.alpha < 1, "Give a share, such as 0.05"),
            "power": (self.alpha < self.power < 1, "Give a share above `alpha` and below 1, such as 0.8"),
            "enrol": (0 < self.enrol <= 1, "Give a share above 0 and up to 1, such as 0.5"),
            "folds": (self.folds >= 2, "Give 2 or more"),
            "seed": (self.seed >= 0, "Give 0 or more"),
        }
        for name, (valid, remedy) in checks.items():
            if not valid:
                raise InputError(f"the trial's `{name}` is {getattr(self, name)}", remedy)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """From those of `settings` that are its fields."""
        return cls(**{own.name: settings[own.name] for own in fields(cls) if settings.get(own.name) is not None})

    def entry_columns(self, available: Sequence[str]) -> dict[str, Any]:
        """`entry`, with its columns spelt as in `available`."""
        names = {keyword(name): name for name in available} | {name: name for name in available}
        found = {}
        for asked, wanted in self.entry.items():
            if (name := names.get(asked, names.get(keyword(asked)))) is None:
                remedy = f"Choose among {some(list(available), 30)}, or give an empty entry to let everyone in"
                raise InputError(f"the trial's entry names `{asked}`, which the cohort lacks", remedy)
            found[name] = wanted
        return found

    def entry_ages(self, visits: pd.DataFrame) -> pd.Series:
        """By subject, the age at the first of `visits`, which are sorted, that meets the entry. Others are left out.

        A blank takes the subject's last earlier value.
        """
        met = pd.Series(True, visits.index)
        for name, wanted in self.entry_columns(list(visits.columns)).items():
            cells = visits[name].map(level)
            met &= _meets(cells.mask(cells == "").groupby(visits["subject"]).ffill().fillna(""), wanted, name)
        return visits[met].groupby("subject")["age"].first()

    def entry_text(self) -> str:
        """Such as `diagnosis MCI, age 55 to 85`."""
        return ", ".join(f"{name} {_text(wanted)}" for name, wanted in self.entry.items()) or "anyone"


def _values(wanted: Any) -> list[str]:
    return [level(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])]


def _meets(cells: pd.Series, wanted: Any, name: str) -> pd.Series:
    if isinstance(wanted, Mapping):
        numbers = pd.to_numeric(cells.map(vocabulary.plain_code), errors="coerce")
        return numbers.between(wanted.get("min", -np.inf), wanted.get("max", np.inf))

    def spelling(cell: str) -> str:
        return vocabulary.plain_code((vocabulary.diagnosis(cell) or "") if name == "diagnosis" else cell).casefold()

    return cells.map(spelling).isin([spelling(value) for value in _values(wanted)]) & (cells != "")


def _text(wanted: Any) -> str:
    if not isinstance(wanted, Mapping):
        return " or ".join(_values(wanted))
    return " ".join(f"{word} {wanted[key]:g}" for key, word in (("min", "from"), ("max", "up to")) if key in wanted)
