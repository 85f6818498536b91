import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from synthetic import blob_model, cohort, outline, star_model, write_visits

import longshape
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.deformetrica.exporting import export_model
from longshape.deformetrica.importing import import_model
from longshape.deformetrica.parameters import PREFIX
from longshape.deformetrica.running import run_study, study_settings
from longshape.deformetrica.study import read_data_set, read_study
from longshape.geometry.features import FeatureSpace
from longshape.io.shapes import read_shape, write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.storage import save_model

SECOND_OBJECT = """<object id="other"><deformable-object-type>Image</deformable-object-type>
<filename>other.png</filename></object><object id="shape">"""


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def export(folder, model, subjects=4):
    """Export a model with a cohort drawn from it; returns the cohort and its true parameters."""
    data, truth = cohort(model, subjects, visits=3, jitter=0.005)
    save_model(model, folder / "model")
    write_table(folder / "model/individuals.tsv", truth)
    visits = write_visits(folder / "cohort", data)
    assert main(["deformetrica", "export", f"{folder}/model", "--visits", str(visits), "--out", f"{folder}/study"]) == 0
    return data, truth


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    export(folder := tmp_path_factory.mktemp("exported"), star_model(metric="varifold"))
    return folder / "study"


@pytest.fixture
def study(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "study")


def bring_in(study, **keywords):
    return import_model(study / "model.xml", study / "parameters", study / "in", study / "data_set.xml", **keywords)


def test_a_real_run_is_rebuilt(real_data, tmp_path):
    run = real_data / "deformetrica-run"
    arguments = [run / "model.xml", run / "output", "--data-set", run / "data_set.xml", "--out", tmp_path / "model"]
    assert main(["deformetrica", "import", *map(str, arguments)]) == 0
    model, visits = longshape.load_model(tmp_path / "model"), read_result(tmp_path / "model/visits.tsv")
    individuals = read_result(tmp_path / "model/individuals.tsv").set_index("subject")
    rebuilt = {
        subject: longshape.predict(model, rows["age"].to_numpy(), individuals.loc[subject])
        for subject, rows in visits.groupby("subject", sort=False)
    }
    files = sorted((run / "output").glob("*Reconstruction*"))
    assert len(files) == 3
    for file in files:
        subject, rank = re.search(r"subject_(\w+?)__tp_(\d+)", file.name).groups()
        assert np.abs(rebuilt[subject][int(rank)].points - read_shape(file).points).max() < 1e-2

    # Its squared distances are ours too, so its noise means the same here.
    pairs = zip(
        (shape for shapes in rebuilt.values() for shape in shapes), map(read_shape, visits["path"]), strict=True
    )
    space = FeatureSpace.around([shape for shapes in rebuilt.values() for shape in shapes], "varifold", 0.5)
    ours = [np.square(np.subtract(*(space.embed(s.points[None], s.cells) for s in pair))).sum() for pair in pairs]
    theirs = np.array((run / "output" / f"{PREFIX}Residuals.txt").read_text().split(), float)
    np.testing.assert_allclose(ours, theirs, rtol=0.15)
    assert (model.noise.visit_variance, model.noise.visit_dimension) == pytest.approx((0.014254**2, 112))


@pytest.mark.parametrize("model", [star_model(1), blob_model()], ids=["landmarks", "mesh"])
def test_an_export_comes_back_unchanged(model, tmp_path):
    data, truth = export(tmp_path, model)
    back, names = bring_in(tmp_path / "study"), model.layout.names
    values = read_result(tmp_path / "study/in/individuals.tsv")[names].to_numpy()
    np.testing.assert_allclose(values, truth[names], rtol=1e-12)
    np.testing.assert_allclose(*(m.points(values[data.owners], data.ages) for m in (back, model)), atol=1e-5)
    np.testing.assert_allclose(back.clusters[0].covariance, model.clusters[0].covariance)
    assert (back.metric, back.metric_width, back.reference_age) == (model.metric, model.metric_width, 70)
    squares = [m.noise.visit_variance * m.noise.visit_dimension for m in (back, model)]
    assert squares[0] == pytest.approx(squares[1])
    assert longshape.Dataset.load(tmp_path / "study/in/visits.tsv").checksum() == data.checksum()


