"""Charts of measures of many shapes, judged on new synthetic controls."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from volumes import control_volumes

from longshape.analysis.centiles.chart import Chart, fit_growth
from longshape.analysis.centiles.scatter import log_density
from longshape.analysis.centiles.scoring import centiles
from longshape.analysis.centiles.terms import Terms
from longshape.cli import main
from longshape.io.tables import read_result

SHAPES = {
    "waist": lambda ages, rng: 2.5 + rng.normal(0, 0.05 + 0.1 * np.abs(ages - 50) / 30),
    "turning skew": lambda ages, rng: 100 + 8 * stats.skewnorm.rvs((ages - 55) / 5, random_state=rng),
    "either sign": lambda ages, rng: (ages / 1000) * rng.standard_t(4, len(ages)),
    "zeros": lambda ages, rng: rng.gamma(2, ages) * (rng.random(len(ages)) < (ages - 10) / 80),
}


def people(count, seed, shape="waist"):
    rng = np.random.default_rng(seed)
    ages = rng.uniform(20, 90, count)
    return pd.DataFrame(
        {"subject": [f"s{at:05d}" for at in range(count)], "age": ages, "volume": SHAPES[shape](ages, rng)}
    )


def run(tmp_path, rows, *options, out="out"):
    rows.to_csv(tmp_path / "t.csv", index=False)
    main(["centiles", str(tmp_path / "t.csv"), "--out", str(tmp_path / out), *map(str, options)])
    return read_result(tmp_path / out / "visits.tsv")


def test_the_density_integrates_to_one_and_has_its_gradient():
    point, at = np.array([[0.3, -0.2, 0.5, -0.3]]), np.array([1.7])
    assert integrate.quad(lambda r: np.exp(log_density(np.array([r]), point)[0][0]), -60, 200)[0] == pytest.approx(1)
    steps = [log_density(at, point + step)[0][0] - log_density(at, point - step)[0][0] for step in 1e-6 * np.eye(4)]
    assert log_density(at, point)[1][0] == pytest.approx(np.divide(steps, 2e-6), rel=1e-5)
    assert log_density(at, np.zeros((1, 4)))[0] == pytest.approx(stats.norm.logpdf(at))


@pytest.mark.parametrize("shape", SHAPES)
def test_both_tails_hold_at_every_age(shape):
    chart = Chart.fit(people(4000, 0, shape), [])
    placed = chart.place_visits(people(20000, 1, shape))
    bands = pd.cut(placed["age"], 5)
    for tail in [placed["z"] > 1.645] + [placed["z"] < -1.645] * (shape != "zeros"):
        assert tail.groupby(bands, observed=True).mean().between(0.03, 0.07).all()
    curve = chart.curves(np.array([60.0, 85]), "", (75,)).assign(subject=["a", "b"])
    assert chart.place_visits(curve)["z"].to_numpy() == pytest.approx(stats.norm.ppf(0.75))


def test_a_zero_has_the_middle_centile_of_the_zeros():
    zeros = pd.DataFrame({"subject": ["a", "b"], "age": [30.0, 70], "volume": 0.0})
    z = Chart.fit(people(4000, 0, "zeros"), []).place_visits(zeros)["z"]
    assert stats.norm.cdf(z) == pytest.approx([0.75 / 2, 0.25 / 2], abs=0.025)


def test_a_measure_of_either_sign_changes_in_its_own_unit():
    visits = control_volumes(60, 0)[["subject", "age"]]
    years = visits["age"] - visits.groupby("subject")["age"].transform("min")
    visits["volume"] = 300 - 200 * years + np.random.default_rng(0).normal(0, 20, len(visits))
    change = centiles(visits, set(visits["subject"])).tables["change"]
    assert change["change_a_year"].mean() == pytest.approx(-200, abs=6)


def test_many_sites_in_parts_give_the_whole_fit():
    visits = control_volumes(360, 0, sites=[chr(200 + at) for at in range(60)])
    terms = Terms.of(visits, ["site", "field"], [], False)
    whole, parted = fit_growth(terms, visits), fit_growth(terms, visits, most_levels=25)
    assert parted.noise == pytest.approx(whole.noise, rel=0.05) and parted.noise != whole.noise
    assert np.abs(terms.design(visits) @ (whole.effects - parted.effects)).mean() < 0.005  # of a spread of 0.1


def test_head_size_and_coded_sex_are_allowed_for_and_saved(tmp_path, capsys, caplog):
    rng = np.random.default_rng(0)
    rows = people(300, 0).assign(group="CN", sex=rng.integers(2, size=300), eTIV=rng.normal(1500, 150, 300))
    rows["volume"] = 2.5 * rows["eTIV"] * (1 + 0.1 * rows["sex"]) * rng.lognormal(0, 0.05, 300)
    rows.loc[0, ["subject", "group"]] = "=1+1", "AD"
    assert run(tmp_path, rows)["z"].corr(rows["eTIV"]) > 0.8 and "ignores head size" in caplog.text
    found = run(tmp_path, rows, "--covariates", "etiv")
    assert rows[["eTIV", "sex"]].corrwith(found["z"]).abs().max() < 0.1
    assert "\n'=1+1\t" in (tmp_path / "out/visits.tsv").read_text()
    assert read_result(tmp_path / "out/coverage.tsv")["subjects"].sum() == 299
    assert run(tmp_path, rows[:1], "--model", tmp_path / "out", out="new")["z"][0] == pytest.approx(found["z"][0])
    for wrong, message in (
        (rows.drop(columns="eTIV"), "`eTIV`"),
        (rows.assign(sex="F").rename(columns={"sex": "SEX"}), "table has `female`"),
    ):
        with pytest.raises(SystemExit):
            run(tmp_path, wrong, "--model", tmp_path / "out", out="new")
        assert message in capsys.readouterr().err


def test_a_saved_chart_knows_its_measure_and_unit(tmp_path, capsys):
    rows = (
        control_volumes(40, 0).drop(columns="field").rename(columns={"volume": "Left-Hippocampus"}).assign(group="CN")
    )
    run(tmp_path, rows, "--value", "Left-Hippocampus", out="chart")
    assert json.loads((tmp_path / "chart/centiles.json").read_text())["unit"] == "mm³"
    assert len(run(tmp_path, rows, "--model", tmp_path / "chart")) == len(rows)
    for wrong, options, message in [
        (rows.assign(eTIV=1500.0), ["--value", "eTIV"], "that of `eTIV` is 1500"),
        (rows.assign(**{"Left-Hippocampus": 3.5}), [], "is 3.5"),
        (rows, ["--unit", "ml"], "is in cm³"),
        (rows.assign(age=12 * rows["age"]), [], "not one in years"),
    ]:
        with pytest.raises(SystemExit):
            run(tmp_path, wrong, "--model", tmp_path / "chart", *options)
        assert message in capsys.readouterr().err
