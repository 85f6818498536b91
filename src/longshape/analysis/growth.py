"""A linear mixed model in which each subject has its own intercept and slope.

Centiles and trial plans fit hundreds of these, some with an effect for each of many scanners. Restricted iterative
generalized least squares (Goldstein 1989) gives the REML estimates in milliseconds, and its sums over subjects make a
bootstrap nearly free.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from longshape.core.shapes import Array, Indices

_BASIS = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float)  # of a 2 × 2 covariance
_MOST_ITERATIONS = 200
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements (v,) of `subjects` (v,), whose rows are adjacent, at `times` (v,), with a `design` (v, p)."""

    subjects: np.ndarray
    times: Array
    design: Array
    values: Array

    @cached_property
    def owners(self) -> Indices:
        return pd.factorize(self.subjects)[0]

    @cached_property
    def firsts(self) -> Indices:
        """The first row (s,) of each subject."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @cached_property
    def lines(self) -> Array:
        """What multiplies a subject's own intercept and slope: (v, 2)."""
        return np.column_stack([np.ones(len(self.times)), self.times])

    def sums(self, values: Array) -> Array:
        """Each subject's sum (s, ...) of `values` (v, ...)."""
        return np.add.reduceat(values, self.firsts)


@dataclass(frozen=True, eq=False)
class Growth:
    """A fitted model.

    Attributes
    ----------
    effects, uncertainty : (p,) coefficients of the design, and their covariance (p, p).
    covariance : (2, 2) of the subjects' intercepts and slopes.
    noise : the variance of a measurement about the subject's line.
    priors : (p,) the prior variance of each coefficient.
    """

    effects: Array
    uncertainty: Array
    covariance: Array
    noise: float
    priors: Array = field(default_factory=lambda: np.empty(0))

    def updated(self, series: Series) -> Self:
        """With the effects that further subjects suggest; the variances stay."""
        weighted = _Precision(series, self.covariance, self.noise).times(series.design)
        gain = np.eye(len(self.effects)) + self.uncertainty @ series.design.T @ weighted
        uncertainty = np.linalg.solve(gain, self.uncertainty)
        step = uncertainty @ weighted.T @ (series.values - series.design @ self.effects)
        return replace(self, effects=self.effects + step, uncertainty=uncertainty)


class _Precision:
    """The inverse covariance of each subject's measurements, held as 2 × 2 matrices."""

    def __init__(self, series: Series, covariance: Array, noise: float) -> None:
        self.series = series
        self.covariance = covariance
        self.noise = noise
        self.grams = series.sums(series.lines[:, :, None] * series.lines[:, None])
        self.cores = np.linalg.inv(noise * np.eye(2) + self.grams @ covariance)

    def _along_lines(self, columns: Array) -> Array:
        return self.cores @ self.series.sums(self.series.lines[:, :, None] * columns[:, None])

    def times(self, columns: Array) -> Array:
        """The product (v, m) with `columns` (v, m)."""
        own = (self.covariance @ self._along_lines(columns))[self.series.owners]
        return (columns - (self.series.lines[:, :, None] * own).sum(1)) / self.noise

    def equations(self, residuals: Array) -> tuple[Array, Array]:
        """Each subject's terms (s, 4, 4) and (s, 4) of the linear equations for the covariance's entries and the noise.

        The squares of all columns of `residuals` (v, m) are added up.
        """
        inner = self.cores @ self.grams
        products = inner[:, None] @ _BASIS
        left = np.empty((len(inner), 4, 4))
        left[:, :3, :3] = np.einsum("saij,sbji->sab", products, products)
        left[:, :3, 3] = left[:, 3, :3] = np.einsum("aij,sij->sa", _BASIS, inner @ self.cores.mT)
        left[:, 3, 3] = (self.grams[:, 0, 0] - 2) / self.noise**2 + np.einsum("sij,sji->s", self.cores, self.cores)
        along = self._along_lines(residuals)
        across = self.series.sums(np.square(self.times(residuals)).sum(1))
        return left, np.column_stack([np.einsum("aij,sij->sa", _BASIS, along @ along.mT), across])


