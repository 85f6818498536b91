"""The controls' chart of a measure and of its change.

    g(v_ij) = f(age_ij) + sex_i + covariates_i + scanner_ij + (β + b_i) t_ij + a_i + ε_ij

for visit j of subject i, t_ij years from its mean age. g is the logarithm, or linear for a measure of either sign. f is
a penalized spline, and the rest is the model of `stats.growth`. The `scatter` about f is fitted afterwards. A measure
that is often 0 has that model for its positive values, and a share of zeros whose log odds are smooth in age.

Tables have a row a visit, sorted by subject: `subject`, `age` in years, the measure v as `volume`, and perhaps `sex`,
covariates and scanner columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from longshape.analysis.centiles.scatter import BoxCox, Scatter
from longshape.analysis.centiles.smooths import fit_share
from longshape.analysis.centiles.terms import SEXES, Terms, sex_codes
from longshape.core.shapes import Array
from longshape.stats.growth import Growth
from longshape.stats.lines import OwnLines
from longshape.stats.series import follow_up, series_in

__all__ = ["SEXES", "Chart", "Support", "Terms", "followed", "sex_codes", "support_of"]

SHORTEST_FOLLOW_UP = 0.2  # years that give a rate of change
_COHORT_SD = 0.1  # the prior of another cohort's level, on the scale of g
_MOST_LEVELS = 100  # of scanners, in one fit

Support = Literal["positive", "with zeros", "signed"]


def support_of(values: pd.Series) -> Support:
    return "signed" if (values < 0).any() else "with zeros" if (values == 0).any() else "positive"


def followed(visits: pd.DataFrame) -> pd.DataFrame:
    """The visits of the subjects who have a rate of change."""
    return visits[visits["subject"].map(follow_up(visits)) >= SHORTEST_FOLLOW_UP] if len(visits) else visits


def _normal_scores(standardized: Array, freedom: float) -> Array:
    """The normal deviates with the same centiles as these of Student's t."""
    return -np.sign(standardized) * special.ndtri_exp(stats.t.logsf(np.abs(standardized), freedom))


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart.

    Attributes
    ----------
    shares : (m,) how much of the controls' visits each scanner level has, which defines the *usual scanner*.
    zeros : the coefficients of the log odds of a 0, if the measure has zeros.
    controls, followed : how many it was fitted on, and how many of them have a rate of change.
    """

    terms: Terms
    growth: Growth
    shares: Array
    scatter: Scatter | BoxCox
    zeros: Array | None
    controls: int
    followed: int

    @classmethod
    def fit(
        cls, visits: pd.DataFrame, scanners: list[str], covariates: Sequence[str] = (), support: Support | None = None
    ) -> Self:
        """From controls' visits. The `support` is by default that of their values."""
        support = support or support_of(visits["volume"])
        terms, controls, zeros = Terms.of(visits, scanners, covariates, support == "signed"), visits, None
        if support == "with zeros":
            zeros = fit_share(terms.basis(visits), (visits["volume"] == 0).to_numpy(), _weights(visits))
            visits = visits[visits["volume"] > 0]
        growth = fit_growth(terms, visits)

        design, values = terms.design(visits), terms.scaled(visits["volume"].to_numpy(float))
        absorbed = _variances(design, growth) / (growth.covariance[0, 0] + growth.noise)
        residuals = (values - design @ growth.effects) / np.sqrt(np.maximum(1 - absorbed, 0.1))
        scatter = Scatter.fit(terms.basis(visits), residuals, _weights(visits))
        counts = controls["subject"].nunique(), followed(visits)["subject"].nunique()
        return cls(terms, growth, design[:, terms.first_scanner :].mean(0), scatter, zeros, *counts)

    @property
    def support(self) -> Support:
        return "signed" if self.terms.unit else "positive" if self.zeros is None else "with zeros"

    def modelled(self, visits: pd.DataFrame) -> pd.DataFrame:
        """The visits that are no zeros of a measure with zeros."""
        return visits if self.zeros is None else visits[visits["volume"] > 0]

    def extended(self, visits: pd.DataFrame) -> Self:
        """With the further scanners of `visits`, each as uncertain as the known ones differ."""
        known = self.terms.levels
        levels = known.extended(visits)
        by_family = dict(zip(known.owners, self.growth.priors[self.terms.first_scanner :], strict=True))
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
        if (visits := self.modelled(visits)).empty:
            return self
        chart = self.extended(visits)
        uncertainty = chart.growth.uncertainty.copy()
        uncertainty[0, 0] += _COHORT_SD**2
        growth = replace(chart.growth, uncertainty=uncertainty).updated(*chart.terms.model(visits))
        return replace(chart, growth=growth, shares=chart.terms.levels.indicators(visits).mean(0))

    def _on_usual_scanner(self, design: Array) -> Array:
        return np.column_stack([design[:, : self.terms.first_scanner], np.tile(self.shares, (len(design), 1))])

    def _unknown(self, visits: pd.DataFrame) -> Array:
        """The variance (v,) that the visits' missing covariates leave."""
        first = self.terms.first_scanner
        effects = self.growth.effects[first - len(self.terms.covariates) : first]
        return np.isnan(self.terms.standardized(visits)) @ effects**2

    def _zero_shares(self, basis: Array) -> Array:
        return np.zeros(len(basis)) if self.zeros is None else special.expit(basis @ self.zeros)

    def _values(self, basis: Array, means: Array, variances: Array, centile: float) -> Array:
        zeros = self._zero_shares(basis)
        beyond = centile / 100 > zeros
        shares = np.where(beyond, (centile / 100 - zeros) / np.maximum(1 - zeros, 1e-12), 0.5)
        residuals = self.scatter.residuals(basis, stats.t.ppf(shares, self.scatter.freedom), variances)
        return np.where(beyond, self.terms.unscaled(means + residuals), 0)

    def place_visits(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A row a visit, each judged alone: the controls' `median`, the `adjusted_volume` (usual scanner), and `z`.

        A 0 among many has the centile in their middle.
        """
        chart, values = self.extended(visits), visits["volume"].to_numpy(float)
        terms, growth = chart.terms, chart.growth
        design, basis = terms.design(visits), terms.basis(visits)
        means, variances = design @ growth.effects, _variances(design, growth) + chart._unknown(visits)
        zero = (values == 0) & (self.zeros is not None)
        residuals = terms.scaled(np.where(zero, 1, values)) - means
        z = _normal_scores(self.scatter.scores(basis, residuals, variances), self.scatter.freedom)
        if self.zeros is not None:
            above = special.log_expit(-basis @ self.zeros) + special.log_ndtr(-z)
            z = np.where(zero, special.ndtri(self._zero_shares(basis) / 2), -special.ndtri_exp(above))
        adjusted = terms.unscaled(chart._on_usual_scanner(design) @ growth.effects + residuals)
        return visits[["subject", "age", "volume"]].assign(
            median=chart._values(basis, means, variances, 50), adjusted_volume=np.where(zero, 0, adjusted), z=z
        )

    def place_changes(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A row a followed subject: `percent_a_year` without changes of scanner, the controls' `median`, and `z`.

        A measure of either sign has `change_a_year` instead, in its own unit. A short follow-up gives a noisy rate, so
        it is compared with what controls would show at the same visits.
        """
        visits = followed(self.modelled(visits))
        chart = self.extended(visits)
        growth, unit = chart.growth, self.terms.unit
        series, _, design, values = chart.terms.model(visits)
        usual = chart._on_usual_scanner(design) @ growth.effects
        slopes = OwnLines.of(series, np.column_stack([usual, values - design @ growth.effects, design])).slopes
        usual, excess, design = slopes[:, 0], slopes[:, 1], slopes[:, 2:]
        variances = growth.covariance[1, 1] + growth.noise / series.age_spreads + _variances(design, growth)
        rates = [unit * own if unit else 100 * np.expm1(own) for own in (usual + excess, usual)]
        table = pd.DataFrame({"subject": series.subjects, "visits": series.counts, "years": series.follow_up})
        return table.assign(
            **{"change_a_year" if unit else "percent_a_year": rates[0]},
            median=rates[1],
            z=_normal_scores(excess / np.sqrt(variances), max(self.followed - 4, 3)),
        )

    def curves(self, ages: Array, sex: str, centiles: tuple[float, ...]) -> pd.DataFrame:
        """`sex`, `age`, `centile` and `volume` on the usual scanner, at the controls' mean covariates."""
        people = pd.DataFrame({"sex": sex, "age": ages})
        design = self._on_usual_scanner(self.terms.design(people))
        parts = self.terms.basis(people), design @ self.growth.effects, _variances(design, self.growth)
        return pd.concat(people.assign(centile=own, volume=self._values(*parts, own)) for own in centiles)


def fit_growth(terms: Terms, visits: pd.DataFrame, most_levels: int = _MOST_LEVELS) -> Growth:
    """The mixed model. Its time grows with the cube of the scanner levels.

    With many, the variances are the mean of those in parts of the cohort, each with some of the levels. The effects
    always come from all visits.
    """
    (priors, families), first = terms.priors(), terms.first_scanner
    series, times, design, values = whole = terms.model(visits)
    if len(terms.levels.names) <= most_levels:
        return Growth.fit(*whole, priors, families)
    widest = terms.levels.numbers(visits)[series.bounds[:-1], np.bincount(terms.levels.owners).argmax()]
    parts = widest % -(-len(terms.levels.names) // most_levels)
    fits, sizes, estimated = [], [], []
    for part in np.unique(parts):
        rows = series.visits_of(np.flatnonzero(parts == part))[0]
        kept = design[rows].any(0) | (np.arange(len(priors)) < first)
        own = series_in(visits.iloc[rows]), times[rows], design[rows][:, kept], values[rows]
        fits.append(fit := Growth.fit(*own, priors[kept], families[kept]))
        by_family = dict(zip(families[kept], fit.priors, strict=True))
        estimated.append(
            [by_family[family] if family >= 0 else own for family, own in zip(families, priors, strict=True)]
        )
        sizes.append(len(rows))
    priors = np.average(estimated, 0, sizes)
    covariance = np.average([fit.covariance for fit in fits], 0, sizes)
    noise = float(np.average([fit.noise for fit in fits], 0, sizes))
    return Growth(np.zeros(len(priors)), np.diag(priors), covariance, noise, priors).updated(*whole)


def _variances(design: Array, growth: Growth) -> Array:
    """Of the fitted values."""
    return ((design @ growth.uncertainty) * design).sum(1)


def _weights(visits: pd.DataFrame) -> Array:
    """Each subject counts once."""
    series = series_in(visits)
    return 1 / series.counts[series.owners]
