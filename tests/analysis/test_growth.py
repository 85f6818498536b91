import numpy as np
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM

from longshape.analysis.growth import Series, fit_growth, reweighted


def lines(subjects, seed, slope_sd=0.5):
    rng = np.random.default_rng(seed)
    owners = np.repeat(np.arange(subjects), rng.integers(1, 6, subjects))
    times = rng.uniform(0, 4, len(owners))
    own = rng.normal(size=(subjects, 2)) @ np.array([[2, 0.3 * slope_sd], [0, slope_sd]])
    design = np.column_stack([np.ones(len(times)), times, rng.normal(size=len(times))])
    values = design @ [10, -1, 0.5] + own[owners, 0] + own[owners, 1] * times + rng.normal(0, 0.7, len(times))
    return Series(owners, times, design, values)


def rows(series, chosen):
    return Series(series.subjects[chosen], series.times[chosen], series.design[chosen], series.values[chosen])


def test_the_fit_is_that_of_statsmodels():
    series = lines(60, 0)
    ours = fit_growth(series)
    theirs = MixedLM(series.values, series.design, series.subjects, series.lines).fit(gtol=1e-8)
    assert ours.effects == pytest.approx(theirs.fe_params, rel=1e-4)
    assert ours.covariance == pytest.approx(np.asarray(theirs.cov_re), abs=1e-3)
    assert ours.noise == pytest.approx(theirs.scale, rel=1e-3)
    assert np.sqrt(np.diag(ours.uncertainty)) == pytest.approx(theirs.bse_fe, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_slopes_that_do_not_vary_give_a_valid_covariance(seed):
    growth = fit_growth(lines(80, seed, slope_sd=0))
    assert np.linalg.eigvalsh(growth.covariance).min() > -1e-9
    assert growth.covariance[1, 1] < 0.08
    assert growth.noise == pytest.approx(0.49, rel=0.3)


def test_one_step_under_weights_is_close_to_a_new_fit():
    series = lines(400, 1)
    kept = np.arange(400) % 5 > 0
    effects, covariances, noise = reweighted(series, fit_growth(series), kept[None] * 1.0)
    refit = fit_growth(rows(series, kept[series.owners]))
    assert effects[0] == pytest.approx(refit.effects, abs=0.005)
    assert covariances[0] == pytest.approx(refit.covariance, abs=0.02)
    assert noise[0] == pytest.approx(refit.noise, rel=0.01)


def test_an_update_by_further_subjects_is_close_to_a_fit_of_all():
    series = lines(400, 2)
    first = series.owners < 300
    updated = fit_growth(rows(series, first)).updated(rows(series, ~first))
    assert updated.effects == pytest.approx(fit_growth(series).effects, abs=0.005)
