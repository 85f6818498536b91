"""Files of every released format still open, and mean what they meant. `write.py` made them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from forks import OPTIONS

import longshape
from longshape.analysis.prediction.saved_classifier import classify
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.estimation.scalar.model import load_scalar_model
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.storage import ImageGeodesic
from longshape.hgm.surfaces.pipeline import load_geodesic
from longshape.io.tables import read_result
from longshape.models.storage import FORMAT, load_model

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT + 1))
def folder(request):
    return HERE / f"format_{request.param}"


def expected(folder, name):
    return np.array(json.loads((folder / "expected.json").read_text())[name])


def cohort(folder):
    with np.load(folder / "cohort.npz") as stored:
        shapes = [Shape(points, stored["cells"]) for points in stored["points"]]
        visits = zip(stored["subjects"].tolist(), stored["ages"], shapes, strict=True)
        return longshape.Dataset.of(visits, columns={"scanner": stored["scanners"]} if "scanners" in stored else None)


@pytest.mark.parametrize("name", ["model", "mixture"])
def test_a_model_predicts_and_personalizes_as_it_did(folder, name):
    individuals = read_result(folder / name / "individuals.tsv")
    shapes = longshape.predict(folder / name, [68, 72], individuals.iloc[0])
    np.testing.assert_allclose([shape.points for shape in shapes], expected(folder, name), atol=1e-3)
    placed = longshape.personalize(folder / name, cohort(folder), threads=1).individuals
    np.testing.assert_allclose(placed["onset_age"], individuals["onset_age"], atol=0.1)


def test_a_checkpoint_is_continued(folder, tmp_path):
    shutil.copytree(folder / "model", tmp_path / "model")
    stored = json.loads((folder / "model" / "summary.json").read_text())
    summary = longshape.calibrate(cohort(folder), tmp_path / "model", extend=2, **OPTIONS).summary
    assert summary["iterations"] == stored["iterations"] + 2
    assert summary["method"] == stored.get("method", "papers")


def test_a_classifier_gives_the_same_probabilities(folder):
    found = classify(folder / "classifier", cohort(folder), threads=1)["probability_a"]
    np.testing.assert_allclose(found, expected(folder, "classifier"), atol=0.02)


def test_a_scalar_mixture_gives_the_same_course(folder):
    course = load_scalar_model(folder / "scores").curve(1, np.array([0.0, 300.0]))
    np.testing.assert_allclose(course, expected(folder, "scores"), rtol=1e-9)


def test_geodesics_of_images_and_meshes_open(folder):
    image = Trajectory(ImageGeodesic.load(folder / "image_geodesic.npz")).image(72.0)
    assert image.sum() == pytest.approx(expected(folder, "image_geodesic"), rel=1e-3)
    np.testing.assert_array_equal(load_geodesic(folder / "mesh_geodesic.npz").momenta, np.eye(2) / 10)


def test_a_newer_format_is_refused(tmp_path):
    with np.load(HERE / "format_1/model/model.npz") as stored:
        arrays = dict(stored)
    arrays["header"] = np.array(json.dumps(json.loads(str(arrays["header"])) | {"format": FORMAT + 1}))
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(InputError, match=rf"model\.npz.*format {FORMAT + 1}.*Upgrade longshape"):
        load_model(tmp_path)
