"""Effects from unshrunk slopes: against statsmodels and scipy, and under dropout that follows the disease."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection
from synthetic import outline

from longshape.analysis.statistics.design import Term
from longshape.analysis.statistics.maps import slope_tests
from longshape.analysis.statistics.ranks import rank_shift
from longshape.analysis.statistics.study import study_tests
from longshape.analysis.statistics.timing_tests import rank_tests
from longshape.analysis.statistics.unshrunk import Readings, SlopeRegression
from longshape.io.tables import write_table
from longshape.stats.inference import t_test


def test_with_exact_slopes_it_is_least_squares_with_robust_errors():
    rng = np.random.default_rng(0)
    design = np.c_[rng.normal(size=(40, 2)), np.ones(40)]
    slopes = design @ [1, 2, 3] + rng.normal(size=40) * (1 + design[:, 0] ** 2)
    found = SlopeRegression(slopes[:, None], np.ones(40), design, []).effects(design, 2)
    known = sm.OLS(slopes, design).fit(cov_type="HC2")
    np.testing.assert_allclose(found.values[:, 0], known.params[:2])
    np.testing.assert_allclose(found.covariance(np.zeros((40, 0))), known.cov_params()[:2, :2])


def test_dropout_that_follows_the_disease_makes_no_effect_and_intervals_cover():
    """Weighted least squares finds that `stays` is faster, since its patients are the ones who are measured well."""
    rng, rows = np.random.default_rng(1), []
    for _ in range(300):
        ill, stays = rng.random((2, 150)) < 0.5
        paces, onsets, ages = rng.normal(0.5 + ill, 0.2), rng.normal(70 - 2 * stays, 3), rng.normal(72, 3, 150)
        noise = np.where(ill & ~stays & (rng.random(150) < 0.8), 2.0, 0.15)
        slopes, weights = paces + noise * rng.normal(size=150), 0.3 / (0.3 + noise**2)
        design, stages = np.c_[stays, np.ones(150)], paces * (ages - onsets)
        regression = SlopeRegression(slopes[:, None], weights, design, [np.c_[ill, stages, ages]])
        row = [sm.WLS(slopes, design, weights).fit().params[0]]
        for found, true in (regression.effects(design, 1), 0), (regression.onset_effects(design, 1, ages, stages), -2):
            _, low, high = t_test(found.values[0], found.covariance(np.zeros((150, 0)))[0], found.freedom)
            row += [found.values[0, 0], low[0] < true < high[0]]
        rows.append(row)
    weighted, pace, pace_covered, onset, onset_covered = np.mean(rows, axis=0)
    assert weighted > 0.2 > 0.02 > abs(pace)
    assert onset == pytest.approx(-2, abs=0.15)
    assert 0.92 < min(pace_covered, onset_covered) <= max(pace_covered, onset_covered) < 0.985


def test_the_rank_test_is_brunner_and_munzels_and_its_effect_the_median_difference():
    rng = np.random.default_rng(2)
    own, base = rng.normal(0.5, 3, 60), rng.normal(0, 1, 45)
    found = rank_shift(own, base, np.ones(60), np.ones(45))
    assert found.effect == pytest.approx(np.median(own[:, None] - base))
    assert found.p == pytest.approx(stats.brunnermunzel(own, base).pvalue, rel=0.2)
    edge = rank_shift(own - found.effect_low, base, np.ones(60), np.ones(45))
    assert edge.p == pytest.approx(0.05, abs=0.003)


def test_a_map_of_slopes_of_unequal_precision_holds_its_level():
    rng, least = np.random.default_rng(3), []
    for _ in range(300):
        brief = np.arange(80) % 2
        noise = np.where(brief, 3, 0.5) * rng.uniform(0.5, 1.5, 80)
        slopes = (rng.normal(size=(80, 20)) * np.hypot(1, noise)[:, None]).cumsum(1)
        design = np.c_[brief, np.ones(80)]
        regression = SlopeRegression(slopes, 1 / (1 + noise**2), design, [])
        least.append(slope_tests(outline(20), regression, design, np.zeros((80, 0)), 199, rng).p_corrected.min())
    assert 0.02 < np.mean(np.array(least) <= 0.05) < 0.08


def test_findings_are_corrected_across_structures(tmp_path):
    values = {"left": [0.02, 0.5], "right": [0.6, 0.9], "third": [0.3, 0.04]}
    for name, p in values.items():
        rows = {"cofactor": "sex", "level": "1", "reference": "0", "family": "main", "p": p, "q": fdrcorrection(p)[1]}
        write_table(tmp_path / name / "cofactors.tsv", pd.DataFrame(rows))
    table = study_tests(tmp_path, list(values))
    assert table.q_within_structure[0] == pytest.approx(0.04)
    np.testing.assert_allclose(table.q, [0.12, 0.72, 0.72, 0.9, 0.6, 0.12])


def test_the_rank_test_of_onset_holds_its_level_when_paces_differ_widely():
    rng, count, found = np.random.default_rng(0), 60, []
    term = Term("group", pd.Series(np.tile(["a", "b"], count // 2)), ("a", "b"))
    for _ in range(400):
        paces, ages = rng.lognormal(-0.3, 0.8, count), rng.normal(74, 4, count)
        columns = {"acceleration": paces, "measured_acceleration": paces + rng.normal(0, 0.2, count), "weight": 0.9}
        columns |= {"baseline_age": ages, "mean_age": ages, "measured_stage": rng.normal(0, 4, count)}
        rows = rank_tests(term, Readings(pd.DataFrame(columns), pd.Series("CN", range(count))))
        found += [row["p"] for row in rows if row["parameter"] == "onset_age"]
    assert 0.02 < np.mean(np.array(found) < 0.05) < 0.075
