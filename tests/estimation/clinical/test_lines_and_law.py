"""The mixed model and the law of stage and pace, on numbers without shapes."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from longshape.core.shapes import Shape
from longshape.estimation.clinical.law import Evidence, TimingPosterior, fit_law
from longshape.estimation.clinical.measures import reading_weights
from longshape.estimation.diagnostics import scan_warnings
from longshape.models.dataset import Dataset
from longshape.models.timing import TimingLaw
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.scanners import fit_scanners

POINT = Shape(np.ones((1, 2)), np.empty((0, 2), int))


def schedule(count, visits, rng):
    entry = rng.normal(70, 3, count)
    data = Dataset.of((f"{i:04d}", entry[i] + year, POINT) for i in range(count) for year in range(visits))
    return data, data.ages - data.entry_ages[data.owners]


def mixed(data, values, levels):
    found = Levels.of(data.table.assign(scanner=levels), ["scanner"])
    fit = fit_scanners(data, values, found.centred(data.table.assign(scanner=levels))[0], found.owners)
    return fit, dict(zip(found.names, fit.means[:, 0], strict=True))


def test_a_scanner_effect_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    data, years = schedule(150, 4, rng)
    new = (years > rng.integers(-1, 5, 150)[data.owners] + 0.5).astype(int)
    lines = rng.multivariate_normal([0, -3], [[100, 6], [6, 2]], 150)[data.owners]
    values = lines[:, 0] + lines[:, 1] * years + 4 * new + rng.normal(0, 1.5, len(years))
    design = np.c_[np.ones(len(years)), years, new]
    known = sm.MixedLM(values, design, data.owners, design[:, :2]).fit()
    fit, effects = mixed(data, values, new)
    assert effects["1"] - effects["0"] == pytest.approx(known.fe_params[2], abs=known.bse_fe[2] / 2)
    assert fit.noise[0] == pytest.approx(known.scale, rel=0.03)
    assert scan_warnings(np.ones(9), fit.confounding[0]) == []


def test_a_change_that_only_the_fast_make_is_not_taken_for_their_pace():
    rng = np.random.default_rng(1)
    data, years = schedule(200, 5, rng)
    fast = data.owners % 2
    new = fast * (years > 1.5)
    values = rng.normal(0, 10, 200)[data.owners] - (1 + 3 * fast + rng.normal(0, 0.5, 200)[data.owners]) * years
    effects = mixed(data, values + 3 * new + rng.normal(0, 1, len(years)), new)[1]
    assert effects["1"] - effects["0"] == pytest.approx(3, abs=0.4)


def test_a_rare_level_is_shrunk_and_a_change_that_all_make_together_is_warned_of():
    rng = np.random.default_rng(2)
    data, years = schedule(60, 2, rng)
    values = rng.normal(0, 10, 60)[data.owners] - 3 * years + rng.normal(0, 1, 120)
    rare = data.owners == values[::2].argmax()
    assert abs(mixed(data, values, rare)[1]["True"]) < 0.1 * values.max()
    (warning,) = scan_warnings(np.ones(9), mixed(data, values, years.round())[0].confounding[0])
    assert "cannot be told from the passing of time" in warning


def test_a_reading_cancels_noise_that_another_measure_shares():
    rng = np.random.default_rng(3)
    data, years = schedule(200, 5, rng)
    erosion = rng.normal(0, 1, len(years))
    measures = np.c_[years + erosion, erosion] + rng.normal(0, 0.1, (len(years), 2))
    readings = measures @ reading_weights(OwnLines.of(data, measures, np.ones(len(years))))
    assert np.std(readings - years) < 0.3 * np.std(measures[:, 0] - years)


def evidence(data, readings, variance):
    return Evidence.of(data, readings, np.full(len(readings), variance), np.zeros((len(readings), 0)), np.zeros((0, 0)))


def test_the_posterior_agrees_with_a_grid():
    data, years = schedule(1, 2, np.random.default_rng(0))
    covariances = np.array([[[4, 0.3], [0.3, 0.2]], [[9, -0.5], [-0.5, 0.5]]])
    means, proportions, readings = np.array([[-2, 0.3], [1, 1.4]]), np.array([0.4, 0.6]), np.array([0.5, 0.2])
    law = TimingLaw(proportions, means, covariances, 70.0, np.zeros(2), np.array([60.0, 80]))
    posterior = TimingPosterior.of(law, evidence(data, readings, 0.5))
    grid = np.stack(np.meshgrid(np.linspace(-5, 5, 301), (np.arange(600) + 0.5) / 120), -1).reshape(-1, 2)
    density = sum(
        share
        * stats.multivariate_normal(mean, covariance).pdf(grid)
        / stats.norm.cdf(mean[1] / covariance[1, 1] ** 0.5)
        for share, mean, covariance in zip(proportions, means, covariances, strict=True)
    )
    density *= stats.norm.pdf(grid[:, :1] + grid[:, 1:] * years, readings, 0.5**0.5).prod(1)
    draws, weights = posterior.draws()
    np.testing.assert_allclose(posterior.mean()[0], np.average(grid, 0, density), atol=1e-3)
    np.testing.assert_allclose(np.cov(draws[0].T, aweights=weights[0]), np.cov(grid.T, aweights=density), atol=0.01)


def test_the_law_finds_two_groups_and_their_stages():
    rng = np.random.default_rng(4)
    data, years = schedule(300, 5, rng)
    ill = rng.random(300) < 0.6
    stages, paces = rng.normal(np.where(ill, 2, -3), 2), rng.normal(np.where(ill, 1.5, 0.5), 0.15)
    readings = stages[data.owners] + paces[data.owners] * years + rng.normal(0, 0.5, len(years))
    law = fit_law(evidence(data, readings, 0.25), np.array([0.0, 1]), np.array([3, 0.5]))
    order = np.argsort(law.means[:, 1])
    np.testing.assert_allclose(law.proportions[order], [0.4, 0.6], atol=0.06)
    drawn = [[stages[own].mean(), paces[own].mean()] for own in (~ill, ill)]
    np.testing.assert_allclose(law.means[order], drawn, rtol=0.05)
