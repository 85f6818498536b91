"""The mixed model that most analyses need: each subject has a level and a slope of its own.

    y_ij = x_ijᵀ β + a_i + b_i t_ij + ε_ij,    (a_i, b_i) ~ N(0, D),    ε_ij ~ N(0, σ² / w_ij)

for visit j of subject i, at time t_ij (Laird and Ware 1982). Coefficients may have normal priors. D then has one too,
which is worth one subject and comes from the subjects' own lines: it settles what two visits a subject cannot.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.stats.lines import OwnLines
from longshape.stats.mixed import MixedFit, MixedModel
from longshape.stats.series import Series
from longshape.stats.structure import RandomTerm


def growth_model(series: Series, times: Array, design: Array) -> MixedModel:
    """For `times` (v,) and a `design` (v, p), without priors."""
    return MixedModel(design, [RandomTerm("subject", series.owners, _lines(times))])


def first_guesses(lines: OwnLines) -> tuple[Array, Array, Array]:
    """The variances (k,) of each measure's noise, levels and slopes, by moments and never 0."""
    levels = lines.means.var(0)
    floor = 1e-9 * (levels + lines.deviations.var(0)) + 1e-200
    noise = np.maximum(np.diag(lines.noise()) if lines.spreads.any() else levels / 10, floor)
    slopes = np.maximum(np.diag(lines.slope_covariance()), 0.1 * np.diag(lines.slope_scatter()))
    return noise, np.maximum(levels, noise / 100), np.maximum(slopes, noise / 100 / (lines.spreads.max() or 1))


def fit_with_priors(
    series: Series, times: Array, design: Array, lines: OwnLines, priors: Array, families: Indices
) -> MixedFit:
    """Fit the k measures of `lines`, with its weights. See `MixedModel` for `families` (p,).

    `priors` (k, p) or (p,) are variances in the measures' units, or infinite.
    """
    noise, levels, slopes = first_guesses(lines)
    guess = np.column_stack([levels, slopes])[..., None] * np.eye(2) / noise[:, None, None]
    term = RandomTerm("subject", series.owners, _lines(times), guess)
    model = MixedModel(design, [term], priors / noise[:, None], families)
    return model.fit((lines.deviations + lines.means[series.owners]).T, lines.weights)


@dataclass(frozen=True, eq=False)
class Growth:
    """A fitted model of one measure.

    Attributes
    ----------
    effects, uncertainty : β (p,), and its covariance (p, p).
    covariance, noise : D (2, 2) and σ².
    priors : (p,) the prior variance of each coefficient; for those of a family, as estimated.
    """

    effects: Array
    uncertainty: Array
    covariance: Array
    noise: float
    priors: Array

    @classmethod
    def fit(cls, series: Series, times: Array, design: Array, values: Array, priors: Array, families: Indices) -> Self:
        fit, priors = (
            fit_with_priors(series, times, design, OwnLines.of(series, values), priors, families),
            priors.copy(),
        )
        for family, variance in zip(np.unique(families[families >= 0]), fit.random[1:], strict=True):
            priors[families == family] = variance.item()
        return cls(fit.effects[0], fit.covariance[0], fit.random[0][0], float(fit.noise[0]), priors)

    def own_effects(self, series: Series, times: Array, residuals: Array) -> tuple[Array, Array]:
        """The posterior means (s, 2, m) of (a_i, b_i) given `residuals` (v, m), and their covariances (s, 2, 2)."""
        lines = _lines(times)[:, :, None]
        gains = self.covariance @ np.linalg.inv(
            self.noise * np.eye(2) + series.sums(lines * lines.mT) @ self.covariance
        )
        return gains @ series.sums(lines * residuals[:, None]), self.noise * gains

    def updated(self, series: Series, times: Array, design: Array, values: Array) -> Self:
        """With the effects that further subjects suggest; the variances stay."""
        own = self.own_effects(series, times, design)[0][series.owners]
        weighted = (design - own[:, 0] - times[:, None] * own[:, 1]) / self.noise
        gain = np.eye(len(self.effects)) + self.uncertainty @ design.T @ weighted
        uncertainty = np.linalg.solve(gain, self.uncertainty)
        step = uncertainty @ weighted.T @ (values - design @ self.effects)
        return replace(self, effects=self.effects + step, uncertainty=uncertainty)


def _lines(times: Array) -> Array:
    return np.column_stack([np.ones(len(times)), times])
