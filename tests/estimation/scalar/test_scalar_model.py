import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp
from scores import logistic, trial

from longshape.analysis.clusters.agreement import agreement
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.estimation.scalar.assignment import assign
from longshape.estimation.scalar.fitting import cluster_values
from longshape.estimation.scalar.law import Law
from longshape.estimation.scalar.model import ScalarCluster, ScalarModel, load_scalar_model
from longshape.estimation.scalar.table import Columns, Series, read_series
from longshape.io.tables import read_result
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings

EARLY, COLUMNS = 4, ["--value", "size", "--time", "day", "--subject", "patient"]
MEAN, SPREADS = np.r_[-np.log([150, 200]), 150, np.log([40, 35]), 30], np.r_[0.2, 0.2, 25, 0.2, 0.2, 6]
TRUE = ScalarModel((ScalarCluster(np.array([-1.0, 1]), MEAN, np.diag(SPREADS**2), 1.0),), 9.0)


def series_of(table):
    return Series.of(table["patient"], table["day"], table["size"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    trial(50, 1, EARLY)[0].to_csv(folder / "trial.csv", index=False)
    main(["cluster", str(folder / "trial.csv"), "--out", str(folder / "fit"), "--scenario", "branching", *COLUMNS])
    return folder


def test_a_course_is_the_papers_two_logistics():
    days = np.linspace(-200, 600, 33)
    expected = 30 + np.where(days < 150, 40 * logistic((150 - days) / 150), 35 * logistic((days - 150) / 200))
    assert TRUE.curve(0, days) == pytest.approx(expected)


def test_three_pieces_join_at_their_levels():
    mean = np.r_[-np.log([1, 2, 4]), 10, np.log([3, 5, 7]), 100]
    model = ScalarModel((ScalarCluster(np.array([1.0, -1, 1]), mean, np.eye(8), 1.0),), 1.0, anchor=1)
    assert model.curve(0, [7, 8, 10, 14]) == pytest.approx([102, 105, 100, 107])


def test_the_likelihood_agrees_with_plain_monte_carlo():
    days, sizes = np.array([0.0, 120, 300]), np.array([75.0, 33, 55])
    effects = np.random.default_rng(0).normal(MEAN, SPREADS, (400_000, 1, 6))
    logs = stats.norm.logpdf(sizes, TRUE.curve(0, np.tile(days, (len(effects), 1)), effects), 3).sum(1)
    result = assign(TRUE, Series.of(["a"] * 3, days, sizes))
    assert result.log_likelihood == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.1)
    rupture = np.average(effects[:, 0, 2], weights=np.exp(logs))
    assert result.individuals["rupture_age"][0] == pytest.approx(rupture, abs=2)


def test_shared_means_maximize_the_likelihood():
    rng, law = np.random.default_rng(0), Law(series_of(trial(5, 0)[0]), Scenario("branching", 2, 2))
    scale, model = np.sqrt(law.variances), law.starts(rng)[0]
    points = rng.normal(size=(2, 40, 6)) @ (np.eye(6) + 0.3 * rng.normal(size=(2, 6, 6))) + [[[0.5]], [[-0.5]]]
    rows, covariances = np.insert(points * scale, 0, 1, axis=2), [np.cov(own.T) for own in points]
    clusters = [
        replace(own, covariance=c * np.outer(scale, scale)) for own, c in zip(model.clusters, covariances, strict=True)
    ]

    def energy(free):
        parts = zip(points, free[law.slots], covariances, strict=True)
        return free @ free / 50 - sum(stats.multivariate_normal.logpdf(*part).sum() for part in parts)

    found = law.maximize(replace(model, clusters=tuple(clusters)), rows.mT @ rows, 1.0).stacked("mean")
    assert (found[0] == found[1]).tolist() == [True, False, True, True, False, True]
    assert (found - law.centre) / scale == pytest.approx(optimize.minimize(energy, np.zeros(8)).x[law.slots], abs=1e-4)


def test_clusters_ruptures_and_courses_are_recovered(folder):
    table, ruptures = trial(50, 1, EARLY)
    found, summary = read_result(folder / "fit/individuals.tsv"), json.loads((folder / "fit/summary.json").read_text())
    assert agreement(found["cluster"][EARLY:], table["outcome"][::10][EARLY:]).agreement == 1
    assert found["probability_1"][:EARLY].between(0.05, 0.95).all()
    assert np.corrcoef(found["rupture_age"], ruptures)[0, 1] > 0.8
    assert ((found["rupture_age_low"] < ruptures) & (ruptures < found["rupture_age_high"])).mean() > 0.8
    assert summary["converged"] and summary["noise_sd"] == pytest.approx(1, rel=0.15)
    courses = sorted(own["values"] for own in summary["clusters"])
    assert np.array(courses) == pytest.approx(np.array([[70, 30, 22], [70, 30, 65]]), abs=5)


def test_bic_counts_the_clusters(folder):
    two = json.loads((folder / "fit/summary.json").read_text())["bic"]
    assert two < cluster_values(series_of(trial(50, 1, EARLY)[0]), Scenario("separate", 1, 2)).summary["bic"]
    alike = series_of(trial(30, 2, relapsing=1)[0])
    one, two = (cluster_values(alike, Scenario("branching", count, 2)).summary["bic"] for count in (1, 2))
    assert one < two


def test_a_saved_model_assigns_new_subjects(folder, capsys):
    trial(20, 3)[0].to_csv(folder / "new.csv", index=False)
    command = ["cluster", str(folder / "new.csv"), "--model", str(folder / "fit"), "--compare", "outcome", "--out"]
    main([*command, str(folder / "new")])
    assert "100.0% of 20 subjects agree with `outcome`" in capsys.readouterr().out
    alone = assign(load_scalar_model(folder / "fit"), series_of(trial(1, 3)[0])).individuals
    assert alone["rupture_age"][0] == pytest.approx(read_result(folder / "new/individuals.tsv")["rupture_age"][0])
    with pytest.raises(SystemExit):
        main([*command, str(folder / "fit")])
    assert "would be overwritten" in capsys.readouterr().err


def test_fixed_labels_hold_and_a_short_run_says_so():
    labels = {f"p{index:03d}": 1 + index % 2 for index in range(6)}
    series, scenario = series_of(trial(12, 4)[0]), Scenario("pace", 2, 1, labels=labels)
    fit = cluster_values(series, scenario, settings=Settings(max_iterations=10))
    assert fit.individuals["cluster"][:6].tolist() == list(labels.values())
    assert fit.summary["iterations"] == 10 and "not converged" in fit.summary["warnings"][0]


def test_negative_and_repeated_times_and_zeros_are_kept_and_gaps_are_told(tmp_path):
    (tmp_path / "t.csv").write_text("Subject;Age;Value\nb;3;0\na;-7;1,5\nb;3;2\nc;1;NA\n")
    series = read_series(tmp_path / "t.csv", Columns())
    assert (series.subjects, series.times.tolist(), series.values.tolist()) == (["a", "b"], [-7, 3, 3], [1.5, 0, 2])
    assert "line 5. Subjects with no value at all: 1" in series.remarks[0] and "repeat" in series.remarks[1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,big", "subject a: line 2: the value `big`"),
        ("a,1,<5", "not a plain number"),
        ("a,,4", "line 2 has no time"),
        ("a,1,", "has no values"),
        ("a,1,2\nb,1,3\nc,2,4", "no subject's time changes"),
        ("a,1,2\na,2,2\nb,1,3\nc,2,4", "no subject's value changes"),
    ],
)
def test_bad_tables_are_refused(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text(f"subject,age,value\n{rows}\n")
    with pytest.raises(InputError, match=message):
        cluster_values(tmp_path / "t.csv", Scenario(), tmp_path / "fit")
    assert not (tmp_path / "fit").exists()


@pytest.mark.parametrize(
    "options", [["--value", "v", "--sources", "2"], ["--time", "t"], ["--model", "m", "--seed", "0"]]
)
def test_options_without_effect_are_refused(options, capsys):
    with pytest.raises(SystemExit):
        main(["cluster", "table.csv", "--out", "fit", *options])
    assert f"{options[-2]} has no meaning" in capsys.readouterr().err


def test_real_lesions_are_read_whole(real_data):
    series = read_series(
        real_data / "tumour/laleh2022_flat_patient_data.csv", Columns("Lesion_diam", "T_days", "Pt_hashID")
    )
    assert (len(series.subjects), len(series.times), (series.values == 0).sum()) == (1461, 8416, 370)
