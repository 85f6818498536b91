"""Stage at entry and pace: what a subject's readings say of them, their prior in the cohort, and the posterior.

    r_ij = stage_i + pace_i · t_ij + ε_ij,    (stage_i, pace_i) ~ Σ_c π_c N(μ_c + b · entry_i, Σ_c), cut at pace 0

for the reading r of subject i's visit j, t years after entry. The prior is fitted by marginal likelihood.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri, ndtri_exp, softmax

from longshape.core.shapes import Array
from longshape.models.dataset import Dataset
from longshape.models.timing import TimingLaw

STAGE, PACE = 0, 1
_FEWEST_FOR_TWO = 60  # subjects, for a second component
_NODES = 512


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each subject's log-likelihood of x = (stage at entry, pace): `score` (s, 2) · x − xᵀ `information` x / 2."""

    entry_ages: Array
    score: Array
    information: Array

    @classmethod
    def of(cls, data: Dataset, readings: Array, variances: Array, indicators: Array, scanner_covariance: Array) -> Self:
        """From `readings` (v,) with noise `variances` (v,), whose scanners' effects are known only so well."""
        entry = data.entry_ages
        score, information = np.empty((len(entry), 2)), np.empty((len(entry), 2, 2))
        for count in np.unique(data.counts):
            subjects = np.flatnonzero(data.counts == count)
            visits = data.bounds[subjects, None] + np.arange(count)
            lines = np.stack([np.ones(visits.shape), data.ages[visits] - entry[subjects, None]], axis=-1)
            shared = indicators[visits] @ scanner_covariance @ indicators[visits].mT
            weighted = np.linalg.solve(shared + variances[visits][..., None] * np.eye(count), lines)
            score[subjects] = (weighted * readings[visits][..., None]).sum(1)
            information[subjects] = weighted.mT @ lines
        return cls(entry, score, information)


@dataclass(frozen=True, eq=False)
class TimingPosterior:
    """For s subjects, mixtures of c Gaussians cut at pace 0: `shares` (s, c), `means` (s, c, 2), `covariances`."""

    shares: Array
    means: Array
    covariances: Array
    log_evidence: Array

    @classmethod
    def of(cls, law: TimingLaw, evidence: Evidence) -> Self:
        ages = np.column_stack([evidence.entry_ages, np.clip(evidence.entry_ages, *law.age_range)])
        priors = law.means + (law.by_age * (ages - law.entry_age))[:, None]
        information = evidence.information[:, None]
        precisions, prior_determinants = _inverse(law.covariances)
        covariances, determinants = _inverse(information + precisions)

        # About the readings' own level, which keeps the digits when they are precise.
        centre = (evidence.score[:, :1] / evidence.information[:, :1, 0] * [1, 0])[:, None]
        score = evidence.score[:, None] - _times(information, centre)
        pulls = _times(precisions, priors - centre)
        means = _times(covariances, score + pulls)
        fit = ((score + pulls) * means - pulls * (priors - centre)).sum(-1) - np.log(determinants * prior_determinants)
        kept = log_ndtr(means[..., PACE] / np.sqrt(covariances[..., PACE, PACE]))
        kept -= log_ndtr(priors[..., PACE] / np.sqrt(law.covariances[:, PACE, PACE]))
        logs = np.log(law.proportions) + fit / 2 + kept
        totals = np.logaddexp.reduce(logs, axis=1)
        return cls(np.exp(logs - totals[:, None]), means + centre, covariances, totals)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    def draws(self, stage_variance: float = 0.0) -> tuple[Array, Array]:
        """Evenly spread draws (s, n, 2) and their weights (s, n); `stage_variance` adds to the stage's."""
        quantiles, normals = _nodes()
        pace_sd = np.sqrt(self.covariances[..., PACE, PACE, None])
        shared = self.covariances[..., STAGE, PACE, None] / pace_sd
        left = np.sqrt(np.maximum(self.covariances[..., STAGE, STAGE, None] - shared**2, 0) + stage_variance)
        standard = -ndtri_exp(np.log(quantiles) + log_ndtr(self.means[..., PACE, None] / pace_sd))
        paces = np.maximum(self.means[..., PACE, None] + pace_sd * standard, 1e-6)
        stages = self.means[..., STAGE, None] + shared * standard + left * normals
        weights = np.repeat(self.shares / _NODES, _NODES, axis=1)
        return np.stack([stages, paces], axis=-1).reshape(len(weights), -1, 2), weights

    def mean(self) -> Array:
        """(s, 2) stage at entry and pace."""
        pace_sd = np.sqrt(self.covariances[..., PACE, PACE])
        standard = self.means[..., PACE] / pace_sd
        hazard = np.exp(-(standard**2) / 2 - log_ndtr(standard)) / np.sqrt(2 * np.pi)
        means = (
            self.shares[..., None] * (self.means + self.covariances[..., PACE] * (hazard / pace_sd)[..., None])
        ).sum(1)
        return np.maximum(means, [-np.inf, 1e-6])


