from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studied import drawn, model_folder
from synthetic import blob_model, cohort, star_model, write_visits

from longshape import Dataset, Shape
from longshape.analysis.prediction.forecast_files import write_forecasts
from longshape.analysis.prediction.forecast_scores import held_out_forecasts, score_forecasts
from longshape.analysis.surfaces.anatomy import carry, pooled
from longshape.analysis.surfaces.distances import mean_distance
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result, write_table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return model_folder(tmp_path_factory.mktemp("model"), star_model(), cohort(star_model(), 60)[0])


def bent(model):
    """The model with a second piece, in which another lobe grows."""
    frame, cluster = model.frames[0], model.clusters[0]
    frame = replace(frame, momenta=np.r_[frame.momenta, np.roll(frame.momenta, 1, axis=1)])
    law = {"mean": np.r_[1, cluster.mean], "covariance": np.diag(np.r_[0.04, np.diag(cluster.covariance)])}
    return replace(model, frames=(frame,), clusters=(replace(cluster, dynamics=(0, 1), breaks=np.zeros(1), **law),))


@pytest.mark.parametrize("model", [star_model(), blob_model(), bent(star_model())])
def test_carrying_a_fitted_shape_follows_the_model(model):
    parameters, ages = np.r_[[1.3] * model.pieces, 71, 1.5, -1], np.array([68.0, 64, 68, 77])
    points, stages = model.points(parameters, ages), model.stages(parameters, ages)
    moved = carry(model, 0, parameters[-2:], points[0], stages[0], stages[1:])
    assert np.abs(moved - points[1:]).max() < 0.005 * np.abs(points[3] - points[0]).max()


def test_pooling_damps_noise_without_correspondence():
    model, rng, ages = star_model(points=120, metric="current"), np.random.default_rng(0), np.arange(66.0, 72)
    truths = [Shape(points, model.cells) for points in model.points(model.typical(), ages)]
    scans = [Shape(np.roll(shape.points, 7, 0) * rng.normal(1, 0.004, (120, 1)), model.cells) for shape in truths]
    anatomy = pooled(model, 0, np.zeros(2), scans, ages - 70)
    assert mean_distance(anatomy, truths[-1], model) < 0.6 * mean_distance(scans[-1], truths[-1], model)


def test_volume_residuals_are_recovered():
    rng, owners = np.random.default_rng(0), np.repeat(np.arange(1500), 4)
    years, paces = np.tile([-1.5, -0.5, 0.5, 1.5], 1500), rng.uniform(0.5, 1.5, 1500)[owners]
    logs = rng.normal(0.1, 0.05, 1500)[owners] + (rng.normal(0, 0.01, 1500)[owners] - 0.02 * paces) * years
    table = {"subject": owners, "age": 70 + years, "aligned_age": 70 + paces * years, "fitted_volume": 3.0}
    found = VolumeResiduals.of(pd.DataFrame(table | {"volume": 3 * np.exp(rng.normal(logs, 0.02))}))
    np.testing.assert_allclose(list(vars(found).values()), [0.1, 0.05, -0.02, 0.01, 0.02], rtol=0.1)


def test_held_out_forecasts_beat_the_last_visit_and_cover(folder, tmp_path):
    data, fitted = cohort(star_model(), 100, seed=1)[0], read_result(folder / "fitted.tsv")
    forecasts = held_out_forecasts(star_model(), fitted, data, [2, 9], 1)
    scores = score_forecasts(forecasts)
    by_method = scores.set_index("method")
    assert (forecasts["scans_seen"] == 2).all() and (scores["subjects"] == 100).all()
    assert (by_method["error_ratio_high"][["last_visit", "own_line"]] < 1).all()
    assert by_method["error_ratio"]["mixed_model"] < 1.05
    assert 0.89 <= by_method["coverage"]["shape_model"] <= 0.99
    assert by_method["mean_distance"]["shape_model"] < 0.6 * by_method["mean_distance"]["last_visit"]
    write_table(tmp_path / "star/forecast.tsv", scores)
    write_table(tmp_path / "star/cross_validation/forecasts.tsv", forecasts)
    assert "in 100 held-out subjects" in drawn("forecast", tmp_path, forecast=True).findings[0]

    few = data.select(range(8))
    shapes = [shape.moved_to(2 * shape.points) if row % 4 >= 2 else shape for row, shape in enumerate(few.shapes)]
    changed = held_out_forecasts(star_model(), fitted, replace(few, shapes=shapes), [2], 1)
    np.testing.assert_allclose(changed["volume"], forecasts["volume"][:8], rtol=1e-4)  # hidden scans do not count


def test_predict_keeps_the_subjects_own_anatomy(folder, tmp_path):
    model, ages = star_model(), np.array([68.0, 70, 72, 75])
    spike = 0.2 * (np.arange(40) == 20)[:, None] * [-1, 0]
    scans = [Shape(points + spike, model.cells) for points in model.points(np.array([1.2, 70, 0.5, 0]), ages)]
    rows = [(name, age, scan) for name in ("a/b", "c") for age, scan in zip(ages[:3], scans, strict=False)]
    visits, out = write_visits(tmp_path / "in", Dataset.of(rows)), tmp_path / "out"
    main(["predict", *map(str, (folder, visits, "--out", out, "--ahead", 3, "--ages", 120, "--subject", "a/b"))])
    table = read_result(out / "forecasts.tsv")
    assert table[["subject", "age", "extrapolated"]].to_numpy().tolist() == [["a/b", 75, False], ["a/b", 120, True]]
    shape, widths = read_shape(out / table["path"][0]), table["volume_high"] - table["volume_low"]
    assert np.abs(shape.points - scans[3].points).max() < 0.02 and shape.volume == pytest.approx(table["volume"][0])
    assert table["volume_low"][0] < scans[3].volume < table["volume_high"][0] and widths[1] > 2 * widths[0]

    typical = write_forecasts(folder, None, out, [70])
    np.testing.assert_allclose(read_shape(out / typical["path"][0]).points, model.template.points, atol=1e-5)


def test_landmarks_get_a_shape_and_no_volume(tmp_path):
    model = replace(star_model(), cells=np.empty((0, 2), int))
    data = cohort(model, 6)[0]
    fitted = read_result(model_folder(tmp_path / "model", model, data) / "fitted.tsv")
    forecasts = held_out_forecasts(model, fitted, data, [1], 1)
    scores = score_forecasts(forecasts)
    assert scores["mean_absolute_error"].isna().all() and scores["mean_distance"].is_monotonic_increasing
    write_table(tmp_path / "star/forecast.tsv", scores)
    write_table(tmp_path / "star/cross_validation/forecasts.tsv", forecasts)
    assert "mean distance" in drawn("forecast", tmp_path, forecast=True).findings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": []}, "no usable age"),
        ({"ages": [np.nan]}, "no usable age"),
        ({"level": 95}, "between 0 and 1"),
        ({"subjects": ["nobody"]}, "subject nobody: there are no visits"),
        ({"visits": None, "ahead": [1]}, "Give a visits table"),
        ({"out": "."}, "would replace shapes"),
    ],
)
def test_bad_requests_are_refused(folder, tmp_path, options, message):
    given = {"visits": write_visits(tmp_path, cohort(star_model(), 1)[0]), "ages": [75], "out": "out"} | options
    with pytest.raises(InputError, match=message):
        write_forecasts(folder, **given | {"out": tmp_path / given["out"]})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["shapes", "visits.tsv"]
