from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from studied import drawn
from synthetic import blob_model, cohort, ellipsoid, outline, star_model

from longshape import Dataset
from longshape.analysis.prediction.effects import effects_by_visits
from longshape.analysis.prediction.forecast_scores import held_out_forecasts
from longshape.analysis.prediction.validation import held_out_errors, summarize_errors
from longshape.analysis.surfaces.distances import mean_distance, metric_distance
from longshape.io.tables import write_table
from longshape.preprocess.topology import cell_normals


@pytest.mark.parametrize("make", [lambda n: ellipsoid(n, (1, 1, 1)), lambda n: outline(n, 0)])
def test_concentric_shapes_lie_their_radii_apart(make):
    inner, outer = make(500), make(700)
    distance = mean_distance(inner.moved_to(10 * inner.points), outer.moved_to(12 * outer.points), blob_model())
    assert distance == pytest.approx(2, rel=0.01)


def test_the_metric_is_the_sum_over_pairs_of_triangles():
    model, shapes = blob_model(), (ellipsoid(60), ellipsoid(80, (15, 9, 5)))
    centres = np.concatenate([shape.points[shape.cells].mean(1) for shape in shapes])
    normals = np.r_[cell_normals(shapes[0]), -cell_normals(shapes[1])]
    kernel = np.exp(-np.square(centres[:, None] - centres).sum(-1) / model.metric_width**2)
    assert metric_distance(*shapes, model) ** 2 == pytest.approx((kernel * (normals @ normals.T)).sum(), rel=0.01)


def test_errors_are_those_of_the_planted_noise(tmp_path):
    model, rng = star_model(), np.random.default_rng(0)
    clean = cohort(model, 15, jitter=0)[0]
    scans = [*range(len(clean.ages)), *clean.bounds[:-1]]
    noisy = [clean.shapes[i].moved_to(rng.normal(clean.shapes[i].points, 0.01)) for i in scans]
    data = Dataset.of(zip(np.array(clean.subjects)[clean.owners[scans]], clean.ages[scans], noisy, strict=True))
    errors = held_out_errors(model, data, 1).assign(fold=1)
    scores = summarize_errors(errors)
    found = scores.set_index(["measure", "comparison"])
    assert found["scans"]["mean_distance"].to_dict() == {"reconstruction": 75, "template": 75, "retest": 15}
    for measure, expected in ("mean_distance", 0.01 * np.sqrt(np.pi / 2)), ("metric_distance", 0.01 * np.sqrt(80)):
        assert found["mean"][measure, "reconstruction"] == pytest.approx(expected, rel=0.05)
        assert found["mean"][measure, "retest"] == pytest.approx(np.sqrt(2) * expected, rel=0.05)
    write_table(tmp_path / "star/validation.tsv", scores)
    write_table(tmp_path / "star/cross_validation/errors.tsv", errors)
    assert "(15 pairs)" in drawn("validation", tmp_path, validation=True).findings[0]


@pytest.mark.parametrize("analysis", ["classification", "forecast", "validation"])
def test_an_analysis_evaluates_the_model_on_the_chosen_back_end(monkeypatch, analysis):
    def refuse(name):
        raise LookupError(name)

    model = star_model()
    data = cohort(model, 3)[0]
    monkeypatch.setattr("longshape.models.observations.backend_class", refuse)
    monkeypatch.setattr("longshape.analysis.prediction.forecast_scores.VolumeResiduals", Mock())
    monkeypatch.setattr("longshape.analysis.prediction.forecast_scores._baselines", Mock())
    calls = {
        "classification": partial(effects_by_visits, model, data, [1]),
        "forecast": partial(held_out_forecasts, model, Mock(), data, [0.1]),
        "validation": partial(held_out_errors, model, data),
    }
    with pytest.raises(LookupError, match="keops"):
        calls[analysis](threads=1, backend="keops")
