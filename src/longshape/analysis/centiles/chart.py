"""The controls' chart of a volume and of its change.

    log v_ij = f(age_ij) + sex_i + scanner_ij + (β + b_i) t_ij + a_i + ε_ij

for visit j of subject i, t_ij years from its mean age. f is a penalized spline, and the rest is the model of
`stats.growth`. The spread and skew about f are fitted afterwards, as in the LMS method (Cole and Green 1992).

Tables have a row a visit, sorted by subject: `subject`, `age` in years, a positive `volume` v, and perhaps `sex` and
scanner columns.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

from longshape.core.shapes import Array
from longshape.stats.growth import Growth
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.series import Series, follow_up, series_in

SHORTEST_FOLLOW_UP = 0.2  # years that give a rate of change
SEXES = {"female": -0.5, "male": 0.5}
_KNOTS = 6

# Prior sds on the log scale. The terms are: 1, decades, sex, and a subject's years alone, by decades and by sex.
_TERM_SDS = (100.0, 1.0, 0.15, 0.2, 0.02, 0.02)
_BEND_SD = 0.02
_SCANNER_SD = 0.02
_COHORT_SD = 0.1
_WIDENING_SD = 0.1  # of the log spread, a decade


def sex_codes(visits: pd.DataFrame) -> Array:
    """−½ for women, ½ for men, and 0 where it is not known."""
    return np.array([SEXES.get(sex, 0.0) for sex in visits.get("sex", [""] * len(visits))])


def followed(visits: pd.DataFrame) -> pd.DataFrame:
    """The visits of the subjects who have a rate of change."""
    return visits[visits["subject"].map(follow_up(visits)) >= SHORTEST_FOLLOW_UP]


def _normal_scores(standardized: Array, freedom: float) -> Array:
    """The normal deviates with the same centiles as these of Student's t."""
    return -np.sign(standardized) * special.ndtri_exp(stats.t.logsf(np.abs(standardized), freedom))


