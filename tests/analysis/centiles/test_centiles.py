from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from volumes import control_volumes

from longshape.analysis.centiles.norms import Norms, Surfaces
from longshape.analysis.centiles.scoring import centiles
from longshape.analysis.surfaces.measures import Measures
from longshape.cli import main
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.pipeline.centile_plan import plan_centiles

SCANNERS = ["site", "field"]


@pytest.fixture(scope="module")
def norms():
    return Norms.fit(control_volumes(600, 0), SCANNERS, None, [])


def placed(visits, norms, **options):
    return centiles(visits, set(visits["subject"]), saved=norms, **options)


def test_new_controls_fill_the_tails_evenly_at_any_age_field_strength_and_follow_up(norms):
    visits = control_volumes(2000, 1)
    tables = placed(visits, norms).tables
    for key in visits["field"], visits["sex"], visits["age"] > 74:
        for tail in tables["visits"]["centile"] < 5, tables["visits"]["centile"] > 95:
            assert tail.groupby(key).mean().between(0.03, 0.08).all()
    change = tables["change"]
    switched = change["subject"].map(visits.groupby("subject")["field"].nunique())
    for key in change["visits"] > 3, switched:
        assert (change["centile"] < 5).groupby(key).mean().between(0.03, 0.08).all()
    assert abs(change["percent_a_year"].groupby(switched).mean().diff().iloc[-1]) < 0.2


def test_faster_loss_shows_in_the_centile_of_change(norms):
    change = placed(control_volumes(200, 2, loss=0.04), norms).tables["change"]
    assert (change["centile"][change["visits"] > 3] < 5).mean() > 0.9
    assert (change["percent_a_year"] - change["median"]).mean() == pytest.approx(-3.9, abs=0.3)


def test_a_volume_on_a_curve_has_that_centile():
    chart = Norms.fit(control_volumes(60, 3), [], None, []).chart
    curves = chart.curves(np.array([60.0, 80.0]), "male", (5, 50, 95)).assign(subject=list("abcdef"))
    assert chart.place_visits(curves)["z"].to_numpy() == pytest.approx(np.repeat([-1.64485, 0, 1.64485], 2), abs=1e-4)


def test_a_shifted_cohort_is_warned_of_and_holds_once_adapted(norms):
    visits = control_volumes(300, 4, sites="XYZ", offset=-0.1)
    notes = " ".join(placed(visits, norms).notes)
    assert "has not seen `site X`" in notes and "The norms do not hold here" in notes
    assert 0.025 < (placed(visits, norms, adapt=True).tables["visits"]["centile"] < 5).mean() < 0.08


def test_a_control_does_not_shape_its_own_norms():
    visits = control_volumes(30, 5)
    first = visits["subject"] == visits["subject"][0]
    changed = visits.assign(volume=visits["volume"] * np.where(first, 0.5, 1))
    medians = [centiles(own, set(own["subject"])).tables["visits"]["median"] for own in (visits, changed)]
    assert medians[0][first].tolist() == medians[1][first].tolist()
    assert medians[0][~first].tolist() != medians[1][~first].tolist()


