import numpy as np
import pytest
from synthetic import blob_model, cohort, outline, star_model, write_visits

from longshape import blocks
from longshape.cli import main
from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape, write_shape
from longshape.io.tables import read_result
from longshape.io.visits import read_visits
from longshape.models.dataset import Dataset


def test_registration_reaches_a_resampled_target(tmp_path):
    target = outline(57).moved_to(outline(57).points * [1.2, 0.9] + 0.1)
    write_shape(tmp_path / "source.vtk", outline())
    write_shape(tmp_path / "target.vtk", target)
    assert (
        main(["register", str(tmp_path / "source.vtk"), str(tmp_path / "target.vtk"), "--out", str(tmp_path / "out")])
        == 0
    )
    moved = read_shape(read_visits(tmp_path / "out" / "visits.tsv").path[0])
    assert moved.volume == pytest.approx(target.volume, rel=0.01)
    np.testing.assert_allclose(np.ptp(moved.points, axis=0), np.ptp(target.points, axis=0), rtol=0.02)
    np.testing.assert_allclose(read_shape(tmp_path / "out" / "template.vtk").points, outline().points, atol=1e-6)


@pytest.mark.parametrize("model", [star_model(), blob_model()], ids=["landmark", "current"])
def test_regression_predicts_between_and_beyond_its_visits(model, tmp_path):
    ages = np.array([66.0, 68, 71, 72, 73])
    data = Dataset.of(
        ("one", age, Shape(points, model.cells))
        for age, points in zip(ages, model.points(model.typical(), ages), strict=True)
    )
    fit = blocks.regress(
        data, tmp_path / "out", metric=model.metric, deformation_width=model.deformation_width, threads=1
    )
    later = blocks.exponential(
        blocks.repeated(fit.template, fit.controls, 5 * fit.momenta[None]), model.deformation_width, 4
    )
    true = Shape(model.points(model.typical(), [75.0])[0], model.cells).volume
    assert fit.age == 70
    assert Shape(later.points[0], model.cells).volume - model.template.volume == pytest.approx(
        true - model.template.volume, rel=0.05
    )
    assert len(read_result(tmp_path / "out" / "momenta.tsv")) == len(fit.controls)


def test_the_atlas_finds_the_mean_shape_and_the_rank_of_the_variability(tmp_path):
    model = star_model()
    data, _ = cohort(model, subjects=40, visits=1, span=0)
    visits = write_visits(tmp_path, data)
    assert (
        main(["atlas", str(visits), "--out", str(tmp_path / "out"), "--metric", "landmark", "--deformation-width", "1"])
        == 0
    )
    mean = np.mean([shape.points for shape in data.shapes], axis=0)
    assert np.abs(read_shape(tmp_path / "out" / "template.vtk").points - mean).max() < 0.03
    fitted = np.array([read_shape(path).points for path in read_visits(tmp_path / "out" / "visits.tsv").path])
    assert np.std(fitted - [shape.points for shape in data.shapes]) < 0.011
    variances = np.linalg.svd((fitted - mean).reshape(40, -1), compute_uv=False) ** 2
    assert variances[:3].sum() > 0.98 * variances.sum()  # two sources and the stage
