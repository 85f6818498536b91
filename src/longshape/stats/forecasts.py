"""The simple forecasts that a user would try, and the scores by which every forecast is judged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special, stats

from longshape.core.shapes import Array
from longshape.stats.growth import Growth, first_guesses
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.series import SAME_DAY, Series, series_in


@dataclass(frozen=True, eq=False)
class Baselines:
    """A subject's last value, its own line, and a mixed model.

    The model has a random level and slope, both of which depend on the age at entry and on the `cofactors`, and a
    shrunk effect for each of the scanners' `levels`. Tables have `subject`, `age`, `value` and the scanner columns,
    and are sorted by subject and age.
    """

    growth: Growth
    levels: Levels
    cofactors: pd.DataFrame

    @classmethod
    def fit(cls, visits: pd.DataFrame, scanners: Sequence[str] = (), cofactors: pd.DataFrame | None = None) -> Self:
        """`cofactors` are numbers or levels by subject, for those to be forecast too. A gap counts as the mean."""
        series, levels = series_in(visits), Levels.varying(visits, scanners)
        known = _standardized(pd.DataFrame() if cofactors is None else cofactors, series.subjects)
        design, values = _design(series, series.years, levels, visits, known), visits["value"].to_numpy(float)
        families = np.r_[np.full(design.shape[1] - len(levels.names), -1), levels.owners]
        priors = np.where(families < 0, np.inf, first_guesses(OwnLines.of(series, values))[0])
        return cls(Growth.fit(series, series.years, design, values, priors, families), levels, known)

    def predict(self, seen: pd.DataFrame, subjects: Sequence[str], ages: Array) -> pd.DataFrame:
        """For `subjects` of `seen` at `ages`, on their last scanners: `last_value`, `own_line` and `mixed_model`.

        `low` and `high` bound the mixed model's 95 % interval for a new measurement.
        """
        series, values, growth = series_in(seen), seen["value"].to_numpy(float), self.growth
        who = pd.Index(series.subjects).get_indexer(subjects)
        last_day = (series.years >= series.follow_up[series.owners] - SAME_DAY).astype(float)
        lines, years = OwnLines.of(series, values), ages - series.entry_ages[who]
        residuals = values - _design(series, series.years, self.levels, seen, self.cofactors) @ growth.effects
        own, covariances = (part[who] for part in growth.own_effects(series, series.years, residuals[:, None]))
        design = _design(series, years, self.levels, seen, self.cofactors, series.bounds[1:][who] - 1)
        times = np.column_stack([np.ones(len(who)), years])
        means = design @ growth.effects + (times * own[..., 0]).sum(1)
        margins = special.ndtri(0.975) * np.sqrt(np.einsum("ni,nij,nj->n", times, covariances, times) + growth.noise)
        found = {
            "last_value": series.means(values, last_day)[who],
            "own_line": lines.means[who, 0] + lines.slopes[who, 0] * (ages - lines.ages[who]),
        }
        return pd.DataFrame(found | {"mixed_model": means, "low": means - margins, "high": means + margins})


def _standardized(cofactors: pd.DataFrame, training: Sequence[str]) -> pd.DataFrame:
    if cofactors.empty:
        return cofactors
    numbers = pd.get_dummies(cofactors.infer_objects(), dtype=float).astype(float)
    own = numbers.reindex(training)
    return ((numbers - own.mean()) / own.std()).loc[:, own.std() > 0]


def _design(
    series: Series,
    years: Array,
    levels: Levels,
    visits: pd.DataFrame,
    cofactors: pd.DataFrame,
    rows: Array | None = None,
) -> Array:
    """At `years` since entry, for the subjects and scanners of some `rows` of `visits`, by default all."""
    rows = np.arange(len(visits)) if rows is None else rows
    known = cofactors.reindex(series.subjects).fillna(0).to_numpy(float)
    own = np.column_stack([np.ones(len(known)), series.entry_ages, known])[series.owners[rows]]
    return np.hstack([own, own * years[:, None], levels.indicators(visits)[rows]])


def forecast_errors(
    observed: pd.Series, values: pd.Series, low: pd.Series | float = np.nan, high: pd.Series | float = np.nan
) -> dict[str, float]:
    """The errors of one method's forecasts, and its intervals' coverage. Whole numbers are covered within a half."""
    rows = pd.DataFrame({"observed": observed, "error": values - observed, "low": low, "high": high})
    slack = 0.5 * (rows["observed"] % 1 == 0).all()
    bounded = rows.dropna(subset=["low", "observed"])
    return {
        "mean_absolute_error": rows["error"].abs().mean(),
        "root_mean_square_error": (rows["error"] ** 2).mean() ** 0.5,
        "bias": rows["error"].mean(),
        "coverage": bounded["observed"].between(bounded["low"] - slack, bounded["high"] + slack).mean(),
        "interval_width": (bounded["high"] - bounded["low"]).mean(),
    }


def error_ratio(ours: pd.Series, theirs: pd.Series, seed: int = 0) -> dict[str, float]:
    """Our mean absolute error over theirs, with a bootstrap interval over subjects, who index the errors."""
    sums = pd.DataFrame({"ours": ours, "theirs": theirs}).abs().dropna().groupby(level=0).sum()
    values = [np.nan] * 3
    if len(sums) > 1 and sums["theirs"].sum() > 0:
        interval = stats.bootstrap(
            sums.to_numpy().T,
            lambda first, second, axis: first.sum(axis) / second.sum(axis),
            paired=True,
            n_resamples=2000,
            batch=100,
            method="percentile",
            random_state=np.random.default_rng(seed),
        ).confidence_interval
        values = [sums["ours"].sum() / sums["theirs"].sum(), *interval]
    return dict(zip(("error_ratio", "error_ratio_low", "error_ratio_high"), values, strict=True))
