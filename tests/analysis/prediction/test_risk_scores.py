import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from statsmodels.duration.survfunc import CumIncidenceRight

from longshape.analysis.prediction import risk_scores

RNG = np.random.default_rng(0)
MARKER = RNG.normal(size=1500)
TIMES = RNG.exponential([5 * np.exp(-MARKER), np.full(1500, 8), np.full(1500, 6)])  # the event, another, and censoring
OUTCOMES = pd.DataFrame({"years": TIMES.min(0), "event": TIMES.argmin(0) == 0, "competing": TIMES.argmin(0) == 1})


def test_the_observed_incidence_is_aalen_and_johansens():
    curve = CumIncidenceRight(OUTCOMES["years"], (TIMES.argmin(0) + 1) % 3)
    assert risk_scores.observed_incidence(OUTCOMES, 4)[0] == pytest.approx(
        curve.cinc[0][curve.times <= 4][-1], abs=1e-6
    )


def test_the_auc_under_censoring_is_that_without():
    cases, weights = risk_scores.standing(OUTCOMES, 4)
    found = risk_scores.auc(MARKER.round(1), cases, weights)
    assert found == pytest.approx(roc_auc_score(cases, MARKER.round(1), sample_weight=weights))
    assert found == pytest.approx(roc_auc_score(TIMES[0] < np.minimum(TIMES[1], 4), MARKER), abs=0.015)


def test_the_cox_models_give_the_true_cumulative_incidence():
    new = np.array([-1.0, 0, 1])
    found = risk_scores.cox_risks(OUTCOMES, pd.DataFrame({"x": MARKER}), pd.DataFrame({"x": new}), np.array([4]))
    rates = np.exp(new) / 5
    assert found[:, 0] == pytest.approx(rates / (rates + 1 / 8) * -np.expm1(-4 * (rates + 1 / 8)), abs=0.04)
