"""Follow-up, lines, levels, folds, bad scans and simple forecasts."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import mixedlm

from longshape.stats.folds import deal
from longshape.stats.forecasts import Baselines, error_ratio, forecast_errors
from longshape.stats.growth import Growth
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.screen import DISCOUNTED, fit_screen, visit_weights
from longshape.stats.series import follow_up, series_in


def cohort(count=120, seed=0):
    """Women lose 2 a year more, and the new scanner adds 5."""
    rng, owners = np.random.default_rng(seed), np.repeat(np.arange(count), 4)
    table = pd.DataFrame({"subject": owners, "years": np.tile(np.arange(4.0), count), "female": owners % 2})
    table["start"] = rng.normal(70, 5, count)[owners]
    table["scanner"] = np.where(table["years"] > rng.integers(-1, 4, count)[owners], "new", "old")
    slopes = rng.normal(-1, 0.7, count)[owners] - 2 * table["female"]
    values = rng.normal(30, 3, count)[owners] + slopes * table["years"] + 5 * (table["scanner"] == "new")
    return table.assign(age=table["start"] + table["years"], value=rng.normal(values, 0.7))


def test_scans_of_one_day_give_no_slope_and_others_that_of_least_squares():
    table = pd.DataFrame({"subject": list("aaabbc"), "age": [70, 71, 73, 80, 80.0001, 60], "y": [5.0, 3, 2, 1, 9, 4]})
    weights = np.array([1, 0.25, 1, 1, 1, 1])
    lines = OwnLines.of(series_in(table), table["y"].to_numpy(), weights)
    slope = np.polyfit(table["age"][:3], table["y"][:3], 1, w=np.sqrt(weights[:3]))[0]
    np.testing.assert_allclose(lines.known_slopes[:, 0], [slope, np.nan, np.nan])
    assert follow_up(table[::-1]).round(2).to_dict() == {"a": 3, "b": 0, "c": 0}


def test_levels_are_known_again_after_a_spreadsheet_has_rewritten_them():
    first = pd.DataFrame({"subject": list("aabbc"), "field": ["1.5", "3", "3", "3", ""], "site": "011"})
    levels = Levels.varying(first, ["field", "site"])
    assert (levels.names, levels.counts.tolist()) == (("3", "(blank)", "1.5"), [[3, 2, 1], [1, 1, 0], [1, 1, 1]])
    later = pd.DataFrame({"FIELD": ["3.0", None, "7"]})
    assert levels.indicators(later).tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 0]]
    assert levels.extended(later).names[3:] == ("7",)


def test_folds_keep_subjects_whole_share_strata_and_ignore_order():
    subjects = np.repeat(np.arange(23), 2)
    folds = deal(subjects, 4, 0, subjects < 8)
    assert (folds[::2] == folds[1::2]).all() and np.bincount(folds[:16]).tolist() == [4] * 4
    assert (deal(subjects[::-1], 4, 0, subjects[::-1] < 8) == folds[::-1]).all()
    assert (deal(subjects, 4, 1, subjects < 8) != folds).any()


def test_a_bad_scan_is_discounted_and_a_change_of_scanner_is_not():
    table = cohort()
    table.loc[9, "value"] += 12
    series, levels, values = series_in(table), Levels.of(table, ["scanner"]), table[["value"]].to_numpy()
    screen, (effects,) = fit_screen(series, values, levels.indicators(table), levels.owners)
    assert np.flatnonzero(visit_weights(screen, series, values, levels.indicators(table)) < DISCOUNTED).tolist() == [9]
    assert np.ptp(effects.means) == pytest.approx(5, abs=0.3)


def test_an_update_by_further_subjects_is_close_to_a_fit_of_all():
    def arguments(table):
        design = np.c_[np.ones(len(table)), table["years"], table["scanner"] == "new"]
        return series_in(table), table["years"].to_numpy(), design, table["value"].to_numpy()

    table, priors = cohort(400), (np.full(3, np.inf), np.full(3, -1))
    updated = Growth.fit(*arguments(table[:1200]), *priors).updated(*arguments(table[1200:]))
    assert updated.effects == pytest.approx(Growth.fit(*arguments(table), *priors).effects, abs=0.005)


def test_the_mixed_baseline_has_the_cofactors_and_scanners_and_predicts_as_statsmodels_fits():
    table = cohort()
    formula = "value ~ years * (start + female) + scanner"
    expected = mixedlm(formula, table, groups="subject", re_formula="~years").fit().fittedvalues[3::4]
    baselines = Baselines.fit(table, ["scanner"], table.groupby("subject")[["female"]].first())
    found = baselines.predict(table, range(120), table["age"].to_numpy()[3::4])
    np.testing.assert_allclose(found["mixed_model"], expected, atol=0.05)
    assert found["own_line"][0] == pytest.approx(np.polyval(np.polyfit(range(4), table["value"][:4], 1), 3))
    assert found["last_value"].tolist() == table["value"][3::4].tolist()

    new = cohort(400, 1).assign(subject=lambda rows: rows["subject"] + 1000, scanner="old")
    new["value"] -= 5 * (cohort(400, 1)["scanner"] == "new")
    sexes = pd.concat([table, new]).groupby("subject")[["female"]].first()
    seen, asked = new[::4], new[3::4].reset_index()
    scores = []
    for cofactors in sexes, None:
        found = Baselines.fit(table, ["scanner"], cofactors).predict(seen, asked["subject"], asked["age"].to_numpy())
        scores.append(forecast_errors(asked["value"], found["mixed_model"], found["low"], found["high"]))
    assert scores[0]["mean_absolute_error"] < 0.7 * scores[1]["mean_absolute_error"]
    assert 0.9 < scores[0]["coverage"] < 0.99


def test_an_error_ratio_has_an_interval_over_subjects():
    errors = pd.Series(np.random.default_rng(0).normal(size=200))
    assert list(error_ratio(errors, -2 * errors).values()) == pytest.approx([0.5] * 3)
    assert np.isnan(error_ratio(errors, errors * np.nan)["error_ratio"])