def _solve(left: Array, right: Array) -> Array:
    """Least-norm solutions (..., n) of symmetric equations, whatever the units of the unknowns."""
    scales = np.sqrt(np.maximum(np.diagonal(left, axis1=-2, axis2=-1), 1e-300))
    inverse = np.linalg.pinv(left / scales[..., None] / scales[..., None, :], rcond=1e-10, hermitian=True)
    return (inverse @ (right / scales)[..., None])[..., 0] / scales


def _variances(left: Array, right: Array, floor: float) -> tuple[Array, Array]:
    """The nearest valid covariance (..., 2, 2) and noise (...) to the solution of the summed equations."""
    entries = _solve(left, right)[..., :3]
    entries[..., ::2] = np.maximum(entries[..., ::2], 0)
    limit = np.sqrt(entries[..., 0] * entries[..., 2])
    entries[..., 1] = np.clip(entries[..., 1], -limit, limit)
    noise = (right[..., 3] - (left[..., 3, :3] * entries).sum(-1)) / left[..., 3, 3]
    return np.tensordot(entries, _BASIS, 1), np.maximum(noise, floor)


def _least_noise(series: Series) -> float:
    return 1e-7 * float(np.var(series.values)) or 1e-20


def _with_uncertainty(series: Series, effects: Array, uncertainty: Array) -> Array:
    """Residuals beside columns whose squares make up for what the effects have absorbed, as REML does."""
    sizes, axes = np.linalg.eigh(uncertainty)
    absorbed = series.design @ (axes * np.sqrt(np.maximum(sizes, 0)))
    return np.column_stack([series.values - series.design @ effects, absorbed])


def fit_growth(series: Series, priors: Array | None = None, families: Indices | None = None) -> Growth:
    """Fit by restricted maximum likelihood.

    Parameters
    ----------
    priors : (p,) prior variances of the coefficients, by default infinite.
    families : (p,) coefficients with the same number, from 0, share a variance that is estimated, and for which
        `priors` counts as one observation. Those with −1 keep theirs.
    """
    size = series.design.shape[1]
    given = np.full(size, np.inf) if priors is None else priors
    families = np.full(size, -1) if families is None else families
    priors = given.copy()
    floor = _least_noise(series)
    noise = max(float(np.var(series.values)) / 10, floor)
    covariance = np.diag([9 * noise, 0.0])
    for iteration in range(_MOST_ITERATIONS):
        precision = _Precision(series, covariance, noise)
        weighted = precision.times(series.design)
        uncertainty = _solve(series.design.T @ weighted + np.diag(1 / priors), np.eye(size))
        effects = uncertainty @ weighted.T @ series.values
        before = np.r_[np.diag(covariance), noise, priors[families >= 0]]
        for family in np.unique(families[families >= 0]):
            own = families == family
            known = (1 - np.diag(uncertainty)[own] / priors[own]).sum()
            priors[own] = (np.square(effects[own]).sum() + given[own].mean()) / (known + 1)
        left, right = precision.equations(_with_uncertainty(series, effects, uncertainty))
        proposed, proposed_noise = _variances(left.sum(0), right.sum(0), floor)
        step = 1.0 if iteration < 10 else 0.5  # full steps can swing to and fro at the boundary
        covariance = covariance + step * (proposed - covariance)
        noise += step * (float(proposed_noise) - noise)
        after = np.r_[np.diag(covariance), noise, priors[families >= 0]]
        if np.allclose(before, after, rtol=_TOLERANCE, atol=_TOLERANCE * noise):
            break
    return Growth(effects, uncertainty, covariance, noise, priors)


def reweighted(series: Series, growth: Growth, weights: Array) -> tuple[Array, Array, Array]:
    """Effects (b, p), covariances (b, 2, 2) and noise (b,) under each row of the subjects' `weights` (b, s).

    Each is one step from `growth`, a fit without priors, which is as good as a full fit to first order.
    """
    precision = _Precision(series, growth.covariance, growth.noise)
    weighted = precision.times(series.design)
    normal = np.tensordot(weights, series.sums(weighted[:, :, None] * series.design[:, None]), 1)
    effects = _solve(normal, weights @ series.sums(weighted * series.values[:, None]))
    left, right = precision.equations(_with_uncertainty(series, growth.effects, growth.uncertainty))
    return effects, *_variances(np.tensordot(weights, left, 1), weights @ right, _least_noise(series))
