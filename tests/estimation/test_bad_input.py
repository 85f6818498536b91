import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from synthetic import blob_model, cohort, ellipsoid, outline, star_model, write_visits

import longshape
from longshape.cli import main
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io.shapes import write_shape
from longshape.models.storage import FORMAT, MODEL_FORMAT, save_model

DATA = cohort(star_model(), subjects=8, visits=2)[0]


def failure(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 1
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "metric", "words"),
    [
        (outline(30), "landmark", "corresponding points"),
        (Shape(outline().points, outline().cells[:, ::-1]), "current", "wound the other way"),
        (Shape(outline().points, np.empty((0, 2), int)), "varifold", "no triangles or segments"),
        (None, "current", ""),
    ],
)
def test_a_bad_shape_is_named_with_its_subject(tmp_path, capsys, shape, metric, words):
    visits, bad = write_visits(tmp_path, DATA), tmp_path / "shapes" / "5.vtk"
    bad.unlink() if shape is None else write_shape(bad, shape)
    message = failure(capsys, "calibrate", visits, "--out", tmp_path / "model", "--metric", metric)
    assert all(part in message for part in ("5.vtk", "synthetic-3", words))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["shapes", "visits.tsv"]


@pytest.mark.parametrize(
    ("data", "settings", "words"),
    [
        (DATA.select(range(4)), {}, "only 2 subjects"),
        (DATA.select(range(0, 16, 2)), {}, "two ages"),
        (DATA, {"sources": 7}, "6 or fewer"),
        (DATA, {"sources": -1}, "0 or more"),
        (DATA, {"metric_width": 0}, "positive number"),
        (DATA, {"metric": "curent"}, "Use one of"),
        (DATA, {"soruces": 2}, "unknown setting"),
        (DATA, {"deformation_width": 1e-4}, "control points"),
        (DATA, {"extend": 5}, "cannot extend"),
    ],
)
def test_impossible_calibrations_are_refused(data, settings, words):
    with pytest.raises(InputError, match=words):
        longshape.calibrate(data, **settings)


def test_mixed_dimensions_and_missing_ages_are_refused():
    with pytest.raises(InputError, match=r"subject b.*2D"):
        longshape.Dataset.of([("a", 1, ellipsoid()), ("b", 1, outline())])
    with pytest.raises(InputError, match=r"subject a.*not finite"):
        longshape.Dataset.of([("a", np.nan, outline())])
    with pytest.raises(InputError, match="2D and the model 3D"):
        longshape.personalize(blob_model(), DATA)


def test_results_never_overwrite_inputs(tmp_path, capsys):
    visits = write_visits(tmp_path, DATA)
    save_model(star_model(), tmp_path / "model")
    assert "model folder" in failure(capsys, "personalize", tmp_path / "model", visits, "--out", tmp_path / "model")
    assert "overwrite" in failure(capsys, "atlas", visits, "--out", tmp_path)
    assert "a folder is needed" in failure(capsys, "calibrate", visits, "--out", visits)


def test_missing_damaged_and_newer_models_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"no model\.npz"):
        longshape.load_model(tmp_path)
    (tmp_path / "model.npz").write_text("not an archive")
    with pytest.raises(InputError, match="cannot read"):
        longshape.load_model(tmp_path)
    save_model(replace(star_model(), cells=star_model().cells + 1), tmp_path)
    with pytest.raises(InputError, match="damaged"):
        longshape.load_model(tmp_path)
    replace(MODEL_FORMAT, migrations=[dict] * FORMAT).save(tmp_path / "model.npz", star_model())
    with pytest.raises(InputError, match="Upgrade longshape"):
        longshape.load_model(tmp_path)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"modle": {}}, "Rename it to `model`"),
        ({"model": {"source": 3}}, "`model.source`"),
        ({"model": {"seed": "x"}}, "`model.seed`"),
    ],
)
def test_config_errors_name_the_file_and_the_key(config, words):
    with pytest.raises(InputError, match=rf"study\.yaml.*{words}"):
        load_config(config, "study.yaml")


def test_help_imports_neither_torch_nor_numba():
    script = (
        "import sys, longshape.cli as c; c.build_parser().format_help(); print({'torch', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