@dataclass(frozen=True, eq=False)
class Terms:
    """The design: `knots` are ages across the controls' range, and `levels` their scanners."""

    knots: Array
    levels: Levels

    def decades(self, ages: Array) -> Array:
        return (ages - self.knots.mean()) / 10

    def design(self, visits: pd.DataFrame, years: Array) -> Array:
        """(v, p), with the scanners last. `years` (v,) from the subject's mean age are 0 for a visit seen alone."""
        ages = visits["age"].to_numpy(float)
        sex = sex_codes(visits)
        width = max(np.ptp(self.knots) / (2 * _KNOTS), 0.1)
        bends = width / 10 * np.logaddexp(0, (ages[:, None] - self.knots[1:-1]) / width)
        terms = [np.ones(len(ages)), self.decades(ages), sex, years, years * self.decades(ages - years), years * sex]
        return np.column_stack([*terms, bends, self.levels.indicators(visits)])

    def model(self, visits: pd.DataFrame) -> tuple[Series, Array, Array, Array]:
        """The series, times, design and log volumes, as `Growth` takes them."""
        series = series_in(visits)
        return series, series.offsets, self.design(visits, series.offsets), np.log(visits["volume"].to_numpy(float))


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart.

    Attributes
    ----------
    shares : (m,) how much of the controls' visits each scanner level has, which defines the *usual scanner*.
    spread, widening : the sd of the log volume at the middle age, and the growth of its logarithm in a decade.
    power : the Box-Cox power that makes volumes symmetric, from 0 (logarithms) to 1 (as they are).
    controls, followed : how many it was fitted on, and how many of them have a rate of change.
    """

    terms: Terms
    growth: Growth
    shares: Array
    spread: float
    widening: float
    power: float
    controls: int
    followed: int

    @classmethod
    def fit(cls, visits: pd.DataFrame, scanners: list[str]) -> Self:
        """From controls' visits."""
        levels = Levels.of(visits, scanners)
        terms = Terms(np.linspace(visits["age"].min(), visits["age"].max(), _KNOTS + 2), levels)
        sds = np.r_[_TERM_SDS, [_BEND_SD] * _KNOTS, [_SCANNER_SD] * len(levels.names)]
        families = np.r_[[-1] * len(_TERM_SDS), [0] * _KNOTS, levels.owners + 1]
        series, times, design, logs = terms.model(visits)
        growth = Growth.fit(series, times, design, logs, sds**2, families)

        design = terms.design(visits, np.zeros(len(visits)))
        absorbed = ((design @ growth.uncertainty) * design).sum(1) / (growth.covariance[0, 0] + growth.noise)
        residuals = (logs - design @ growth.effects) / np.sqrt(np.maximum(1 - absorbed, 0.1))
        weights = 1 / series.counts[series.owners]
        shape = _fit_spread(residuals, terms.decades(visits["age"].to_numpy(float)), weights)
        counts = len(series.subjects), followed(visits)["subject"].nunique()
        return cls(terms, growth, levels.indicators(visits).mean(0), *shape, *counts)

    def extended(self, visits: pd.DataFrame) -> Self:
        """With the further scanners of `visits`, each as uncertain as the known ones differ."""
        known = self.terms.levels
        levels = known.extended(visits)
        by_family = dict(zip(known.owners, self.growth.priors[len(_TERM_SDS) + _KNOTS :], strict=True))
        variances = np.array([by_family[family] for family in levels.owners[len(known.names) :]])
        growth = replace(
            self.growth,
            effects=np.pad(self.growth.effects, (0, len(variances))),
            uncertainty=linalg.block_diag(self.growth.uncertainty, np.diag(variances)),
            priors=np.r_[self.growth.priors, variances],
        )
        shares = np.pad(self.shares, (0, len(variances)))
        return replace(self, terms=replace(self.terms, levels=levels), growth=growth, shares=shares)

    def adapted(self, visits: pd.DataFrame) -> Self:
        """Moved to another cohort by its controls' `visits`: they tell its overall level and its scanners' effects."""
        chart = self.extended(visits)
        uncertainty = chart.growth.uncertainty.copy()
        uncertainty[0, 0] += _COHORT_SD**2
        growth = replace(chart.growth, uncertainty=uncertainty).updated(*chart.terms.model(visits))
        return replace(chart, growth=growth, shares=chart.terms.levels.indicators(visits).mean(0))

    def _distribution(self, design: Array, ages: Array) -> tuple[Array, Array]:
        """The mean and sd of the log volume of a new control."""
        decades = self.terms.decades(np.clip(ages, *self.terms.knots[[0, -1]]))
        spreads = self.spread * np.exp(self.widening * decades)
        return design @ self.growth.effects, np.sqrt(spreads**2 + ((design @ self.growth.uncertainty) * design).sum(1))

    def _on_usual_scanner(self, design: Array) -> Array:
        return np.column_stack([design[:, : len(_TERM_SDS) + _KNOTS], np.tile(self.shares, (len(design), 1))])

    def _volumes(self, means: Array, sds: Array, centile: float) -> Array:
        deviations = sds * stats.t.ppf(centile / 100, _freedom(self.controls)) + self.power * sds**2 / 2
        return np.exp(means) * special.inv_boxcox(deviations, self.power)

    def place_visits(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A row a visit, each judged alone: the controls' `median`, the `adjusted_volume` (usual scanner), and `z`."""
        chart = self.extended(visits)
        volumes = visits["volume"].to_numpy(float)
        design = chart.terms.design(visits, np.zeros(len(visits)))
        means, sds = chart._distribution(design, visits["age"].to_numpy(float))
        standardized = _standardized(np.log(volumes) - means, sds, self.power)
        return visits[["subject", "age", "volume"]].assign(
            median=chart._volumes(means, sds, 50),
            adjusted_volume=volumes * np.exp(chart._on_usual_scanner(design) @ chart.growth.effects - means),
            z=_normal_scores(standardized, _freedom(self.controls)),
        )

    def place_changes(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A row a followed subject: `percent_a_year` without changes of scanner, the controls' `median`, and `z`.

        A short follow-up gives a noisy rate, so it is compared with what controls would show at the same visits.
        """
        visits = followed(visits)
        chart = self.extended(visits)
        growth = chart.growth
        series, _, design, logs = chart.terms.model(visits)
        usual = chart._on_usual_scanner(design) @ growth.effects
        slopes = OwnLines.of(series, np.column_stack([usual, logs - design @ growth.effects, design])).slopes
        usual, excess, design = slopes[:, 0], slopes[:, 1], slopes[:, 2:]
        variances = growth.covariance[1, 1] + growth.noise / series.age_spreads
        variances += ((design @ growth.uncertainty) * design).sum(1)
        table = pd.DataFrame({"subject": series.subjects, "visits": series.counts, "years": series.follow_up})
        return table.assign(
            percent_a_year=100 * np.expm1(usual + excess),
            median=100 * np.expm1(usual),
            z=_normal_scores(excess / np.sqrt(variances), _freedom(self.followed)),
        )

    def curves(self, ages: Array, sex: str, centiles: tuple[float, ...]) -> pd.DataFrame:
        """`sex`, `age`, `centile` and `volume` on the usual scanner."""
        people = pd.DataFrame({"sex": sex, "age": ages})
        means, sds = self._distribution(self._on_usual_scanner(self.terms.design(people, np.zeros(len(ages)))), ages)
        return pd.concat(people.assign(centile=own, volume=self._volumes(means, sds, own)) for own in centiles)


def _freedom(controls: int) -> int:
    return max(controls - 4, 3)


def _standardized(residuals: Array, sds: Array, power: float) -> Array:
    """Residuals of the logarithm, made symmetric about 0, with unit variance to first order."""
    return (special.boxcox(np.exp(residuals), power) - power * sds**2 / 2) / sds


def _fit_spread(residuals: Array, decades: Array, weights: Array) -> tuple[float, float, float]:
    """`Chart.spread`, `widening` and `power` at their posterior mode."""

    def energy(point: Array) -> float:
        log_spread, widening, power = point
        logs = log_spread + widening * decades
        misfit = _standardized(residuals, np.exp(logs), power) ** 2 / 2 + logs - power * residuals
        return weights @ misfit + (widening / _WIDENING_SD) ** 2 / 2 + 2 * (power - 0.5) ** 2

    first = np.log(max(residuals.std(), 1e-6))
    found = optimize.minimize(energy, [first, 0, 0.5], bounds=[(first - 2, first + 2), (-1, 1), (0, 1)]).x
    return float(np.exp(found[0])), float(found[1]), float(found[2])
