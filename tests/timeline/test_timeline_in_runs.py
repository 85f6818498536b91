"""The timeline from the workflow's config to its report, on outlines."""

import shutil

import numpy as np
import pandas as pd
import pytest

from longshape.analysis.prediction.timeline_validation import validate_timeline
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape, write_shape
from longshape.io.tables import read_result, write_table
from longshape.pipeline.timeline_plan import plan_timeline
from longshape.preprocess.source import open_cohort
from longshape.report.page import render
from longshape.report.sections import timeline as section
from longshape.report.sections import timeline_absent
from longshape.timeline import estimation
from longshape.timeline.data import timeline_data
from longshape.timeline.outputs import reason_written, run_data, write_timeline
from longshape.timeline.synthetic import synthetic_cohort


def plan(subjects=24, **config):
    config = load_config({"demo": {"subjects": subjects}, **config})
    return plan_timeline(config, open_cohort(config), "study.yaml")


def test_it_is_on_where_the_cohort_allows():
    assert plan().on and plan().settings["scores"] == ["ADAS13", "MMSE", "CDRSB"] and not plan().validation
    assert plan(timeline={"validation": True}).validation == {"folds": 5}
    assert plan(cofactors=["sex", "group", "MMSE"]).settings["cofactors"] == ["sex"]
    assert not plan(timeline=False).on and not plan(8).on and not plan(8).warnings
    assert "20 subjects" in plan(8, timeline=True).warnings[0]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"scores": ["MMES"]}, "study.yaml.*MMES"),
        ({"scores": ["PTMARRY"]}, "text"),
        ({"saved": "nowhere"}, "timeline.npz"),
        ({"event": "DX"}, "study.yaml.*two columns"),
        ({"event": "died", "event_age": "AGE"}, "study.yaml.*`died`"),
    ],
)
def test_bad_settings_are_named_while_planning(block, message):
    with pytest.raises(InputError, match=message):
        plan(timeline=block)


def test_a_run_goes_on_with_a_reason(tmp_path):
    with reason_written(tmp_path / "timeline"):
        write_timeline(synthetic_cohort(5).data(), tmp_path / "timeline")
    config = load_config({"demo": {}})
    (absent,) = timeline_absent.sections(tmp_path, config)
    assert "20 subjects" in absent.blocks[0].text and section.sections(tmp_path, config) == []


def test_a_fault_in_the_fit_is_no_reason(tmp_path, monkeypatch):
    def broken(*_):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(estimation, "converge", broken)
    with pytest.raises(ValueError, match="broadcast"), reason_written(tmp_path):
        write_timeline(synthetic_cohort(40).data(), tmp_path)


def outline(area, stage, rng):
    """It narrows at one end as the disease advances."""
    angles, ends = np.linspace(0, 2 * np.pi, 30, endpoint=False), np.arange(30)
    height = np.sin(angles) * (1 - 0.02 * max(stage, 0) * np.cos(angles))
    points = np.column_stack([2 * np.cos(angles), height]) + rng.normal(0, 0.003, (30, 2))
    shape = Shape(points, np.column_stack([ends, np.roll(ends, -1)]))
    return shape.moved_to(points * np.sqrt(area / shape.volume))


@pytest.mark.slow
def test_shapes_are_forecast_and_reported(tmp_path):
    cohort, rng = synthetic_cohort(50, 4), np.random.default_rng(0)
    visits = cohort.visits.assign(path=[f"{index}.vtk" for index in cohort.visits.index])
    for row in visits.itertuples():
        write_shape(tmp_path / "slice" / row.path, outline(row.hippocampus, row.stage, rng))
    write_shape(tmp_path / "slice/reference.vtk", outline(3500, 3, rng))
    write_table(tmp_path / "slice/visits.tsv", visits[["subject", "age", "path", "scanner"]])
    clinic = visits[["subject", "age", "diagnosis", "MMSE"]].assign(age=visits["age"] + 0.1)  # not on the scans' days
    write_table(tmp_path / "cohort/records.tsv", clinic)
    write_table(tmp_path / "cohort/subjects.tsv", cohort.people.reset_index())
    settings = {"scores": None, "structures": ["slice"], "scanner": None, "cofactors": ["Carrier"], "shape": True}
    write_timeline(run_data(tmp_path, settings), tmp_path / "timeline", horizons=[4], meshes=True)

    last = visits.query("stage > 5").groupby("subject").last().iloc[0]
    forecast = read_shape(tmp_path / f"timeline/meshes/slice/{last.name}_4y.vtk")
    volume = read_result(tmp_path / "timeline/forecasts.tsv").set_index(["measure", "subject"])["value"]["slice"]
    assert forecast.volume == pytest.approx(volume[last.name], rel=1e-3)
    heights = [np.abs(shape.points[[4, 11], 1]) for shape in (read_shape(tmp_path / "slice" / last["path"]), forecast)]
    assert np.divide(*heights[1]) < 0.97 * np.divide(*heights[0])

    config = load_config({"demo": {}})
    (tmp_path / "figures").mkdir()
    page = render(section.sections(tmp_path, config), config, tmp_path / "figures")
    assert "not for the care" in page and 'data-kind="stages"' in page
    if shutil.which("chromium"):
        from browser import chromium, explorer

        (tmp_path / "report.html").write_text(page, encoding="utf-8")
        with chromium() as browser:
            tab = browser.new_page()
            tab.goto((tmp_path / "report.html").as_uri())
            stages = explorer(tab, "stages")
            stages.get_by_role("slider").evaluate("s => { s.value = s.min; s.dispatchEvent(new Event('input')); }")
            stages.get_by_text("0 %", exact=True).wait_for()
            people = explorer(tab, "people")
            people.get_by_role("combobox").select_option(last.name)
            assert "very likely" in people.inner_text()


@pytest.mark.slow
def test_validation_shows_a_forecast_nothing_of_its_future():
    visits = synthetic_cohort(70, 5).visits
    name = visits["subject"].value_counts().index[0]
    own = visits["subject"] == name
    changed = visits.assign(ADAS13=visits["ADAS13"].mask(own & (visits["age"] > visits["age"][own].min() + 1.5), 60.0))
    plain, spoilt = (validate_timeline(timeline_data(rows), folds=2, history=1) for rows in (visits, changed))
    columns = ["timeline", "low", "high", "mixed_model", "last_value"]
    pd.testing.assert_frame_equal(
        *(one["forecasts"].query("subject == @name", local_dict={"name": name})[columns] for one in (plain, spoilt))
    )
    assert (plain["errors"]["timeline"] < plain["errors"]["last_value"]).all()
    areas = plain["auc"].query("horizon == 2").set_index("method")["auc"]
    assert areas["timeline"] > max(0.85, areas["age"])
    assert plain["calibration"]["observed"].corr(plain["calibration"]["risk"]) > 0.8
