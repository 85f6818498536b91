import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studied import drawn

from longshape.analysis.trials.pilot import Pilot, trial_visits
from longshape.analysis.trials.plan import plan_trial
from longshape.analysis.trials.protocol import Protocol
from longshape.analysis.trials.sizes import slope_variance, subjects_an_arm
from longshape.analysis.trials.sources import pilot_of
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.timeline.synthetic import synthetic_cohort

YEARS = np.array([0, 0.5, 1, 1.5, 2])


def cohort(patients, controls=0, seed=0, foreseen=0.0, columns=0):
    """A score that patients lose at 2 a year and controls at 0.5. `marker` tells a patient's slope, by `foreseen`."""
    rng = np.random.default_rng(seed)
    count = patients + controls
    ill = np.arange(count) < patients
    marker = rng.normal(size=count)
    slopes = np.where(ill, -2 - foreseen * marker, -0.5) + rng.normal(0, 0.5, count)
    score = rng.normal(0, 2, (count, 1)) + slopes[:, None] * YEARS + rng.normal(0, 1.5, (count, 5))
    table = {
        "subject": np.repeat([f"s{n:04d}" for n in range(count)], 5),
        "age": (70 + marker[::-1, None] + YEARS).ravel(),
    }
    table |= {"diagnosis": np.repeat(np.where(ill, "MCI", "CN"), 5), "score": score.ravel(), "marker": marker.repeat(5)}
    return pd.DataFrame(table | {f"noise_{n}": rng.normal(size=5 * count) for n in range(columns)})


def sizes(plan, column="subjects_an_arm"):
    return plan.tables["sizes"].set_index(["outcome", "slowing_of", "enrolment"])[column]


def test_without_dropout_the_variance_is_the_textbook_one():
    covariance = np.array([[4, 0.3], [0.3, 0.25]])
    assert slope_variance(Protocol(dropout=0), covariance, 2.25) == pytest.approx(0.25 + 2.25 / 2.5)


def test_with_dropout_it_is_that_of_generalized_least_squares():
    covariance, lines = np.array([[4, 0.3], [0.3, 0.25]]), np.c_[np.ones(3), [0, 1, 2]]
    information = sum(
        share * own.T @ np.linalg.solve(own @ covariance @ own.T + 2 * np.eye(len(own)), own)
        for share, own in [(0.2, lines[:1]), (0.16, lines[:2]), (0.64, lines)]
    )
    found = slope_variance(Protocol(visits=(0, 1, 2), dropout=0.2), covariance, 2.0)
    assert found == pytest.approx(np.linalg.inv(information)[1, 1])


def test_a_change_that_is_no_worse_than_ageing_has_no_finite_size():
    assert subjects_an_arm(Protocol(), -0.1, np.eye(2), 1.0) == np.inf


def test_trials_of_the_proposed_size_have_the_power():
    protocol = Protocol(dropout=0, enrol=1)
    plan = plan_trial(Pilot(cohort(200, 100), {"score": "score"}), protocol)
    rng = np.random.default_rng(1)
    for target, effect in ("all change", 0.5), ("beyond ageing", 0.375):
        needed = subjects_an_arm(protocol, 4 * effect, np.diag([4, 0.25]), 2.25)
        low, high = (sizes(plan, f"subjects_an_arm_{end}")["score", target, "all"] for end in ("low", "high"))
        assert low < needed < high < 3 * low
        shape = 2, 1000, int(np.ceil(needed))
        scores = rng.normal(0, 0.5, (*shape, 1)) * YEARS + rng.normal(0, 1.5, (*shape, 5))
        placebo, treated = scores @ (YEARS - 1) / 2.5
        assert (stats.ttest_ind(placebo, treated + effect, axis=1).pvalue < 0.05).mean() == pytest.approx(0.8, abs=0.05)


def test_weights_learnt_on_noise_promise_nothing_and_on_a_signal_find_it():
    noise = [f"noise_{n}" for n in range(40)]
    pilot = Pilot(cohort(60, columns=40), {"score": "score"}, {"noise": noise, "both": ["score", *noise[:3]]})
    found = sizes(plan_trial(pilot, Protocol(enrol=1)), "over_reference")
    assert found["noise", "all change", "all"] > 20
    assert found["both", "all change", "all"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("foreseen", "ratio"), [(0.0, 1.0), (0.8, 0.45)])
def test_enrolling_by_forecast_gains_only_what_can_be_foreseen(foreseen, ratio):
    """The better half of a marker loses 2.64 a year, with a slope variance of 1.38 for everyone's 1.79."""
    plan = plan_trial(Pilot(cohort(500, foreseen=foreseen), {"score": "score"}, predictors=["marker"]))
    row = plan.tables["sizes"].iloc[1]
    assert row["over_all"] == pytest.approx(ratio, rel=0.2)
    assert row["screened"] == pytest.approx(4 * row["subjects_an_arm"], rel=0.1)


def test_a_subject_enters_at_its_first_visit_that_meets_every_rule():
    visits = cohort(2).assign(diagnosis=["CN", "MCI", "", "MCI", "dementia"] * 2, age=np.tile(70 + YEARS, 2))
    visits["MMSE"] = ["30", "29", "27", "25", "20", "30", "29", "29", "29", "26"]
    entered = trial_visits(visits, Protocol(entry={"diagnosis": "LMCI", "mmse": {"max": 28}}))
    assert entered[["subject", "years"]].to_numpy().tolist() == [["s0000", 0], ["s0000", 0.5], ["s0000", 1]]
    with pytest.raises(InputError, match="names `amyloid`, which the cohort lacks"):
        trial_visits(visits, Protocol(entry={"amyloid": "positive"}))


@pytest.mark.parametrize("setting", [{"visits": (1, 2)}, {"power": 80}, {"slowing": 0}, {"dropout": 1}])
def test_an_impossible_protocol_is_refused(setting):
    with pytest.raises(InputError, match=f"`{next(iter(setting))}`"):
        Protocol(**setting)


def test_too_few_who_may_enter_give_a_reason(tmp_path):
    plan_trial(Pilot(cohort(12, 30), {"score": "score"})).save(tmp_path / "trial")
    assert "12 subjects meet the entry (diagnosis MCI)" in drawn("trial", tmp_path, trial=True).warnings[0]


def test_the_command_plans_from_a_table_and_the_report_shows_it(tmp_path):
    cohort(50, 20).to_csv(tmp_path / "pilot.csv", index=False)
    options = ["--scores", "score", "--entry", "diagnosis=MCI", "age=60:", "--slowing", "0.5", "--no-stage"]
    main(["trial", str(tmp_path / "pilot.csv"), "--out", str(tmp_path / "trial"), *options])
    row = read_result(tmp_path / "trial" / "sizes.tsv").iloc[0]
    assert row["subjects_an_arm_low"] < 23 < row["subjects_an_arm_high"]  # from the true variances
    assert "50 % of the change beyond ageing" in drawn("trial", tmp_path, trial=True).findings[0]


@pytest.mark.slow
def test_the_stage_of_single_visits_rises_in_patients_and_is_as_noisy_as_a_measurement():
    plan = plan_trial(pilot_of(synthetic_cohort(120, 0).data()), Protocol(folds=2))
    key = "stage", "all change", "all"
    assert 0.4 < sizes(plan, "change_a_year")[key] < 1.5
    assert sizes(plan, "noise_sd")[key] > 0.2
