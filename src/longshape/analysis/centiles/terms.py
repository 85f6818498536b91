"""What a chart's curve depends on, and the scale on which it is drawn."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from longshape.analysis.centiles import smooths
from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.io.cells import keyword
from longshape.stats.levels import Levels, level
from longshape.stats.series import Series, series_in

SEXES = {"female": -0.5, "male": 0.5}
_KNOTS = 6
_MOST_LEVELS = 12  # of a covariate
_HEAD_SIZE = re.compile(r"(adni)?(e?tiv|e?icv)(bl|mm3|cm3|ml)?|.*intracranial.*|headsize")

# Prior sds on the log scale. The terms are: 1, decades, sex, and a subject's years alone, by decades and by sex.
_TERM_SDS = (100.0, 1.0, 0.15, 0.2, 0.02, 0.02)
_BEND_SD = 0.02
_COVARIATE_SD = 1.0
_SCANNER_SD = 0.02
_USUAL_SPREAD = 0.1  # of a log volume, to which a measure of either sign is scaled so that the priors fit it too


def sex_codes(visits: pd.DataFrame, sexes: Sequence[str] = tuple(SEXES)) -> Array:
    """−½ for the first of the `sexes`, ½ for the second, and 0 where it is not known."""
    codes = dict(zip(sexes, SEXES.values(), strict=False))
    return np.array([codes.get(level(sex), 0.0) for sex in visits.get("sex", [""] * len(visits))])


def sexes_in(visits: pd.DataFrame) -> tuple[str, ...]:
    """`female` and `male`; or the two commonest codes, whose meaning a chart does not need; or none."""
    counts = visits.get("sex", pd.Series(dtype=object)).map(level).value_counts().drop("", errors="ignore")
    return tuple(SEXES) if set(counts.index) & set(SEXES) else tuple(sorted(counts.index[:2]))


def is_head_size(name: str) -> bool:
    return bool(_HEAD_SIZE.fullmatch(keyword(name)))


@dataclass(frozen=True)
class Covariate:
    """A term: a `column`, its logarithm or the indicator of its `level`, standardized among the controls."""

    column: str
    level: str
    logged: bool
    mean: float = 0.0
    sd: float = 1.0

    @classmethod
    def of(cls, visits: pd.DataFrame, column: str, logged: bool) -> list[Self]:
        cells = visits[column].dropna()
        if cells.dtype.kind in "biuf":
            plain = [cls(column, "", logged and is_head_size(column) and bool((cells > 0).all()))]
        elif (counts := cells.map(level).value_counts()).size <= _MOST_LEVELS:
            plain = [cls(column, name, False) for name in counts.index[1:]]
        else:
            raise InputError(f"the covariate `{column}` has {len(counts)} levels", "Name it as a scanner column")
        values = [own.values(visits) for own in plain if len(cells)]
        return [
            cls(column, own.level, own.logged, float(np.nanmean(seen)), float(np.nanstd(seen)) or 1.0)
            for own, seen in zip(plain, values, strict=False)
        ]

    def values(self, visits: pd.DataFrame) -> Array:
        """(v,), NaN where it is not known."""
        cells = visits.get(self.column, pd.Series(np.nan, visits.index))
        if self.level:
            values = np.where(cells.isna(), np.nan, cells.map(level) == self.level)
        else:
            values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        return ((np.log(np.where(values > 0, values, np.nan)) if self.logged else values) - self.mean) / self.sd


@dataclass(frozen=True, eq=False)
class Terms:
    """The design.

    Attributes
    ----------
    knots, levels : ages across the controls' range, and their scanners.
    unit : 0 if the model is of the measure's logarithm; else it is of the measure in this unit.
    """

    knots: Array
    levels: Levels
    sexes: Sequence[str] = tuple(SEXES)
    covariates: Sequence[Covariate] = ()
    unit: float = 0.0

    @classmethod
    def of(cls, visits: pd.DataFrame, scanners: Sequence[str], covariates: Sequence[str], signed: bool) -> Self:
        return cls(
            np.linspace(visits["age"].min(), visits["age"].max(), _KNOTS + 2),
            Levels.of(visits, scanners),
            sexes_in(visits),
            tuple(own for column in covariates for own in Covariate.of(visits, column, not signed)),
            (float(visits["volume"].std()) or 1.0) / _USUAL_SPREAD if signed else 0.0,
        )

    @property
    def first_scanner(self) -> int:
        """The column of the design at which the scanners start."""
        return len(_TERM_SDS) + _KNOTS + len(self.covariates)

    def priors(self) -> tuple[Array, Indices]:
        """The variances (p,) and families (p,) that `Growth.fit` takes."""
        covariates, scanners = len(self.covariates), len(self.levels.names)
        sds = np.r_[_TERM_SDS, [_BEND_SD] * _KNOTS, [_COVARIATE_SD] * covariates, [_SCANNER_SD] * scanners]
        return sds**2, np.r_[[-1] * len(_TERM_SDS), [0] * _KNOTS, [-1] * covariates, self.levels.owners + 1].astype(int)

    def scaled(self, values: Array) -> Array:
        return values / self.unit if self.unit else np.log(values)

    def unscaled(self, scaled: Array) -> Array:
        return scaled * self.unit if self.unit else np.exp(scaled)

    def standardized(self, visits: pd.DataFrame) -> Array:
        """The covariates (v, c), NaN where they are not known."""
        return np.reshape([own.values(visits) for own in self.covariates], (len(self.covariates), len(visits))).T

    def design(self, visits: pd.DataFrame, series: Series | None = None) -> Array:
        """(v, p), with the scanners last, for visits that are each seen alone or else as a `series`.

        In a series, covariates are the subject's mean: head size changes only by noise, which hides its effect.
        """
        ages, sex = visits["age"].to_numpy(float), sex_codes(visits, self.sexes)
        years, covariates = np.zeros(len(ages)), self.standardized(visits)
        if series is not None:
            years, covariates = series.offsets, pd.DataFrame(covariates).groupby(series.owners).transform("mean")
        width = max(np.ptp(self.knots) / (2 * _KNOTS), 0.1)
        bends = width / 10 * np.logaddexp(0, (ages[:, None] - self.knots[1:-1]) / width)
        decades = (ages - self.knots.mean()) / 10
        terms = [np.ones(len(ages)), decades, sex, years, years * (decades - years / 10), years * sex]
        return np.column_stack([*terms, bends, np.nan_to_num(covariates), self.levels.indicators(visits)])

    def basis(self, visits: pd.DataFrame) -> Array:
        """That of the smooths: age, sex and the covariates."""
        places = (visits["age"].to_numpy(float) - self.knots[0]) / (np.ptp(self.knots) or 1)
        covariates = np.clip(np.nan_to_num(self.standardized(visits)), -3, 3)
        return smooths.basis(places, np.column_stack([sex_codes(visits, self.sexes), covariates]))

    def model(self, visits: pd.DataFrame) -> tuple[Series, Array, Array, Array]:
        """The series, times, design and scaled values, as `Growth` takes them."""
        series = series_in(visits)
        return series, series.offsets, self.design(visits, series), self.scaled(visits["volume"].to_numpy(float))
