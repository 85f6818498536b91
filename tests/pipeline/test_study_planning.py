import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from project import SNAKEFILE
from studied import drawn, model_folder
from synthetic import cohort, star_model

from longshape.analysis.prediction.saved_model import apply_model
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result
from longshape.pipeline.saved_plan import adopted_settings
from longshape.pipeline.study_plan import Studies
from longshape.preprocess.plan import Plan
from longshape.preprocess.source import open_cohort

DEMO = {"demo": {"subjects": 20, "controls": 0.5}, "model": {"sources": 2}, "cross_validation": {"folds": 2}}
STAR = {"demo": {"subjects": 3}, "structures": ["star"], "labels": {"star": [17]}, "cofactors": []}


def studies(**changes):
    config = load_config(DEMO | changes)
    return Studies(config, open_cohort(config))


def dry_run(folder, config, *targets):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = ["-s", SNAKEFILE, "-d", folder, "--configfile", folder / "config.yaml", "-n", *targets]
    done = subprocess.run([sys.executable, "-m", "snakemake", *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return {rule: int(count) for rule, count in re.findall(r"(?m)^(\w+) +(\d+)$", done.stdout)}, done.stdout


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = model_folder(tmp_path_factory.mktemp("old") / "star/model", star_model(), cohort(star_model(), 30)[0])
    config = load_config(STAR | {"meshing": {"triangles": 300, "smoothing": 3}, "alignment": {"scale": True}})
    (folder / "preprocessing.json").write_text(json.dumps(Plan(config, open_cohort(config).visits).record("star")))
    (folder / "trace.tsv").write_text("iteration\n")
    write_shape(folder / "reference.vtk", star_model().template)
    return folder


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classification": {"by": "grup"}}, "`classification.by` names the column `grup`.*Did you mean `group`"),
        ({"classification": {"by": "baseline_age"}}, "different values"),
        ({"classification": {"groups": ["CN", "AD"]}}, "no subject has `AD` in `group`. Use some of: CN, converter"),
        ({"classification": {"groups": {"a": "CN", "b": ["CN", "converter"]}}}, "in two groups"),
        ({"classification": {"by": "apoe4_dose"}}, r"the group `1` has \d subjects, .* needs 10"),
        ({"classification": True, "demo": {"controls": 0}}, "`converter` for every subject"),
        ({"validation": True, "model": {"sources": 9}}, "the cohort has 20 subjects, .* needs 22"),
        ({"forecast": {"horizons": [2, 30]}}, "30 years ahead cannot be scored"),
        ({"simulation": {"by": "apoe4_dose"}}, "a simulation like it needs 8"),
    ],
)
def test_impossible_studies_are_refused_while_planning(changes, message):
    with pytest.raises(InputError, match=message):
        studies(**changes)


def test_groups_merge_and_analyses_are_off_by_default():
    merged = studies(classification={"by": "apoe4_dose", "groups": {"none": 0, "some": [1, 2]}})
    assert {name: len(own) for name, own in merged.members["classification"].items()} == {"none": 10, "some": 10}
    plain = studies(forecast=False)
    assert not (plain.members or plain.classification or plain.forecast or plain.validation or plain.simulation)


def test_folds_are_jobs_and_forecasts_share_them_with_validation(tmp_path):
    names = "classification", "validation", "forecast", "simulation"
    targets = [f"results/left_hippocampus/{name}" for name in ("classifier", *(f"{name}.tsv" for name in names))]
    jobs, _ = dry_run(tmp_path, DEMO | dict.fromkeys(names, True), *targets)
    assert jobs["calibrate_fold"] == 2 * 2 + 2 + 2  # folds of groups, the saved classifier's, and the shared folds
    assert [jobs[rule] for rule in ("classify_fold", "validate_fold", "forecast_fold", "simulate")] == [2, 2, 2, 1]


def test_a_saved_model_replaces_calibration_and_brings_its_reference(saved, tmp_path):
    config = STAR | {"apply": {"model": str(saved.parents[1] / "{structure}" / "model")}}
    jobs, text = dry_run(tmp_path, config, "results/star/model")
    assert jobs["apply_model"] == 1 and "calibrate" not in jobs
    assert f"input: {saved / 'reference.vtk'}" in text


def test_a_saved_model_brings_its_preprocessing(saved):
    given = STAR | {"apply": {"model": str(saved)}, "alignment": {"within_subject": "rigid"}}
    adopted = adopted_settings(load_config(given), given)
    assert adopted["meshing"] == {"triangles": {"star": 300}, "smoothing": 3, "fragments": 0.02, "decimation": "fast"}
    assert [adopted["alignment"][key] for key in ("scale", "affine", "within_subject")] == [True, "transform", "rigid"]


def test_what_contradicts_a_saved_model_is_refused(saved):
    for changes, message in [
        ({"meshing": {"smoothing": 10}}, "`meshing.smoothing` is 10, and this model's cohort had 3"),
        ({"labels": {"star": [53]}}, "`labels.star`"),
        ({"alignment": {"affine": "none"}}, "do not compare"),
        ({"structures": ["right_hippocampus"]}, "a model of star, not of right_hippocampus"),
        ({"results": str(saved.parents[1])}, "would overwrite the saved folder"),
        ({"apply": {"model": str(saved.parent)}}, "no model.npz"),
        ({"apply": {"model": str(saved), "classifier": str(saved)}}, "no classifier.npz"),
    ]:
        given = STAR | {"apply": {"model": str(saved)}} | changes
        with pytest.raises(InputError, match=message):
            adopted_settings(load_config(given), given)


def test_applying_flags_the_subjects_that_do_not_belong(saved, tmp_path):
    model, (data, truth) = star_model(), cohort(star_model(), 20, seed=5)
    shapes = [shape.moved_to(shape.points * [1, 1.1]) for shape in data.shapes[:4]]
    shapes += [model.template.moved_to(points) for points in model.points(np.array([1, 70, 7, 0]), data.ages[4:8])]
    apply_model(saved, replace(data, shapes=shapes + data.shapes[8:]), tmp_path / "star/model", threads=1)
    table = read_result(tmp_path / "star/model/individuals.tsv")
    assert table["poor_fit"].tolist() == [True] * 2 + [False] * 18
    assert table["reason"][:2].tolist() == ["large residual", "atypical parameters"]
    assert np.corrcoef(table["onset_age"][2:], truth["onset_age"][2:])[0, 1] > 0.98
    assert (tmp_path / "star/model/model.npz").read_bytes() == (saved / "model.npz").read_bytes()
    assert drawn("applied", tmp_path, apply={}).warnings == [
        "The saved model of the star fits 2 of 20 subjects poorly."
    ]
