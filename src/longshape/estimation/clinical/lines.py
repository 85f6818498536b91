"""Each subject's straight line through its visits, and the mixed model that tells scanners from those lines."""

from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array
from longshape.models.dataset import Dataset
from longshape.models.scanners import LevelEffects, Levels

LEAST_FREEDOM = 10  # visits beyond the lines', from which the noise is measured rather than guessed
_GUESSED_NOISE = 0.2  # share of the scatter about the common slope
_CHANGERS = 0.2  # prior sd of how much faster those who change scanner go, in sd of the subjects' slopes
_ITERATIONS = 25


def subject_sums(data: Dataset, values: Array) -> Array:
    """Sums (s, ...) over each subject's visits of `values` (v, ...)."""
    return np.add.reduceat(values, data.bounds[:-1])


def subject_means(data: Dataset, values: Array) -> Array:
    return (subject_sums(data, values).T / data.counts).T


@dataclass(frozen=True, eq=False)
class OwnLines:
    """Weighted least squares within each of s subjects, for k measures. Nothing is shrunk.

    Attributes
    ----------
    ages, means : (s,) and (s, k), weighted means.
    spreads : (s,) Σ weight · (age − mean age)². Slopes (s, k) are 0 where this is.
    deviations, residuals : (v, k) from the means, and from the lines.
    """

    weights: Array
    ages: Array
    offsets: Array
    means: Array
    spreads: Array
    slopes: Array
    deviations: Array
    residuals: Array

    @classmethod
    def of(cls, data: Dataset, measures: Array, weights: Array) -> "OwnLines":
        totals = subject_sums(data, weights)
        ages = subject_sums(data, weights * data.ages) / totals
        offsets = data.ages - ages[data.owners]
        means = subject_sums(data, weights[:, None] * measures) / totals[:, None]
        deviations = measures - means[data.owners]
        spreads = subject_sums(data, weights * offsets**2) * (data.age_spreads > 1e-12)
        products = subject_sums(data, (weights * offsets)[:, None] * deviations)
        slopes = products / np.where(spreads > 0, spreads, np.inf)[:, None]
        residuals = deviations - offsets[:, None] * slopes[data.owners]
        return cls(weights, ages, offsets, means, spreads, slopes, deviations, residuals)

    @property
    def freedom(self) -> float:
        """About how many good visits the lines leave over."""
        return float(max(self.weights.sum() - len(self.ages) - np.count_nonzero(self.spreads), 0))

    @property
    def reliabilities(self) -> Array:
        """Weights (s,) of the slopes in their mean, which saturate with the usual follow-up."""
        return self.spreads / (self.spreads + np.median(self.spreads[self.spreads > 0]) / 2)

    @property
    def mean_slopes(self) -> Array:
        return np.average(self.slopes, 0, self.reliabilities)

    def slope_scatter(self) -> Array:
        """The covariance (k, k) of the slopes, noise included."""
        centred, weights = self.slopes - self.mean_slopes, self.reliabilities**2
        return centred.T * weights @ centred / weights.sum()

    def noise(self) -> Array:
        """The covariance (k, k) of a good scan's noise. With two visits a subject nothing measures it."""
        if self.freedom >= LEAST_FREEDOM:
            return self.residuals.T * self.weights @ self.residuals / self.freedom
        scatter = self.deviations - np.outer(self.offsets, self.mean_slopes)
        return _GUESSED_NOISE * scatter.T * self.weights @ scatter / max(self.weights.sum() - len(self.ages), 1)

    def slope_covariance(self) -> Array:
        """The covariance (k, k) of the true slopes, by moments. It need not be positive."""
        weights, followed = self.reliabilities**2, self.spreads > 0
        return self.slope_scatter() - self.noise() * (weights[followed] / self.spreads[followed]).sum() / weights.sum()


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`effects` of the scanner levels, and the variance of a good scan's noise.

    `confounding` is the share of the mean slope's uncertainty that is due to the scanners.
    """

    effects: LevelEffects
    noise_variance: float
    confounding: float


def fit_mixed(data: Dataset, values: Array, weights: Array, levels: Levels) -> MixedFit:
    """Fit `values` (v,) = each subject's level and slope + age at entry + scanner levels + noise / √`weights`, by EM.

    Level and slope correlate. The effects of a column's levels share a variance, whose prior is worth one level as
    large as the noise: so a level with few visits is shrunk. Those who change scanner may have a mean slope of their
    own, so that a change made by patients alone does not pass for their disease.
    """
    own = OwnLines.of(data, values[:, None], weights)
    floor = 1e-12 * max(float(np.var(values)), 1e-200)
    noise = guess = max(float(own.noise()[0, 0]), floor)
    count = len(levels.names)
    if count == 0:
        return MixedFit(LevelEffects(np.zeros(0), np.zeros((0, 0)), np.zeros(0)), noise, 0.0)

    entry = data.entry_ages
    times = data.ages - entry[data.owners]
    lines = np.column_stack([np.ones(len(times)), times])
    indicators = levels.centred(data)[0]
    varying = np.abs(indicators - subject_means(data, indicators)[data.owners]) > 1e-9
    changes = subject_sums(data, varying @ np.eye(len(levels.columns))[levels.owners]) > 0
    changers = (changes - changes.mean(0))[data.owners] * times[:, None]
    older = ((entry - entry.mean()) / max(entry.std(), 1e-9))[data.owners]
    design = np.column_stack([indicators, changers, lines[:, 0], older, times])
    groups = np.r_[levels.owners, len(levels.columns) + np.arange(len(levels.columns))]

    slope_variance = max(float(own.slope_covariance()[0, 0]), 0.1 * float(own.slope_scatter()[0, 0]), floor)
    between = guessed_between = np.diag([max(float(own.means.var()), floor), slope_variance])
    variances = guessed = np.repeat([guess, _CHANGERS**2 * slope_variance], len(levels.columns))
    values = values - values.mean()
    both = np.column_stack([design, values])
    weighted = weights[:, None] * lines
    own_gram = subject_sums(data, weighted[:, :, None] * lines[:, None])
    crossed = subject_sums(data, weighted[:, :, None] * both[:, None])
    gram = both.T * weights @ both
    for _ in range(_ITERATIONS):
        inverses = np.linalg.inv(own_gram + noise * np.linalg.inv(between))
        solved = inverses @ crossed
        reduced = (gram - crossed.reshape(-1, len(gram)).T @ solved.reshape(-1, len(gram))) / noise
        precision = reduced[:-1, :-1] + np.diag(np.r_[1 / variances[groups], np.full(3, 1e-9 / between.max())])
        covariance = np.linalg.inv(precision)
        fixed = covariance @ reduced[:-1, -1]
        effects = solved[..., -1] - solved[..., :-1] @ fixed
        between = (effects.T @ effects + noise * inverses.sum(0) + guessed_between) / (len(entry) + 1)
        squares = np.bincount(groups, (fixed**2 + np.diag(covariance))[: len(groups)])
        variances = (squares + guessed) / (np.bincount(groups) + 1)
        if own.freedom >= LEAST_FREEDOM:
            left = values - design @ fixed - (lines * effects[data.owners]).sum(1)
            unsure = noise * np.einsum("sij,sji->", inverses, own_gram)
            noise = max(float(weights @ left**2 + unsure) / weights.sum(), floor)
    given_scanners = np.linalg.inv(precision[count:, count:])[-1, -1]
    sizes = np.bincount(levels.owners)
    unseen = variances[: len(sizes)] * (sizes + 1) / (sizes - 1)  # few levels say little of the next
    found = LevelEffects(fixed[:count], covariance[:count, :count], unseen)
    return MixedFit(found, noise, float(1 - given_scanners / covariance[-1, -1]))
