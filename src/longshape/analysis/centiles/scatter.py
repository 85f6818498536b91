"""How controls scatter about their mean curve: the sinh-arcsinh distribution (Jones and Pewsey 2009).

    z = sinh(δ (asinh x − ε)) ~ N(0, 1),    x = (r − m) / (σ δ) + sinh ε

for a residual r. Its median m, log spread log σ and skew ε are smooth in age, and the tails are heavy if δ < 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from longshape.analysis.centiles.smooths import BENDS, fit_smooths
from longshape.core.shapes import Array

# Prior sds of the constant, the change from the middle age to the last, and each further term. m counts in spreads.
_SDS = {"m": (1.0, 0.1, 0.0), "log σ": (1.0, 0.3, 0.1), "ε": (0.2, 0.1, 0.0), "log δ": (0.15, 0.0, 0.0)}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


@dataclass(frozen=True, eq=False)
class Scatter:
    """`effects` (p, 4) give m, log σ, ε and log δ from a `smooths.basis` (v, p), for residuals in this `unit`.

    The centiles are those of Student's t with the `freedom` that makes up for the effects' own uncertainty.
    In each method, `variances` (v,) are those of the mean curve, which widen the scatter.
    """

    unit: float
    effects: Array
    freedom: float

    @classmethod
    def fit(cls, basis: Array, residuals: Array, weights: Array) -> Self:
        unit = max(float(np.abs(residuals).mean() * np.sqrt(np.pi / 2)), 1e-6)

        def likelihood(parameters: Array) -> tuple[Array, Array, Array]:
            # The information is taken at the mean skew and tails, which keeps it quick and positive.
            skew, log_tail = parameters[:, 2:].mean(0)
            typical = np.tile([0, 0, skew, log_tail], (len(_NODES), 1))
            scores = log_density(_deviations(_NODES, skew, np.exp(log_tail)), typical)[1]
            scales = np.column_stack([np.exp(-parameters[:, 1]), np.ones((len(parameters), 3))])
            information = scores.T * (_WEIGHTS / _WEIGHTS.sum()) @ scores * scales[:, None] * scales[..., None]
            return *log_density(residuals / unit, parameters), information

        sds = np.repeat(list(_SDS.values()), [1, 1, basis.shape[1] - 2 - BENDS], axis=1)
        effects, covariance = fit_smooths(basis, likelihood, weights, sds, np.array([True, True, True, False]))
        return cls(unit, effects, _freedom((basis @ effects).mean(0), covariance, weights.sum()))

    def scores(self, basis: Array, residuals: Array, variances: Array) -> Array:
        """z (v,)."""
        median, spread, skew, tail = self._parameters(basis, variances)
        return np.sinh(tail * (np.arcsinh((residuals - median) / (spread * tail) + np.sinh(skew)) - skew))

    def residuals(self, basis: Array, scores: Array, variances: Array) -> Array:
        """The inverse of `scores`."""
        median, spread, skew, tail = self._parameters(basis, variances)
        return median + spread * _deviations(scores, skew, tail)

    def _parameters(self, basis: Array, variances: Array) -> tuple[Array, Array, Array, Array]:
        median, log_spread, skew, log_tail = (basis @ self.effects).T
        return self.unit * median, np.sqrt(self.unit**2 * np.exp(2 * log_spread) + variances), skew, np.exp(log_tail)


def _deviations(scores: Array, skew: Array, tail: Array) -> Array:
    """(r − m) / σ at these z."""
    return tail * (np.sinh(np.arcsinh(scores) / tail + skew) - np.sinh(skew))


def _freedom(parameters: Array, covariance: Array, count: float) -> float:
    """The f of a sample that leaves the 5th and 95th centiles as uncertain: their z has a variance of 1/n + z²/2f."""
    z, steps = special.ndtri([[0.05], [0.95]]), 1e-5 * np.eye(4)
    median, log_spread, skew, log_tail = np.vstack([parameters, parameters + steps]).T

    def centiles(scores: Array) -> Array:
        return median + np.exp(log_spread) * _deviations(scores, skew, np.exp(log_tail))

    found = centiles(z)
    slopes = (found[:, 1:] - found[:, :1]) / (centiles(z + 1e-5) - found)[:, :1]
    variance = (slopes @ covariance * slopes).sum(1).mean() - 1 / count
    return float(np.clip(z[1, 0] ** 2 / 2 / max(variance, 1e-12), 3, max(count, 3)))


def log_density(residuals: Array, parameters: Array) -> tuple[Array, Array]:
    """That of `residuals` (v,), and its gradient (v, 4) by the `parameters` (v, 4): m, log σ, ε and log δ."""
    median, log_spread, skew, log_tail = parameters.T
    tail, scale = np.exp(log_tail), np.exp(log_spread + log_tail)
    deviations = (residuals - median) / scale
    x = deviations + np.sinh(skew)
    angle = tail * (np.arcsinh(x) - skew)
    logs = np.log(np.cosh(angle)) - np.sinh(angle) ** 2 / 2 - log_spread - np.log(2 * np.pi * (1 + x**2)) / 2
    by_angle = np.tanh(angle) - np.sinh(2 * angle) / 2
    by_x = by_angle * tail / np.sqrt(1 + x**2) - x / (1 + x**2)
    stretch = -by_x * deviations
    gradient = [-by_x / scale, stretch - 1, by_x * np.cosh(skew) - tail * by_angle, stretch + by_angle * angle]
    return logs, np.column_stack(gradient)


@dataclass(frozen=True, eq=False)
class BoxCox:
    """The scatter of log volumes in charts of formats 1 and 2, with the methods of `Scatter`. It is only ever loaded.

    `spread` is the sd at the middle age, `widening` the growth of its logarithm from there to the last, and `power`
    makes volumes symmetric.
    """

    spread: float
    widening: float
    power: float
    freedom: float

    def scores(self, basis: Array, residuals: Array, variances: Array) -> Array:
        sds = self._sds(basis, variances)
        return (special.boxcox(np.exp(residuals), self.power) - self.power * sds**2 / 2) / sds

    def residuals(self, basis: Array, scores: Array, variances: Array) -> Array:
        sds = self._sds(basis, variances)
        return np.log(special.inv_boxcox(sds * scores + self.power * sds**2 / 2, self.power))

    def _sds(self, basis: Array, variances: Array) -> Array:
        return np.sqrt((self.spread * np.exp(self.widening * basis[:, 1])) ** 2 + variances)
