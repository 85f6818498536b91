import numpy as np
import pandas as pd
import pytest
from scipy import stats

from longshape.cli import main
from longshape.hgm.comparison import Residuals, permutation_test, rate_tests
from longshape.hgm.euclidean import compare_estimates, fit_group_line, individual_lines
from longshape.io.tables import read_result


def staggered(generator, subjects=60, cross_sectional=2.0, slope=2.0):
    rows = []
    for number in range(subjects):
        entry, own = generator.uniform(60, 80), generator.normal(slope, 0.2)
        start = 100 + cross_sectional * (entry - 70) + generator.normal(0, 5)
        years = range(1 + number % 4)
        rows += [(f"s{number}", entry + year, start + own * year + generator.normal(0, 0.1)) for year in years]
    return pd.DataFrame(rows, columns=["subject", "age", "volume"])


def test_the_group_line_solves_the_papers_linear_system():
    lines = individual_lines(staggered(np.random.default_rng(0)), "volume")
    t, a, b, within, between = lines["age"], lines["intercept"], lines["slope"].dropna(), 0.7**-2, 3.0**-2
    assert len(b) == 45
    matrix = [[len(t) * between, t.sum() * between], [t.sum() * between, len(b) * within + (t @ t) * between]]
    expected = np.linalg.solve(matrix, [a.sum() * between, (a @ t) * between + b.sum() * within])
    line = fit_group_line(lines, 0.0, 3.0, 0.7)
    assert [line.intercept, line.slope] == pytest.approx(expected)
    assert fit_group_line(lines, 0.0, 1.0, 1e6).slope == pytest.approx(np.polyfit(t, a, 1)[0])


def test_the_hierarchy_agrees_with_the_mixed_model():
    table = compare_estimates(staggered(np.random.default_rng(1)), "volume", 70.0).set_index("method")
    ours, mixed = table.loc["hierarchical"], table.loc["mixed_model"]
    for name, truth in (("intercept", 100), ("slope", 2)):
        assert ours[name] == pytest.approx(mixed[name], abs=mixed[f"{name}_se"])
        assert ours[name] == pytest.approx(truth, abs=3 * ours[f"{name}_se"])
        assert ours[f"{name}_se"] == pytest.approx(mixed[f"{name}_se"], rel=0.3)


def test_figure_2_through_the_command(tmp_path):
    generator = np.random.default_rng(2)
    slow, fast = (staggered(generator, 20, -3.0, slope).assign(arm=f"at {slope}") for slope in (2.0, 2.5))
    pd.concat([slow, fast.assign(subject="f" + fast["subject"])]).to_csv(
        tmp_path / "in.csv", sep=";", decimal=",", index=False
    )
    main(
        [
            "hgm",
            str(tmp_path / "in.csv"),
            "--out",
            str(tmp_path),
            "--value",
            "volume",
            "--group-by",
            "arm",
            "--permutations",
            "199",
        ]
    )
    slopes = read_result(tmp_path / "lines.tsv").set_index(["group", "method"])["slope"]
    assert slopes["at 2.0", "hierarchical"] == pytest.approx(2, abs=0.2)
    assert slopes["at 2.0", "plain_regression"] < -1
    tests = read_result(tmp_path / "comparison.tsv").set_index("test")
    assert tests["p"]["permutation_slope"] == 1 / 200
    assert tests["effect"]["permutation_slope"] == pytest.approx(0.5, abs=0.2)


def test_the_permutation_test_is_uniform_without_a_difference_and_finds_one():
    generator, groups = np.random.default_rng(3), (np.arange(8), np.arange(8, 20))

    def p_values(shift):
        vectors, has_slope = generator.standard_normal((2, 20, 30)), np.arange(20) % 5 > 0
        vectors[1, :8] += shift
        vectors[1] *= has_slope[:, None]
        flat = vectors.reshape(40, -1)
        around = Residuals(flat @ flat.T, generator.uniform(-1, 1, 20), has_slope, 1.0, 1.0)
        return [row[3] for row in permutation_test(around, *groups, 39, generator)]

    null = np.array([p_values(0) for _ in range(60)])
    assert min(stats.kstest(column, "uniform").pvalue for column in null.T) > 0.01
    assert p_values(1.0)[1] == 1 / 40


def test_a_difference_made_by_follow_up_alone_vanishes_when_that_is_held_fixed():
    generator = np.random.default_rng(4)
    spans = generator.uniform(1, 3, 50), generator.uniform(2, 5, 50)
    groups = [pd.DataFrame({"follow_up": span, "rate": 1 / span + generator.normal(0, 0.05, 50)}) for span in spans]
    p = {row[0]: row[3] for row in rate_tests(*groups)}
    assert p["rate_welch"] < 1e-6
    assert p["rate_given_follow_up"] > 0.01
