import numpy as np
import pandas as pd
import pytest
from scipy import stats

from longshape.hgm.rates import age_spread, group_rate, permutation_rate
from longshape.hgm.study import Study
from longshape.hgm.summaries import summarize_values
from longshape.io.tables import read_result


def test_with_even_follow_up_the_rate_is_students_and_the_statistic_welchs():
    generator = np.random.default_rng(0)
    one, other = generator.normal(1, 2, 9), generator.normal(0, 1, 14)
    rate = group_rate([*one, np.nan], [2.0] * 9 + [0.0])
    assert rate == pytest.approx((9, one.mean(), *stats.ttest_1samp(one, 0).confidence_interval()))
    found = permutation_rate((one, np.ones(9)), (other, np.ones(14)), 999, generator)
    welch = stats.ttest_ind(one, other, equal_var=False)
    assert found.statistic == pytest.approx(welch.statistic)
    assert (found.low, found.high) == pytest.approx(welch.confidence_interval(), abs=0.3)


def test_a_rescan_a_week_later_does_not_move_the_rate():
    spreads = [age_spread([70, 72])] * 5 + [age_spread([70, 70.02])]
    assert group_rate([-2, -2.1, -1.9, -2, -2, 150], spreads).change == pytest.approx(-2, abs=0.02)


def test_the_level_holds_for_a_small_noisy_group_with_short_follow_up():
    generator, rejected = np.random.default_rng(1), 0

    def draw(count, spread, longest):
        spreads = generator.uniform(0.5, longest, count) ** 2 / 2
        return generator.normal(-2, np.sqrt(spread**2 + 1 / spreads)), spreads

    for _ in range(300):
        found = permutation_rate(draw(10, 2.0, 2), draw(30, 0.5, 6), 99, generator)
        assert (found.p <= 0.05) == (found.low * found.high > 1e-9)
        rejected += found.p <= 0.05
    assert 6 <= rejected <= 26


def test_groups_too_small_to_reject_get_no_interval():
    generator = np.random.default_rng(2)
    found = permutation_rate(([5, 6, 7], [1, 1, 1]), ([0, 1, 2], [1, 1, 1]), 999, generator)
    assert (found.effect, found.p) == pytest.approx((5, 0.1), abs=0.03)
    assert np.isnan(found.low)
    assert permutation_rate(([5, np.nan], [1, 0]), ([0, 1, 2], [1, 1, 1]), 9, generator) is None
    assert permutation_rate(([1] * 5, [1] * 5), ([1] * 5, [1] * 5), 99, generator).p == 1


def test_a_trend_across_ages_moves_the_slope_test_and_not_the_rate_test(tmp_path):
    generator, rows = np.random.default_rng(3), []
    changes = generator.normal(-60, 40, 25)
    for group, trend in (("controls", -60), ("patients", 20)):
        for number, change in enumerate(changes):
            entry = generator.uniform(60, 90)
            start = 3500 + trend * (entry - 75) + generator.normal(0, 100)
            rows += [(f"{group}{number}", group, entry + year, start + change * year) for year in (0, 1, 2)]
    study = Study(pd.DataFrame(rows, columns=["subject", "group", "age", "volume"]))
    summarize_values(study, "volume", None, tmp_path, 199, 0)
    p = read_result(tmp_path / "comparison.tsv").set_index("test")["p"]
    assert p["permutation_slope"] < 0.05
    assert p["permutation_rate"] > 0.9
    assert read_result(tmp_path / "rates.tsv")["change"].tolist() == pytest.approx([changes.mean()] * 3)
