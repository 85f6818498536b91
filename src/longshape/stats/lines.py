"""Each subject's own straight line, by weighted least squares. Nothing is shrunk.

    y_ij = m_i + b_i (t_ij − t̄_i) + ε_ij,    Var ε_ij = Σ / w_ij,    Var b̂_i = Var b + Σ / S_i

for visit j of subject i at time t_ij, with weight w_ij and S_i = Σ_j w_ij (t_ij − t̄_i)². The last equation gives Var b
by moments, as in the two-stage method (Fitzmaurice, Laird and Ware 2011, section 8.4).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from longshape.core.shapes import Array
from longshape.stats.series import Series, series_of

LEAST_FREEDOM = 10  # visits beyond the lines', from which the noise is measured rather than guessed
_GUESSED_NOISE = 0.2  # share of the scatter about the common slope


@dataclass(frozen=True, eq=False)
class OwnLines:
    """The lines of s subjects, for k measures at v visits.

    Attributes
    ----------
    ages, means : (s,) and (s, k), weighted means; `offsets` (v,) are from those ages.
    spreads : (s,) S_i. It and the `slopes` (s, k) are 0 for a subject without follow-up.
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
    def of(cls, series: Series, measures: Array, weights: Array | None = None) -> Self:
        """`measures` are (v, k), or (v,) for one."""
        measures = measures[:, None] if measures.ndim == 1 else measures
        weights = np.ones(len(measures)) if weights is None else weights
        ages, means = series.means(series.ages, weights), series.means(measures, weights)
        offsets, deviations = series.ages - ages[series.owners], measures - means[series.owners]
        spreads = series.sums(weights * offsets**2) * series.followed
        products = series.sums((weights * offsets)[:, None] * deviations)
        slopes = products / np.where(spreads > 0, spreads, np.inf)[:, None]
        residuals = deviations - offsets[:, None] * slopes[series.owners]
        return cls(weights, ages, offsets, means, spreads, slopes, deviations, residuals)

    @property
    def known_slopes(self) -> Array:
        """The slopes, with NaN for a subject without follow-up."""
        return np.where(self.spreads[:, None] > 0, self.slopes, np.nan)

    @property
    def freedom(self) -> float:
        """About how many good visits the lines leave over."""
        return float(max(self.weights.sum() - len(self.ages) - np.count_nonzero(self.spreads), 0))

    @property
    def reliabilities(self) -> Array:
        return follow_up_weights(self.spreads)

    @property
    def mean_slopes(self) -> Array:
        return self.reliabilities @ self.slopes / (self.reliabilities.sum() or 1)

    def slope_scatter(self) -> Array:
        """The covariance (k, k) of the slopes, noise included."""
        centred, weights = self.slopes - self.mean_slopes, self.reliabilities**2
        return centred.T * weights @ centred / (weights.sum() or 1)

    def noise(self) -> Array:
        """The covariance (k, k) of a good scan's noise. With two visits a subject nothing measures it."""
        if self.freedom >= LEAST_FREEDOM:
            return self.residuals.T * self.weights @ self.residuals / self.freedom
        scatter = self.deviations - np.outer(self.offsets, self.mean_slopes)
        return _GUESSED_NOISE * scatter.T * self.weights @ scatter / max(self.weights.sum() - len(self.ages), 1)

    def slope_covariance(self) -> Array:
        """The covariance (k, k) of the true slopes, by moments. It need not be positive."""
        weights, followed = self.reliabilities**2, self.spreads > 0
        sampling = (weights[followed] / self.spreads[followed]).sum() / (weights.sum() or 1)
        return self.slope_scatter() - self.noise() * sampling


def own_line(ages: ArrayLike, values: ArrayLike) -> OwnLines:
    """Of a single subject."""
    return OwnLines.of(series_of(np.zeros(np.size(ages)), ages), np.asarray(values, float))


def follow_up_weights(spreads: ArrayLike) -> Array:
    """Weights (s,) of subjects' slopes in their mean, from 0 to 1, given their S_i.

    They are inverse variances if, at the median spread, noise has half the variance that true slopes have. They
    depend on the visits' ages alone: weights estimated from few subjects' slopes would make intervals too short.
    """
    values = np.asarray(spreads, float)
    return values / (values + np.median(values[values > 0]) / 2) if values.any() else values


def regular(covariance: Array) -> Array:
    """A covariance with its diagonal raised a little, since measures can be functions of each other."""
    diagonal = np.diag(covariance)
    return covariance + np.diag(1e-3 * diagonal + 1e-14 * diagonal.max() + 1e-200)


def positive_part(covariance: Array, noise: Array) -> Array:
    """`covariance` without its negative eigenvalues, taken where `noise` is the identity."""
    values, axes = linalg.eigh(covariance, noise)
    return noise @ axes * np.maximum(values, 0) @ (noise @ axes).T
