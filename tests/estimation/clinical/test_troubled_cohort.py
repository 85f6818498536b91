"""The clinical method on outlines with a real cohort's troubles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting import measured
from troubled import COFACTORS, FASTER, RATE, SCANNER_GAIN, emptying_chambers, troubled_cohort

import longshape
from longshape.analysis.prediction.forecast import forecast_subject
from longshape.analysis.statistics.cofactors import cofactor_tests, cofactor_tests_by_group
from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import effect_maps, summarize
from longshape.analysis.statistics.rates import group_rates
from longshape.analysis.surfaces.geometry import mean_course, outward
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.core.errors import InputError
from longshape.core.shapes import enclosed_volume
from longshape.estimation.clinical.measures import shapes_at
from longshape.models.scanners import scanner_table

COHORT = troubled_cohort(120, seed=3, size_sd=0.1)
CHOICES = Choices(COFACTORS, permutations=199)


@pytest.fixture(scope="module")
def fit():
    return longshape.calibrate(COHORT.data, sources=2, metric="landmark", threads=1)


def test_paces_follow_the_truth_and_their_intervals_cover(fit):
    rows, true = fit.individuals, COHORT.subjects.pace / COHORT.subjects.pace.mean()
    assert (fit.summary["converged"], fit.summary["pace_from"], fit.summary["warnings"]) == (True, "volume", [])
    assert np.corrcoef(rows.acceleration, true)[0, 1] > 0.75
    assert 0.88 < true.between(rows.acceleration_low, rows.acceleration_high).mean() < 0.995
    assert rows.acceleration.mean() == pytest.approx(1, abs=0.02)


def test_the_course_is_the_erosion_and_not_the_scaling_at_birth(fit):
    (shape,), (velocity,) = mean_course(fit.model, np.array([fit.model.reference_age]))
    pattern = 1 + 0.5 * np.cos(2 * np.pi * np.arange(24) / 24)
    assert np.corrcoef(-outward(shape, velocity), pattern)[0, 1] > 0.9
    before, after = longshape.predict(fit, fit.model.reference_age + np.array([-5, 5]))
    assert np.log(before.volume / after.volume) / 10 == pytest.approx(RATE * COHORT.subjects.pace.mean(), rel=0.1)


def test_the_sources_change_the_shape_and_leave_the_volume_to_the_stage(fit):
    model = fit.model
    low, high = (shapes_at(model, np.zeros(model.sources), sign * np.eye(model.sources)) for sign in (-1, 1))
    ratios = enclosed_volume(high, model.cells) / enclosed_volume(low, model.cells)
    assert model.clock is not None and np.abs(high - low).max() > 0.3
    assert ratios == pytest.approx(1, abs=0.003)


def test_the_scanner_is_measured(fit):
    new = scanner_table(fit.model.scanners).set_index("level").loc["new"]
    assert new.reference == "old"
    assert 3 < new.volume_percent_low < 100 * np.expm1(SCANNER_GAIN) < new.volume_percent_high < 5


def test_leaks_are_listed_and_move_no_pace(fit):
    weights = fit.personalization.fitted_visits().weight
    assert (weights[COHORT.leaks] < 0.05).all() and (weights < 0.5).sum() <= 2 * COHORT.leaks.sum()
    subject = int(np.argmax(COHORT.data.counts))
    own = COHORT.data.select(range(*COHORT.data.bounds[subject : subject + 2]))
    points = own.shapes[-1].points * np.where(np.arange(24) < 4, 1.3, 1)[:, None]
    leaky = replace(own, shapes=[*own.shapes[:-1], own.shapes[-1].moved_to(points)])
    found, without = (
        longshape.personalize(fit, data, threads=1).individuals.acceleration[0]
        for data in (leaky, own.select(range(len(own.ages) - 1)))
    )
    assert found == pytest.approx(without, abs=0.03)


def test_a_saved_model_places_its_subjects_again_and_doubts_an_unseen_scanner(fit, tmp_path, caplog):
    fit.save(tmp_path / "model")
    own = COHORT.data.select(range(COHORT.data.bounds[30]))
    known = longshape.personalize(tmp_path / "model", own, threads=1).individuals
    columns = ["acceleration", "acceleration_low", "measured_acceleration", "onset_age"]
    pd.testing.assert_frame_equal(known[columns], fit.individuals[columns][:30], atol=0.02)
    renamed = replace(own, columns={"scanner": [name.replace("new", "newer") for name in own.columns["scanner"]]})
    unseen = longshape.personalize(tmp_path / "model", renamed, threads=1).individuals
    changed = known.changes_scanner > 0
    widths = [(rows.acceleration_high - rows.acceleration_low)[changed].mean() for rows in (known, unseen)]
    assert widths[1] > 1.1 * widths[0]
    assert "has not seen 1 of the levels of `scanner`" in caplog.text


def test_planted_effects_are_found_at_their_size_and_others_are_not(fit):
    table, warnings = cofactor_tests(fit.individuals, COHORT.subjects, CHOICES)
    tests = table.set_index(["test", "parameter", "cofactor"]).sort_index()
    carrier = tests.loc["regression", "acceleration", "carrier"]
    assert 0 < carrier.effect_low < FASTER / COHORT.subjects.pace.mean() < carrier.effect_high
    assert tests.q["pls", "sources", "female"] < 0.05
    assert (table.q[table.cofactor.isin(["schooled", "moved"]) & (table.family == "main")] > 0.05).all()
    assert [text.split(".")[0] for text in warnings] == [
        "`schooled` goes with the length of follow-up",
        "`moved` goes with a change of scanner",
    ]
    within, notes = cofactor_tests_by_group(fit.individuals, COHORT.subjects, CHOICES)
    assert (set(within.group), set(within.n), notes) == ({"CN", "dementia"}, {60}, [])


def test_maps_show_neither_scanner_nor_follow_up(fit):
    _, measures = measured(fit.model, fit.individuals, COHORT.data, fit.personalization.weights)
    maps = summarize(effect_maps(measures, COHORT.subjects, CHOICES, fit.individuals)[0]).set_index("map")
    assert maps.p[["shape_female_1", "change_carrier_1"]].max() < 0.05
    assert (maps.q[maps.cofactor.isin(["schooled", "moved"])] > 0.05).all()


def test_intervals_of_pace_allow_for_the_spread_of_thickness(fit):
    timing = fit.model.timing
    assert 0.08 < timing.thickness_sd <= 0.1  # the sizes' own spread
    widths = []
    for spread in 0.0, 0.3:
        model = replace(fit.model, timing=replace(timing, thickness_sd=spread))
        rows = longshape.personalize(model, COHORT.data, threads=1).individuals
        widths.append(np.log(rows.acceleration_high / rows.acceleration_low).nsmallest(10) / (2 * 1.96))
    np.testing.assert_allclose(widths[1], np.hypot(widths[0], 0.3), rtol=0.1)


def test_groups_lose_at_their_true_rates(fit):
    visits, scanners = fit.personalization.fitted_visits(), pd.DataFrame(COHORT.data.columns)
    rates = group_rates(fit.individuals, visits, COHORT.subjects, scanners)[0].set_index(["method", "group"])
    true = -100 * RATE * COHORT.subjects.groupby("group").pace.mean()
    for method in "measured", "mixed_model":
        np.testing.assert_allclose(rates.percent_per_year[method][true.index], true, rtol=0.1)


def test_a_site_that_holds_all_the_patients_is_named(fit):
    individuals = fit.individuals.assign(**{"first_scanner:site": COHORT.subjects.ill})
    warnings = cofactor_tests(individuals, COHORT.subjects, Choices(["carrier"], permutations=9))[1]
    assert any("`diagnosis` cannot be told from `site`" in text for text in warnings)


def test_a_forecast_is_for_the_last_scanner(fit):
    placed, errors = fit.personalization, []
    residuals = VolumeResiduals.of(placed.fitted_visits())
    for subject in np.flatnonzero(fit.individuals.changes_scanner)[:12]:
        last = COHORT.data.bounds[subject + 1] - 1
        volumes = forecast_subject(
            placed, subject, COHORT.data.ages[[last]], residuals, np.random.default_rng(0)
        ).volumes
        errors.append(np.log(volumes[0, 0] / COHORT.data.shapes[last].volume))
    assert abs(np.median(errors)) < SCANNER_GAIN / 5


def test_an_unknown_scanner_column_is_refused():
    with pytest.raises(InputError, match=r"`magnet`.*scanner"):
        longshape.calibrate(COHORT.data, scanner=["magnet"])


@pytest.mark.slow
def test_large_change_converges_and_pace_follows_the_loss():
    data, losses = emptying_chambers(20, seed=1, points=40)
    fit = longshape.calibrate(data, threads=1)
    assert (fit.summary["converged"], fit.summary["warnings"]) == (True, [])
    assert np.corrcoef(fit.individuals.acceleration, losses)[0, 1] > 0.9
