"""One fit of a synthetic disease with no diagnosis, departures that persist, and events that compete."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from longshape.analysis.prediction import risk_scores
from longshape.analysis.prediction.timeline_validation import validate_timeline, write_validation
from longshape.cli import main
from longshape.core.config import load_config
from longshape.io.tables import read_result
from longshape.report.page import render
from longshape.report.sections import timeline as section
from longshape.timeline import adequacy, events, summaries
from longshape.timeline.data import timeline_data
from longshape.timeline.endings import no_endings
from longshape.timeline.model import fit_timeline
from longshape.timeline.outputs import write_timeline
from longshape.timeline.synthetic import synthetic_disease

MARKERS = ["enzyme", "protein", "uptake"]
OTHERS = synthetic_disease(400, 2, wander=0.15)
NUMBER = OTHERS.groupby("subject").cumcount()
LAST = OTHERS[NUMBER == 2].set_index("subject")
FUTURE = OTHERS[NUMBER > 2].reset_index()


def read(rows):
    return timeline_data(rows, scores=MARKERS, cofactors=["carrier", "smoker"], event="ending", event_age="end_age")


@pytest.fixture(scope="module")
def fitted():
    return fit_timeline(read(synthetic_disease(200, 1, wander=0.15)))


@pytest.fixture(scope="module")
def placed(fitted):
    return fitted.place(replace(read(OTHERS).of(LAST.index).until(LAST["age"]), endings=no_endings()))


def test_incidences_agree_with_the_integral_of_the_hazards():
    times = np.linspace(0, 3, 301)
    middles = (times[1:] + times[:-1]) / 2
    logs = np.array([middles - 2, np.full(300, np.log(0.2))])[:, None, :, None]
    found = events.incidences(logs, np.diff(times)[None])[0].sum(2).ravel()
    wanted = integrate.quad(lambda t: np.exp(t - 2) * np.exp(-(np.exp(t - 2) - np.exp(-2)) - 0.2 * t), 0, 3)[0]
    assert found[0] == pytest.approx(wanted, abs=1e-4)
    assert 1 - found.sum() == pytest.approx(np.exp(np.exp(-2) - np.e - 0.6), abs=1e-4)


def test_the_likelihood_of_an_ending_is_that_of_a_gompertz_time():
    logs = np.tile((3 * events.NODES - 2)[:, None], (1, 2, 1, 1))
    found = events.log_likelihood(logs, np.full(2, 3.0), np.array([0, -1]))
    assert found.ravel() == pytest.approx(np.array([1, 0]) - (np.e - np.exp(-2)))


def test_effects_on_onset_and_pace_are_found_where_planted_and_not_elsewhere(fitted):
    effects = summaries.effects(fitted).set_index(["outcome", "term"])
    truth = np.array([-3, 0, 0, np.log(1.4)])
    assert ((effects["estimate"] - truth).abs() < 2.5 * effects["se"]).all()
    assert (effects["q"] < 0.05).tolist() == [True, False, False, True]


def test_risks_are_calibrated_and_tell_who_dies(placed):
    risks = {kind: own["value"].to_numpy() for kind, own in placed.incidence(LAST.index, LAST["age"] + 3).items()}
    for kind, risk in risks.items():
        outcomes = pd.DataFrame({"years": LAST["end_age"] - LAST["age"], "event": LAST["ending"] == kind})
        outcomes["competing"] = ~outcomes["event"] & (LAST["ending"] != "")
        assert risk.mean() == pytest.approx(risk_scores.observed_incidence(outcomes, 3)[0], abs=0.05)
        assert kind != "death" or risk_scores.auc(risk, *risk_scores.standing(outcomes, 3)) > 0.78
    assert sum(risks.values()).max() <= 1 + 1e-5


def test_what_is_known_of_an_ending_counts(fitted):
    rows = pd.concat(
        [OTHERS[(OTHERS["subject"] == LAST["stage"].idxmax()) & (NUMBER <= 2)].assign(subject=n) for n in "abc"]
    )
    last = rows["age"].max()
    rows = rows.assign(
        ending=rows["subject"].map({"a": "transplant"}), end_age=rows["subject"].map({"a": 1.5, "b": 4}) + last
    )
    placed = fitted.place(read(rows))
    risks = placed.risks([1, 2, 5]).set_index(["measure", "subject"])["value"].sort_index()
    assert risks["transplant", "a"].tolist() == [0, 1, 1] and risks["death", "a"].tolist() == [0, 0, 0]
    assert risks["death", "b"].tolist()[:2] == [0, 0] and risks["death", "c"].diff().min() > 0
    stages = placed.stages().groupby("subject")["stage"].last()
    assert stages["b"] < stages["c"] - 0.05  # to have lived on is a sign of an earlier stage


def test_forecasts_are_for_survivors(fitted, placed):
    names = LAST["stage"].nlargest(20).index
    immortal = replace(
        fitted, replicates=[replace(one, hazards=one.hazards - 50 * (np.arange(13) == 6)) for one in fitted.replicates]
    )
    alive, anyone = (
        one.place(placed.data.of(names)).predict("uptake", names, LAST["age"][names] + 4) for one in (fitted, immortal)
    )
    assert (alive["value"] - anyone["value"]).mean() < -0.005


def test_departures_persist_and_forecasts_cover(fitted, placed):
    for marker, found in placed.predictions(MARKERS, FUTURE["subject"], FUTURE["age"]).items():
        error = (found["value"] - FUTURE[marker]).abs().mean()
        assert error < 0.9 * (FUTURE["subject"].map(LAST[marker]) - FUTURE[marker]).abs().mean()
        assert 0.9 < FUTURE[marker].between(found["low"], found["high"]).mean() < 0.99
    block, channel = fitted.estimate.blocks["clinic"], fitted.layout.blocks["clinic"][2]
    slope = np.diff(block.linked(np.array([[0.3] * 3, [0.7] * 3]))[:, 2])[0] / (0.4 * channel.unit)
    assert np.sqrt(block.wander[2, 2] * 12 / fitted.layout.time_unit) / slope == pytest.approx(0.15, abs=0.06)


def test_a_fall_that_is_confirmed_is_believed(fitted):
    rows = pd.DataFrame({"subject": "a", "age": 50 + 1.2 * np.arange(5), "protein": [42, 43, 42, 33, 31]})
    placed = fitted.place(timeline_data(rows, like=fitted.needs))
    assert placed.predict("protein", ["a"], [56])["value"][0] < 33


def test_the_report_says_the_effects_in_words(fitted, tmp_path):
    summary = write_timeline(read(OTHERS).of(LAST.index[:60]), tmp_path / "timeline", saved=fitted)
    first, fit = section.sections(tmp_path, load_config({"demo": {}}))
    assert "years earlier" in " ".join(first.headlines) and "times as fast" in " ".join(first.headlines)
    assert "No diagnosis anchors" in summary["zero"] and fit.title == "Timeline: fit"
    assert set(read_result(tmp_path / "timeline/forecasts.tsv")["measure"]) == {*MARKERS, "death", "transplant"}


@pytest.mark.slow
def test_other_units_give_the_same_answer(fitted):
    rows = synthetic_disease(200, 1, wander=0.15)
    months = rows.assign(
        age=12 * rows["age"], end_age=12 * rows["end_age"], enzyme=17.1 * rows["enzyme"], protein=-rows["protein"]
    )
    other = fit_timeline(read(months))
    assert other.layout.time_unit == pytest.approx(12 * fitted.layout.time_unit, rel=1e-3)
    ours, theirs = fitted.place(read(rows)).stages()["stage"], other.place(read(months)).stages()["stage"] / 12
    assert np.abs(ours - theirs)[ours > 0].mean() < 0.2
    effects = [summaries.effects(one) for one in (fitted, other)]
    assert (np.abs(effects[1]["estimate"] / [12, 12, 1, 1] - effects[0]["estimate"]) < 0.5 * effects[0]["se"]).all()


def warnings_of(rows, scores):
    data = timeline_data(rows, scores=scores)
    placed = fit_timeline(data).place(data)
    return adequacy.warnings(adequacy.fit_table(placed), adequacy.residuals(placed), summaries.order(placed.timeline))


@pytest.mark.slow
def test_markers_that_do_not_follow_one_course_are_named():
    rows, rng = synthetic_disease(200, 3), np.random.default_rng(0)
    slopes = rows["subject"].map({name: rng.normal() for name in rows["subject"].unique()})
    rows["hump"] = np.exp(-np.square((rows["stage"] - 5) / 2.5)) + rng.normal(0, 0.15, len(rows))
    rows["erratic"] = slopes * (rows["age"] - rows.groupby("subject")["age"].transform("first")) + rng.normal(
        0, 1, len(rows)
    )
    named = {text.split("`")[1] for text in warnings_of(rows, [*MARKERS, "hump", "erratic"]) if text[0] == "`"}
    assert named == {"hump", "erratic"}


@pytest.mark.slow
def test_markers_that_change_together_have_no_settled_order():
    rows = synthetic_disease(200, 3)
    rows["twin"] = rows["uptake"] + np.random.default_rng(0).normal(0, 0.02, len(rows))
    order = warnings_of(rows, [*MARKERS, "twin"])[-1]
    assert "not settled" in order and "`twin`" in order


@pytest.mark.slow
def test_validation_puts_each_event_beside_a_cox_model(fitted, tmp_path):
    tables = validate_timeline(read(OTHERS), folds=2, horizons=[3], history=2)
    areas = tables["auc"].set_index(["measure", "method"])["auc"]["death"]
    assert areas["timeline"] > max(areas["age"], areas["cox"] - 0.03) and areas["cox"] > 0.75
    bins = tables["calibration"].query("measure == 'death'")
    assert np.average((bins["risk"] - bins["observed"]).abs(), weights=bins["subjects"]) < 0.07
    write_validation(tables, tmp_path / "timeline_validation", 2)
    write_timeline(read(OTHERS).of(LAST.index[:60]), tmp_path / "timeline", saved=fitted)
    config = load_config({"demo": {}, "timeline": {"validation": True}})
    (tmp_path / "figures").mkdir()
    assert "a Cox model" in render(section.sections(tmp_path, config), config, tmp_path / "figures")


def test_the_command_applies_saved_events_to_new_people(fitted, tmp_path):
    fitted.save(tmp_path / "saved")
    OTHERS.head(20).to_csv(tmp_path / "new.csv", index=False)
    events = ["--event", "ending", "--event-age", "end_age"]
    main(
        [
            "timeline",
            str(tmp_path / "new.csv"),
            "--saved",
            str(tmp_path / "saved"),
            "--out",
            str(tmp_path / "out"),
            *events,
        ]
    )
    counts = OTHERS.head(20).groupby("subject")["ending"].first().value_counts()
    assert json.loads((tmp_path / "out/summary.json").read_text())["event_counts"][0] == counts.get("death", 0)
    assert read_result(tmp_path / "out/forecasts.tsv").query("measure == 'death'")["value"].between(0, 1).all()