def test_maps_flag_one_control_in_twenty_and_find_a_dent():
    rng = np.random.default_rng(0)
    visits = control_volumes(1500, 6)
    people = visits.groupby("subject").agg(age=("age", "mean"), spread=("age", "var"), count=("age", "size"))
    variances = 1 / (people["spread"] * (people["count"] - 1)).to_numpy()
    fields = rng.standard_t(5, (2, len(people), 20)) @ rng.normal(size=(20, 60)) / 5
    shape = fields[0] + np.outer(people["age"] - 70, np.linspace(0, 0.2, 60))
    shape[-1, 10:13] -= 15
    measures = Measures(list(people.index), shape, fields[1] * np.sqrt(0.1 + variances)[:, None], variances)
    surfaces = Surfaces(measures, np.zeros((60, 3)))
    saved = Norms.fit(visits[visits["subject"].isin(people.index[:500])], SCANNERS, surfaces, ["shape", "change"])
    new = visits[visits["subject"].isin(people.index[500:])]
    tables = centiles(new, surfaces=surfaces, saved=saved).tables
    maps = tables["maps"]
    short = maps["subject"].map(people["count"]) < 4
    assert (maps["p"] <= 0.05).groupby([maps["map"], short]).mean().between(0.02, 0.085).all()
    dented = tables["vertices"].query("subject == @people.index[-1] and map == 'shape'")
    assert dented["vertex"].tolist() == [10, 11, 12]
    elsewhere = centiles(new[:20], surfaces=Surfaces(measures, np.ones((60, 3))), saved=saved)
    assert "maps" not in elsewhere.tables and "none on this surface" in elsewhere.notes[0]

    # The same norms on a template whose vertices are in another order, and which lies 2 mm outside of the surface
    points, order = rng.normal(size=(60, 3)), rng.permutation(60)
    moved = replace(saved, template=points).resampled(points[order], np.ones((60, 3)), np.full(60, 2.0))
    seen = replace(measures, shape=measures.shape[:, order] + 2, change=measures.change[:, order])
    again = centiles(new, surfaces=Surfaces(seen, np.ones((60, 3))), saved=moved).tables["maps"]
    pd.testing.assert_frame_equal(again[["subject", "map", "p"]], maps[["subject", "map", "p"]])


def test_too_few_controls_give_a_reason_and_no_numbers():
    visits = control_volumes(40, 7)
    result = centiles(visits, visits["subject"].unique()[:12])
    assert result.norms is None and not result.tables
    assert result.notes[0].startswith("There are 12 controls, and centiles need 30")


def test_the_command_saves_a_model_that_gives_a_new_table_the_same_centiles(tmp_path):
    visits = control_volumes(45, 8).drop(columns="field").replace({"male": "M", "female": "F"})
    visits["DX"] = np.where(visits["subject"] < "s8_0035", "NL", "AD")
    visits.to_csv(tmp_path / "all.csv", index=False)
    visits[visits["DX"] == "AD"].drop(columns="DX").iloc[::-1].to_csv(tmp_path / "new.csv", index=False)
    main(["centiles", str(tmp_path / "all.csv"), "--by", "DX", "--out", str(tmp_path / "a")])
    main(["centiles", str(tmp_path / "new.csv"), "--model", str(tmp_path / "a"), "--out", str(tmp_path / "b")])
    for name in "visits.tsv", "change.tsv":
        first = read_result(tmp_path / "a" / name).query("not control").reset_index(drop=True)
        pd.testing.assert_frame_equal(first, read_result(tmp_path / "b" / name))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,71,big,F,CN", "`big` of subject a"),
        ("a,71,-3,F,CN", "subject a: a visit's volume is -3"),
        ("a,71,5,7,CN", "count as missing: `7`"),
    ],
)
def test_a_bad_cell_is_named_with_its_subject(tmp_path, capsys, row, message):
    (tmp_path / "t.csv").write_text(f"subject,age,volume,sex,group\nb,70,4000,M,CN\n{row}\n")
    with pytest.raises(SystemExit):
        main(["centiles", str(tmp_path / "t.csv"), "--out", str(tmp_path / "out")])
    error = capsys.readouterr().err
    assert message in error and "t.csv: " in error


@pytest.mark.parametrize(
    ("block", "message"),
    [({"subjects": ["z"]}, "subject z"), ({"adapt": True}, "no saved model"), ({"model": "none"}, "no centiles.npz")],
)
def test_planning_refuses_what_cannot_work(block, message):
    with pytest.raises(InputError, match=message):
        plan_centiles(load_config({"demo": {}, "centiles": block}), ["a"])


def test_a_level_that_a_spreadsheet_rewrote_is_still_known():
    visits = control_volumes(40, 9, sites="12").replace({"site": {"1": "011"}})
    chart = Norms.fit(visits, SCANNERS, None, []).chart
    rewritten = visits.replace({"site": {"011": "11", "2": "2.0"}, "field": {"1.5 T": "1.50", "3 T": "3.0"}})
    assert chart.place_visits(rewritten)["z"].tolist() == chart.place_visits(visits)["z"].tolist()
