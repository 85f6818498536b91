"""One fit of a synthetic cohort, judged on other subjects whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.timeline import summaries
from longshape.timeline.calibration import calibrate_risk, fit_line
from longshape.timeline.covariance import ordinary_weights, own_design
from longshape.timeline.data import timeline_data
from longshape.timeline.layout import encode
from longshape.timeline.model import fit_timeline, load_timeline
from longshape.timeline.parameters import clock_at
from longshape.timeline.placement import OUTLIER, Calibration
from longshape.timeline.posterior import infer, position_components
from longshape.timeline.requirements import NoTimelineError
from longshape.timeline.synthetic import STRUCTURES, synthetic_cohort

OTHERS = synthetic_cohort(150, 2)
CUTS = OTHERS.visits.groupby("subject")["age"].first() + 2.5
FUTURE = OTHERS.visits[OTHERS.visits["age"] > OTHERS.visits["subject"].map(CUTS)].reset_index(drop=True)


@pytest.fixture(scope="module")
def placed(timeline):
    return timeline.place(OTHERS.data().until(CUTS))


def test_the_grid_agrees_with_a_plain_normal_density(timeline):
    layout = replace(timeline.layout, blocks={"scans": timeline.layout.blocks["scans"]}, thresholds=[])
    block, law = replace(timeline.estimate.blocks["scans"], tail=1e6), timeline.estimate.law
    parameters = replace(timeline.estimate, blocks={"scans": block}, thresholds=np.empty((0, 3)))
    data = OTHERS.data(scores=False).of([FUTURE["subject"][0]]).until(CUTS)
    putamen = data.scans["putamen"]
    sample = encode(
        layout, replace(data, scans=data.scans | {"putamen": putamen.rows(putamen.table["age"] > CUTS.max())})
    )
    found = infer(layout, parameters, sample, ordinary_weights(layout, sample), 4)

    (batch,) = sample.batches["scans"]
    rest = (batch.values - batch.design @ block.fixed - block.scanner_effects(batch.levels)).ravel()
    seen, own = np.isfinite(rest), np.kron(own_design(batch.years[0]), np.eye(4))
    covariance = own @ block.own @ own.T + np.kron(np.eye(3), block.noise)
    covariance += np.kron(np.minimum.outer(batch.years[0], batch.years[0]), block.wander)
    clocks = clock_at(found.positions[:, None], np.exp(found.log_paces)[:, None, None], batch.years[0])
    residuals = rest - block.course(clocks).reshape(*clocks.shape[:2], -1)
    logs = stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(residuals[..., seen])
    paces = stats.norm.pdf(found.log_paces, law.pace_effects @ np.r_[1, sample.cofactors[0]], law.pace_spread)
    logs += np.log(np.outer(paces / paces.sum(), position_components(layout, law, sample, found.positions)[0].sum(0)))
    assert found.log_likelihood[0] == pytest.approx(logsumexp(logs) + seen.sum() / 2 * np.log(2 * np.pi), abs=0.01)
    assert found.of_position[0] == pytest.approx(np.exp(logs - logsumexp(logs)).sum(0), abs=0.002)


def test_stages_and_paces_are_recovered(placed):
    truth, patients = OTHERS.people, ~OTHERS.people["control"]
    stages, people = placed.stages().groupby("subject").first(), placed.individuals().set_index("subject")
    assert np.isfinite(stages).all(axis=None) and np.isfinite(people).all(axis=None)
    assert stages["stage"][patients].corr(truth["stage"]) > 0.88
    assert people["acceleration"][patients].corr(truth["acceleration"]) > 0.7
    assert truth["acceleration"].between(people["acceleration_low"], people["acceleration_high"]).mean() > 0.87
    assert stages["begun"][patients].mean() > 0.85 and stages["begun"][~patients].mean() < 0.1
    widths = people["onset_age_high"] - people["onset_age_low"]
    assert widths[~patients].median() > 2 * widths[patients].median()


def test_courses_keep_their_directions_and_order(timeline):
    courses = summaries.courses(timeline).pivot(index="stage", columns="measure", values="value")
    signs = np.sign(courses.diff()).loc[1:]
    assert (signs[["ADAS13", "ventricle"]] >= 0).all(axis=None) and (signs[["MMSE", "hippocampus"]] <= 0).all(axis=None)
    order = summaries.order(timeline)["measure"].tolist()
    assert order.index("entorhinal") < order.index("hippocampus") < order.index("dementia") < order.index("putamen")


def test_the_carriers_pace_and_the_scanner_are_found(timeline):
    (effect,) = summaries.cofactor_effects(timeline).itertuples()
    assert 1 < effect.factor_low < 1.35 < effect.factor_high
    units = [channel.unit for channel in timeline.layout.blocks["scans"]]
    effects = np.diff(timeline.estimate.blocks["scans"].scanners[0], axis=0)[0] * units
    assert effects == pytest.approx([0.03] * 4, abs=0.015) and effects.mean() == pytest.approx(0.03, abs=0.007)


@pytest.mark.parametrize("measure", ["hippocampus", "ventricle", "ADAS13", "MMSE"])
def test_forecasts_beat_the_last_value_and_cover(placed, measure):
    found = placed.predict(measure, FUTURE["subject"], FUTURE["age"])
    seen = OTHERS.visits[OTHERS.visits["age"] <= OTHERS.visits["subject"].map(CUTS)]
    last = FUTURE["subject"].map(seen.groupby("subject")[measure].last())
    assert (found["value"] - FUTURE[measure]).abs().mean() < 0.8 * (last - FUTURE[measure]).abs().mean()
    assert 0.85 < FUTURE[measure].between(found["low"] - 0.5, found["high"] + 0.5).mean() < 0.998
    assert found["low"].min() >= 0 and (measure != "MMSE" or found["high"].max() == 30)


def test_the_risk_is_calibrated_and_never_falls(placed):
    risk, ill = placed.risk(FUTURE["subject"], FUTURE["age"])["value"], FUTURE["diagnosis"] == "dementia"
    assert risk[risk < 1].mean() == pytest.approx(ill[risk < 1].mean(), abs=0.07)
    assert ill[risk < 0.1].mean() < 0.05 and ill[risk > 0.9].mean() > 0.9
    by_horizon = placed.forecasts().query("measure == 'dementia'").groupby("subject")["value"]
    assert by_horizon.diff().min() >= 0


def test_the_risk_is_corrected_on_the_predictor_that_it_is_applied_to(timeline, placed, training):
    rng = np.random.default_rng(0)
    odds = rng.normal(-1, 1.5, 20000) + rng.normal(0, 1, (8, 20000))
    events = rng.random(20000) < Calibration(-0.6, 0.7).risks(odds).mean(0)
    assert fit_line(odds, events) == pytest.approx((-0.6, 0.7), abs=0.05)
    ill, own = FUTURE["diagnosis"] == "dementia", placed.dementia_odds(FUTURE["subject"], FUTURE["age"])
    risk = placed.risk(FUTURE["subject"], FUTURE["age"])["value"]
    assert risk[~ill].tolist() == pytest.approx(timeline.calibration.risks(own).mean(0)[~ill])
    assert timeline.calibration == calibrate_risk(
        timeline.layout, timeline.estimate, timeline.replicates, training.data()
    )
    late = [replace(one, thresholds=one.thresholds + np.array([4, 0, 0])) for one in timeline.replicates[:2]]
    assert calibrate_risk(timeline.layout, timeline.estimate, late, training.data()).intercept > 0.7


def test_death_competes_with_the_diagnosis(timeline):
    """With a constant hazard of death, the risk is the integral of survival over the risk without."""
    rate, data = 0.2, OTHERS.data().until(CUTS).of(OTHERS.people.query("2 < stage < 4").index[:5])
    hazards = np.zeros((1, 11))
    hazards[0, 6] = np.log(rate * timeline.layout.time_unit)
    plain = replace(timeline, calibration=Calibration())
    mortal = replace(
        plain,
        layout=replace(timeline.layout, events=("death",)),
        estimate=replace(timeline.estimate, hazards=hazards),
        replicates=[replace(one, hazards=hazards) for one in timeline.replicates],
    )
    years = np.arange(0.1, 5.01, 0.1)
    without = plain.place(data).risks(years)["value"].to_numpy().reshape(5, -1)
    found = mortal.place(data).risks([5]).groupby("measure")["value"].agg(list)
    assert found["dementia"] == pytest.approx(np.diff(without, prepend=0) @ np.exp(-rate * (years - 0.05)), abs=0.01)
    assert found["death"] == pytest.approx([1 - np.exp(-5 * rate)] * 5, abs=1e-3)


def test_intervals_hold_the_uncertainty_of_the_courses(timeline, placed):
    known = replace(timeline, replicates=[timeline.estimate] * 8).place(placed.data)
    widths = [one.risk(FUTURE["subject"], FUTURE["age"]).eval("high - low").mean() for one in (placed, known)]
    assert widths[0] > 2 * widths[1]
    order = summaries.order(timeline).dropna(subset="stage")
    assert (order["stage_high"] - order["stage_low"]).between(0.3, 10).all()


def test_a_persons_own_anatomy_is_no_disease(timeline):
    """Someone whose structures are all 15 % larger from birth is at the same stage, and stays larger."""
    own = OTHERS.visits[OTHERS.visits["subject"].isin(OTHERS.people.query("stage > 3").index[:10])]
    larger = own.assign(**{name: 1.15 * own[name] for name in STRUCTURES})
    plain, large = (timeline.place(replace(OTHERS, visits=visits).data(scores=False)) for visits in (own, larger))
    assert (plain.stages()["stage"] - large.stages()["stage"]).abs().mean() < 1.2
    values = [one.forecasts([1]).query("measure == 'putamen'")["value"] for one in (plain, large)]
    assert (values[1] / values[0]).tolist() == pytest.approx([1.15] * 10, abs=0.02)
    unit = timeline.layout.blocks["scans"][3].unit
    assert unit * np.sqrt(timeline.estimate.blocks["scans"].own[3, 3]) == pytest.approx(np.hypot(0.07, 0.05), abs=0.02)


def test_a_bad_segmentation_is_discounted(timeline):
    name = OTHERS.visits["subject"].value_counts().index[0]
    own = OTHERS.visits[OTHERS.visits["subject"] == name]
    leaked = own.assign(hippocampus=own["hippocampus"] * np.where(own["age"] == own["age"].max(), 1.4, 1))
    sound, spoilt = (timeline.place(replace(OTHERS, visits=visits).data()) for visits in (own, leaked))
    assert spoilt.weights_of("hippocampus", own)[-1] < OUTLIER
    values = [one.predict("hippocampus", [name], [own["age"].max() + 2])["value"][0] for one in (sound, spoilt)]
    assert values[1] == pytest.approx(values[0], rel=0.03)


def test_an_unseen_scanner_widens_a_forecast(timeline):
    own = OTHERS.visits[OTHERS.visits["subject"] == OTHERS.visits["subject"].value_counts().index[0]]
    widths = []
    for last in "A", "new":
        one = timeline.place(replace(OTHERS, visits=own.assign(scanner=["A"] * (len(own) - 1) + [last])).data())
        found = one.predict("hippocampus", own["subject"][:1], [own["age"].max()], noise=False)
        widths.append(np.log(found["high"] / found["low"])[0])
    assert widths[1] > 1.05 * widths[0]


def test_a_saved_timeline_places_one_person_as_it_does_among_many(timeline, placed, tmp_path):
    timeline.save(tmp_path)
    alone = load_timeline(tmp_path).place(OTHERS.data().until(CUTS).of(["s00007"])).forecasts()
    among = placed.forecasts().query("subject == 's00007'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, among, rtol=0.005, atol=0.005)


def test_one_scan_places_a_person_less_surely(timeline, placed):
    first = OTHERS.data(scores=False).until(CUTS - 2.4)
    found, full = timeline.place(first).stages().set_index("subject"), placed.stages().groupby("subject").first()
    assert found["stage"].corr(OTHERS.people["stage"].clip(0)) > 0.7
    assert (found["stage_high"] - found["stage_low"]).median() > 1.5 * (full["stage_high"] - full["stage_low"]).median()


def test_the_command_applies_a_saved_timeline_to_scores_alone(timeline, tmp_path):
    timeline.save(tmp_path / "saved")
    table = tmp_path / "new" / "visits.tsv"
    table.parent.mkdir()
    OTHERS.visits.head(12)[["subject", "age", "MMSE"]].to_csv(table, sep="\t", index=False)
    arguments = ["timeline", str(table), "--saved", str(tmp_path / "saved"), "--horizons", "2", "--out"]
    main([*arguments, str(tmp_path / "out")])
    forecasts = read_result(tmp_path / "out/forecasts.tsv")
    assert list(forecasts) == ["subject", "horizon", "measure", "value", "low", "high"]
    assert set(forecasts["measure"]) == {*STRUCTURES, "ADAS13", "MMSE", "dementia"} and forecasts.notna().all(axis=None)
    assert "lacks `ADAS13`" in (tmp_path / "out/summary.json").read_text()
    before = table.read_bytes()
    with pytest.raises(SystemExit):
        main([*arguments, str(table.parent)])
    assert table.read_bytes() == before


def test_cohorts_that_cannot_carry_a_timeline_get_a_reason():
    with pytest.raises(NoTimelineError, match="20 subjects"):
        fit_timeline(synthetic_cohort(12).data())
    healthy = synthetic_cohort(60, controls=1).visits.query("stage < -2")
    with pytest.raises(NoTimelineError, match="ever have MCI"):
        fit_timeline(timeline_data(healthy))
    with pytest.raises(NoTimelineError, match="ageing"):
        fit_timeline(timeline_data(healthy.drop(columns="diagnosis")))
    with pytest.raises(InputError, match="no saved timeline"):
        load_timeline("nowhere")


@pytest.mark.slow
def test_patients_alone_get_a_timeline_without_scores_or_diagnoses():
    cohort = synthetic_cohort(100, 3, controls=0)
    data = cohort.data(scores=False)
    stages = fit_timeline(data).place(data).stages().groupby("subject").first()
    assert stages["stage"].corr(cohort.people["stage"]) > 0.7
