"""The tests of bias find what is planted in tables, and nothing else."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from longshape.tracking import series
from longshape.tracking.bias import bias_tests, precision, tracked_visits


def cohort(step=0.0, bend=0.0, times=(0, 0, 0.5, 1, 2, 3), subjects=150):
    """Images have 0.5 % of noise, and lose `step` after the first day; labels have 2 %."""
    rng, years = np.random.default_rng(0), np.array(times, float)
    true = rng.normal(800, 10, (subjects, 1)) + rng.normal(-3, 1, (subjects, 1)) * years + bend * years**2
    table = {"subject": np.repeat(range(subjects), len(years)).astype(str), "age": np.tile(70 + years, subjects)}
    table |= {"visit": np.tile(range(len(years)), subjects), "measured_from": "images"}
    table["volume"] = np.exp(rng.normal(true - step * (years > 0), 0.5) / 100).ravel()
    table["label_volume"] = np.exp(rng.normal(true, 2) / 100).ravel()
    return tracked_visits(pd.DataFrame(table))


def results(visits, audits=()):
    return bias_tests(visits, pd.DataFrame(audits)).set_index(["test", "measured_from"])


def test_a_step_after_the_first_visit_is_found():
    found = results(cohort(step=0.8)).loc["change at zero time"]
    assert found["low"]["images"] < -0.8 < found["high"]["images"] < 0
    assert found["low"]["labels"] < 0 < found["high"]["labels"]


def test_disease_that_speeds_up_is_no_bias():
    found = results(cohort(bend=-0.5)).loc["change at zero time", "images"]
    assert found["low"] < 0 < found["high"]


def test_rescans_give_the_noise():
    found = results(cohort()).loc["same-day rescans"]
    np.testing.assert_allclose(found["rms"], np.sqrt(2) * np.array([0.5, 2]), rtol=0.15)


def test_audits_are_tested_as_scipy_does():
    audits = pd.DataFrame(np.random.default_rng(1).normal(size=(9, 2)), columns=["reversed order", "transitivity"])
    found = results(cohort(subjects=3), audits).xs("images", level=1)
    for test, values in audits.items():
        wanted = stats.ttest_1samp(values, 0)
        assert list(found.loc[test, ["p", "low", "high"]]) == pytest.approx(
            [wanted.pvalue, *wanted.confidence_interval()]
        )


def test_the_audit_finds_a_method_that_favours_the_first_visit(monkeypatch):
    def unfair(volumes):
        return SimpleNamespace(ratios=np.array(volumes) * [1.01, *[1] * (len(volumes) - 1)])

    monkeypatch.setattr(series, "fit", unfair)
    volumes, bias = [100, 97, 92], -100 * np.log(1.01)
    for test, times in ("reversed order", 2), ("transitivity", 1):
        assert series.audit(volumes, unfair(volumes).ratios, test) == pytest.approx({test: times * bias})


def test_the_less_noisy_measure_needs_the_smaller_trial():
    found = precision(cohort()).set_index("measured_from")
    np.testing.assert_allclose(found["noise_sd"], [0.5, 2], rtol=0.1)
    np.testing.assert_allclose(found["percent_a_year"], -3, atol=0.3)
    # Diggle's formula without dropout: five visits in two years have a sum of squares of 2.5.
    plain = 2 * 2.8**2 * (found["slope_sd"] ** 2 + found["noise_sd"] ** 2 / 2.5) / (0.25 * found["percent_a_year"]) ** 2
    assert (found["per_arm"] / plain).between(1, 1.35).all()


def test_a_leaking_label_does_not_flatter_tracking():
    visits = cohort(subjects=30)
    leaky = visits.assign(labels=visits["labels"] + 40 * (visits.index == 9))
    np.testing.assert_allclose(precision(leaky)["noise_sd"], precision(visits)["noise_sd"], rtol=0.05)


def test_what_two_visits_cannot_tell_is_left_blank():
    visits = cohort(times=(0, 1), subjects=20)
    assert (results(visits)["subjects"] == 0).all()
    assert precision(visits)["per_arm"].isna().all() and precision(visits)["percent_a_year"].notna().all()