def test_a_study_runs_from_its_own_template_and_accounts_for_every_setting(tmp_path, caplog):
    _, truth = export(tmp_path, star_model(1, points=24, metric="current"), subjects=8)
    study = tmp_path / "study"
    write_shape(next(study.glob("parameters/*.vtk")), outline(30))
    edit(study / "model.xml", "<dimension>", "<use-cuda>On</use-cuda><RANDOM-SEED>3</RANDOM-SEED><dimension>")
    files = [study / "model.xml", study / "data_set.xml", "-p", study / "optimization_parameters.xml"]
    options = ["--out", tmp_path / "fit", "--max-iterations", 1, "--threads", 1]
    assert main(["deformetrica", "run", *map(str, files + options)]) == 0

    assert len(longshape.load_model(tmp_path / "fit").template.points) == 30
    found = read_result(tmp_path / "fit/individuals.tsv")
    assert np.corrcoef(found["onset_age"], truth["onset_age"])[0, 1] > 0.95
    settings = json.loads((tmp_path / "fit/summary.json").read_text())["settings"]
    expected = {"sources": 1, "metric": "current", "metric_width": 0.5, "deformation_width": 1, "seed": 3}
    assert settings.items() >= (expected | {"reference_age": 70, "noise": "independent"}).items()
    account = read_result(tmp_path / "fit/deformetrica_settings.tsv")
    tags = re.findall(r"<([\w-]+)>[^<\s]", files[0].read_text() + files[3].read_text())
    listed = [setting.rpartition("/")[2] for setting in account["setting"]]
    assert listed == [*map(str.lower, tags), "freeze-control-points"]
    dropped = account["setting"][account["carried_over"] == "no"].tolist()
    assert {"use-cuda", "use-rk2", "initial-momenta", "template/object[shape]/noise-std"} <= set(dropped)
    assert "deformation-parameters/kernel-width" not in dropped
    assert all(f"not carried over: {setting} " in caplog.text for setting in dropped)


def test_settings_follow_deformetrica_where_they_conflict(study):
    edit(study / "model.xml", "<number-of-sources>2", "<number-of-sources>5")
    edit(study / "model.xml", "<t0>70.0", "<t0>0")
    ages, read = read_data_set(study / "data_set.xml", "shape")["age"], read_study(study / "model.xml")
    settings = study_settings(read, ages)
    assert (settings["sources"], settings["reference_age"]) == (2, ages.mean())
    dropped = {setting for setting, _, carried, _ in read.tags.account() if not carried}
    assert {"deformation-parameters/t0", "deformation-parameters/number-of-sources"} <= dropped


def test_files_from_windows_are_read(study):
    for name in "model.xml", "data_set.xml":
        text = (study / name).read_text().replace("utf-8", "utf-16").replace(">data/", "> data\\")
        (study / name).write_text(text.replace("Varifold", "VARIFOLD"), encoding="utf-16", newline="\r\n")
    assert bring_in(study).metric == "varifold"
    assert len(longshape.Dataset.load(study / "in/visits.tsv").ages) == 12


def test_one_of_several_objects_is_chosen(study):
    edit(study / "model.xml", '<object id="shape">', SECOND_OBJECT)
    (study / f"parameters/{PREFIX}NoiseStd.txt").write_text("0.5\n0.25\n")
    with pytest.raises(InputError, match=r"several objects \(other, shape\).*--object"):
        bring_in(study)
    with pytest.raises(InputError, match="is Image"):
        bring_in(study, name="other")
    assert bring_in(study, name="shape").noise.visit_variance == 0.25**2


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("model.xml", "LongitudinalAtlas<", "Regression<", "model.xml: `model-type` is Regression"),
        ("model.xml", "</template>", "", "model.xml: this is not well-formed XML.*line"),
        ("model.xml", "<kernel-width>1.0", "<kernel-width>-1", "kernel-width` is -1"),
        ("model.xml", "<kernel-width>0.5</kernel-width>", "", r"no `template/object\[shape\]/kernel-width`"),
        ("data_set.xml", "<age>", "<age>about ", "data_set.xml: subject .*: the age of visit 1 is `about"),
        ("data_set.xml", 'object_id="shape"', 'object_id="other"', "subject .*: visit 1 has no single file"),
        (f"parameters/{PREFIX}OnsetAges.txt", "\n", "\n70\n", "OnsetAges.txt: it has 5 rows.*4 rows"),
        (f"parameters/{PREFIX}Momenta.txt", "1 3 2\n", "1 3 2\nnan", "Momenta.txt: this is not a table"),
        (f"parameters/{PREFIX}ReferenceTime.txt", "7.0", "7.1", "0 templates of `shape` at the reference age 71"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(study, file, old, new, message):
    edit(study / file, old, new)
    with pytest.raises(InputError, match=message):
        bring_in(study)
    assert not (study / "in").exists()


def test_inputs_and_earlier_results_are_not_overwritten(study):
    with pytest.raises(InputError, match="holds input files"):
        run_study(study / "model.xml", study / "data_set.xml", study / "data")
    bring_in(study)
    with pytest.raises(InputError, match="already holds a model"):
        bring_in(study)
    with pytest.raises(InputError, match="not empty"):
        export_model(study / "in", study)


def test_a_mixture_is_not_exported(tmp_path):
    model = star_model()
    save_model(replace(model, clusters=model.clusters * 2), tmp_path)
    with pytest.raises(InputError, match="no mixtures"):
        export_model(tmp_path, tmp_path / "study")
