"""What each scanner or site adds to a measure, told from the subjects' own change.

    y_ij = Σ_c γ_c[level of ij in column c] + (β_t + Σ_c δ_c h_ic) t_ij + β_0 + β_a entry_i + a_i + b_i t_ij + ε_ij

This is the model of `growth`, with t the years since entry. The effects γ_c of a column's levels share a variance,
whose prior is worth one level as large as the noise: so a level with few visits is shrunk. h_ic marks the subjects who
change level, and δ_c lets them have a mean slope of their own, so that a change made by patients alone does not pass
for their disease.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from longshape.core.shapes import Array, Indices
from longshape.stats.growth import first_guesses, fit_with_priors
from longshape.stats.lines import LEAST_FREEDOM, OwnLines
from longshape.stats.series import Series

_CHANGERS = 0.2  # prior sd of δ, in sd of the subjects' slopes


@dataclass(frozen=True, eq=False)
class LevelEffects:
    """What the levels add to one measure: posterior `means` (l,) and `covariance` (l, l).

    `variances` (c,) are those of an unseen level of each column.
    """

    means: Array
    covariance: Array
    variances: Array

    def with_unseen(self, owners: Indices) -> Self:
        """Extended to the further levels that `Levels.centred` has found."""
        covariance = block_diag(self.covariance, np.diag(self.variances[owners]))
        return replace(self, means=np.r_[self.means, np.zeros(len(owners))], covariance=covariance)


@dataclass(frozen=True, eq=False)
class ScannerFit:
    """For k measures: the levels' `effects`, and the variance (k,) of a good scan's `noise`.

    `confounding` (k,) is the share of the mean slope's uncertainty that is due to the scanners.
    """

    effects: tuple[LevelEffects, ...]
    noise: Array
    confounding: Array

    @property
    def means(self) -> Array:
        """(l, k)."""
        return np.column_stack([effect.means for effect in self.effects])


def fit_scanners(
    series: Series, measures: Array, indicators: Array, owners: Indices, weights: Array | None = None
) -> ScannerFit:
    """For `measures` (v, k) or (v,), on levels with `indicators` (v, l) in the columns `owners` (l,)."""
    own = OwnLines.of(series, measures, weights)
    noise, _, slopes = first_guesses(own)
    count, sizes = len(owners), np.bincount(owners)
    if count == 0:
        return ScannerFit((LevelEffects(np.zeros(0), np.zeros((0, 0)), np.zeros(0)),) * len(noise), noise, 0 * noise)

    changes = series.sums((np.abs(series.centred(indicators)) > 1e-9) @ np.eye(len(sizes))[owners]) > 0
    times, entry = series.years, (series.entry_ages - series.entry_ages.mean())[series.owners]
    changers = (changes - changes.mean(0))[series.owners] * times[:, None]
    design = np.column_stack([indicators, changers, np.ones(len(times)), times, entry])
    families = np.r_[owners, len(sizes) + np.arange(len(sizes)), -1, -1, -1]
    priors = np.repeat(np.column_stack([noise, _CHANGERS**2 * slopes, noise + np.inf]), [count, len(sizes), 3], axis=1)
    fit = fit_with_priors(series, times, design, own, priors, families)

    unseen = np.column_stack(fit.random[1 : 1 + len(sizes)])[..., 0]
    unseen *= (sizes + 1) / np.maximum(sizes - 1, 1)  # few levels say little of the next
    levels, across, slope = fit.covariance[:, :count, :count], fit.covariance[:, :count, -2], fit.covariance[:, -2, -2]
    explained = (across[:, None] @ np.linalg.solve(levels, across[..., None]))[:, 0, 0]
    effects = tuple(map(LevelEffects, fit.effects[:, :count], levels, unseen))
    return ScannerFit(effects, fit.noise if own.freedom >= LEAST_FREEDOM else noise, explained / (slope + 1e-300))