@functools.cache
def _nodes() -> tuple[Array, Array]:
    """A lattice of uniform quantiles and of standard normal numbers, each (n,)."""
    order = np.argsort(np.argsort(np.arange(_NODES) * (np.sqrt(5) - 1) / 2 % 1))
    quantiles = (np.arange(_NODES) + 0.5) / _NODES
    return quantiles, ndtri(quantiles[order])


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Inverses and determinants of symmetric matrices (..., 2, 2)."""
    determinants = np.maximum(matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2, 1e-300)
    return matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinants[..., None, None], determinants


def _times(matrices: Array, vectors: Array) -> Array:
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]


def fit_law(evidence: Evidence, mean: Array, spread: Array) -> TimingLaw:
    """The law at its posterior mode, from first guesses of its `mean` and standard deviations `spread`, each (2,).

    A second component is taken where Akaike's criterion prefers it, as it may where controls and patients are pooled.
    """
    ages = evidence.entry_ages
    age_sd = max(float(ages.std()), 1e-9)

    def law_of(free: Array) -> TimingLaw:
        """Two slopes by age; then for each component two means, two log sd, a correlation and a log share."""
        own = free[2:].reshape(-1, 6)
        sd = spread * np.exp(own[:, 2:4])
        correlations = np.where(np.eye(2, dtype=bool), 1.0, np.tanh(own[:, 4])[:, None, None])
        covariances = sd[:, :, None] * correlations * sd[:, None]
        by_age, reach = spread * free[:2] / age_sd * (ages.std() > 1e-9), np.array([ages.min(), ages.max()])
        return TimingLaw(softmax(own[:, 5]), mean + spread * own[:, :2], covariances, float(ages.mean()), by_age, reach)

    def energy(free: Array) -> float:
        own = free[2:].reshape(-1, 6)
        variances = (own[:, 2:4] + 0.3 * np.exp(-2 * own[:, 2:4]) / 2).sum()  # inverse gamma, worth one subject
        prior = np.square(free[:2] / [2, 0.3]).sum() + np.square(own[:, [0, 1, 4, 5]] / [2, 2, 0.7, 1]).sum()
        return float(variances + prior / 2 - TimingPosterior.of(law_of(free), evidence).log_evidence.sum() - offset)

    def descend(start: Array) -> tuple[Array, float]:
        options = {"maxiter": 40, "ftol": 0, "gtol": 0.02, "eps": 1e-5}
        found = minimize(energy, start, method="L-BFGS-B", bounds=[(-4, 4)] * len(start), options=options)
        return found.x, float(TimingPosterior.of(law_of(found.x), evidence).log_evidence.sum())

    offset = -float(TimingPosterior.of(law_of(np.zeros(8)), evidence).log_evidence.sum())
    one, evidence_of_one = descend(np.zeros(8))
    if len(ages) < _FEWEST_FOR_TWO:
        return law_of(one)
    apart = 0.8 * np.exp(one[4:6]) * [np.tanh(one[6]), 1]
    halves = [np.r_[sign * apart, -0.1, -0.5, -one[6] / 2, 0] + one[2:] for sign in (-1, 1)]
    two, evidence_of_two = descend(np.clip(np.r_[one[:2], *halves], -4, 4))
    return law_of(two if evidence_of_two - evidence_of_one > 6 else one)
