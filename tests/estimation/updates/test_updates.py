"""Closed-form updates against numerical maximization, and samplers against known laws."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from synthetic import star_model

from longshape.estimation.iteration.sampler import LaplaceSampler, label_temperature, metropolis, other_labels
from longshape.estimation.subjects.memberships import memberships
from longshape.estimation.subjects.posterior import Posterior, posterior_means
from longshape.estimation.updates.laws import cut_normal_variance
from longshape.estimation.updates.minimize import minimize
from longshape.estimation.updates.noise import effective_dimension, noise_from, noise_statistics
from longshape.models.individuals import typical_units
from longshape.models.longitudinal import Noise


@pytest.mark.parametrize("sd", [0.2, 1.5])
def test_pace_variance_maximizes_the_cut_normal_posterior(sd):
    paces = stats.truncnorm(-1 / sd, np.inf, 1, sd).rvs(200, random_state=0)

    def energy(sd):
        return np.log(sd) + 0.04 / (2 * sd**2) - stats.truncnorm(-1 / sd, np.inf, 1, sd).logpdf(paces).sum()

    best = optimize.minimize_scalar(energy, bounds=(0.01, 10), options={"xatol": 1e-8}).x
    assert np.sqrt(cut_normal_variance(np.square(paces - 1).sum(), 200, 0.04)) == pytest.approx(best, rel=1e-5)


def squares_of(residuals):
    means = residuals.mean(1)
    return np.c_[np.square(residuals - means[:, None]).sum((1, 2)), np.square(means).sum(1)]


def test_noise_energy_is_the_gaussian_density_with_a_shared_term():
    residuals, noise = np.random.default_rng(0).normal(size=(1, 4, 3)), Noise(0.5, 3, 2.0, 3)
    exact = -stats.multivariate_normal(cov=0.5 * np.eye(4) + 2.0).logpdf(residuals[0].T).sum()
    # The energy is of the mean and the deviations, whose volume differs by a constant of the visit count.
    assert noise.energy(squares_of(residuals), np.array([4]))[0] == pytest.approx(exact - 3 * np.log(4) / 2)


@pytest.mark.parametrize("shared", [True, False])
def test_noise_variances_maximize_the_likelihood(shared):
    rng, counts = np.random.default_rng(1), np.full(300, 4)
    squares = squares_of(rng.normal(0, 0.5, (300, 4, 10)) + rng.normal(0, 2, (300, 1, 10)))
    found = noise_from(noise_statistics(squares, counts, np.ones(300)), Noise(1, 10, 0, 10), shared, 1e-9)

    def energy(logs):
        return Noise(np.exp(logs[0]), 10, np.exp(logs[1]) * shared, 10).energy(squares, counts).sum()

    best = np.exp(optimize.minimize(energy, [0, 0]).x) * [1, shared]
    assert [found.visit_variance, found.subject_variance] == pytest.approx(best, rel=2e-3)


def test_effective_dimension_of_known_spectra():
    rng, sds = np.random.default_rng(2), np.r_[np.full(5, 3.0), np.ones(95)]
    assert effective_dimension(rng.normal(size=(400, 100)), 1000) == pytest.approx(100, rel=0.05)
    assert effective_dimension(sds * rng.normal(size=(400, 100)), 1000) == pytest.approx(140**2 / 500, rel=0.1)


def test_the_sampler_keeps_its_target_when_the_approximation_is_poor():
    rng, rows, target = np.random.default_rng(3), np.arange(4000), stats.gamma(3)
    sampler, values = (
        LaplaceSampler(np.full((4000, 1), 2.0), np.full((4000, 1, 1), 40.0), np.ones(4000)),
        np.ones((4000, 1)),
    )
    for iteration in range(150):
        proposed, ratios = sampler.propose(rows, values, rows, rng)
        ratios += (target.logpdf(proposed) - target.logpdf(values))[:, 0]
        values = np.where(metropolis(ratios, rng)[:, None], proposed, values)
        sampler.adapt(rows, ratios, iteration)
    assert stats.kstest(values[:, 0], target.cdf).pvalue > 0.001
    assert np.exp(np.minimum(ratios, 0)).mean() == pytest.approx(0.6, abs=0.05)


def test_label_jumps_find_the_clusters_weights():
    rng, subjects, means, sds = np.random.default_rng(4), np.arange(3000), np.array([-3.0, 4.0]), np.array([1.0, 0.3])
    sampler = LaplaceSampler(
        np.repeat(means + 0.1, 3000)[:, None], np.repeat(1.5 * sds**2, 3000)[:, None, None], np.ones(6000)
    )
    labels, values = np.zeros(3000, int), np.full((3000, 1), -3.0)

    def density(labels, values):
        return np.log([0.3, 0.7])[labels] + stats.norm.logpdf(values[:, 0], means[labels], sds[labels])

    for _ in range(30):
        others = other_labels(labels, np.ones((2, 3000)), rng)
        proposed, ratios = sampler.propose(3000 * labels + subjects, values, 3000 * others + subjects, rng)
        accepted = metropolis(ratios + density(others, proposed) - density(labels, values), rng)
        labels, values = np.where(accepted, others, labels), np.where(accepted[:, None], proposed, values)
    assert labels.mean() == pytest.approx(0.7, abs=0.03)


def test_temperatures_follow_the_paper_and_never_fall_below_one():
    assert [label_temperature(np.array([-100.0]), i) for i in (0, 4, 5, 10)] == pytest.approx([100, 20.8, 1, 50])
    assert label_temperature(np.array([3.0, -np.inf]), 0) == 1


def test_fixed_labels_hold_at_any_temperature():
    model = star_model()
    model = replace(model, clusters=tuple(replace(model.clusters[0], proportion=0.5) for _ in range(2)))
    evidence, allowed = np.array([0.0, 0, -50, -50]), np.array([[1, 0], [1, 1]])
    assert memberships(model, evidence, allowed)[0] == pytest.approx([1, 0, 0, 1])
    assert memberships(model, evidence, allowed, cooling=0)[0] == pytest.approx([0.881, 0, 0.119, 1], abs=1e-3)


def test_posterior_draws_match_quadrature_for_an_uncertain_pace():
    model = star_model(sources=0)
    model = replace(model, clusters=(replace(model.clusters[0], covariance=np.diag([0.6**2, 2.0**2])),))
    units, information = typical_units(model, np.array([73.0])).at(np.array([[0.6, 1.0]])), np.diag([2.0, 4.0])
    draws, evidence = Posterior(units, np.zeros(1), np.zeros((1, 2)), information[None]).draws(model, 1024)

    paces, onsets = np.meshgrid(np.linspace(1e-3, 5, 1000), np.linspace(55, 85, 1000))
    misfit = (2 * (paces - 0.6) ** 2 + 4 * (paces * (73 - onsets) - 1) ** 2) / 2
    density = np.exp(-misfit) * stats.truncnorm(-1 / 0.6, np.inf, 1, 0.6).pdf(paces) * stats.norm(70, 2).pdf(onsets)
    assert evidence[0] == pytest.approx(np.log(density.sum() * 5 / 999 * 30 / 999), abs=0.03)
    assert posterior_means(draws).values[0, 0] == pytest.approx(np.average(paces, weights=density), abs=0.02)


def test_minimize_steps_back_from_a_divergence():
    def objective(point):
        if np.abs(point).max() > 3:
            raise FloatingPointError
        return 20 * np.square(point - 1).sum(), 40 * (point - 1)

    np.testing.assert_allclose(minimize(objective, 3, 30)[0], 1, atol=0.01)
