import json
import os
import subprocess
import sys

import nibabel
import numpy as np
import psutil
import pytest
import yaml
from hgm_cohorts import QUICK_OPTIONS, SIZE, relative_error, signed_out, write_cohort
from project import ROOT

from longshape.cli import main
from longshape.core.config import load_config
from longshape.core.errors import InputError, LongshapeError
from longshape.hgm.distributed import team
from longshape.hgm.imaging import individual
from longshape.hgm.settings import Settings
from longshape.hgm.storage import ImageGeodesic
from longshape.hgm.study import Study, read_scans
from longshape.io.tables import read_result
from longshape.report.blocks import Figure
from longshape.report.sections import _hgm_figures
from longshape.report.sections.hgm import sections

# A coronal slice whose first axis runs downward and whose second runs to the left.
AFFINE = np.array([[0, -2.5, 0, 30], [0, 0, 1, -7], [-2.5, 0, 0, 40], [0, 0, 0, 1]])
OPTIONS = [*QUICK_OPTIONS, "--batch", "2", "--permutations", "99", "--threads", "1"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    visits = write_cohort(folder, [0.02, 0.004, 0.022, 0.005, 0.018, None], AFFINE)
    main(["hgm", str(visits), "--out", str(folder / "hgm"), *OPTIONS, "--structures", "disc=7"])
    return visits, folder / "hgm"


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(_hgm_figures, "save_overviews", lambda folder: None)


def test_maps_are_in_the_images_frame_and_show_the_growth(fitted):
    folder = fitted[1] / "models" / "group-fast"
    template, rate, velocity = (
        nibabel.load(folder / f"{name}.nii.gz") for name in ("template", "log_jacobian", "velocity")
    )
    for image in (template, rate, velocity):
        np.testing.assert_allclose(image.affine, AFFINE)
    inside = template.get_fdata()
    assert np.average(rate.get_fdata(), weights=inside) == pytest.approx(2 * 0.02 / 0.38, rel=0.4)
    points = nibabel.affines.apply_affine(AFFINE, np.moveaxis(np.indices(inside.shape), 0, -1))
    edge = np.abs(inside - 0.5) < 0.3
    outward, arrows = points[edge] - points.mean((0, 1, 2)), velocity.get_fdata()[..., 0, :][edge]
    assert ((outward * arrows).sum(1) / np.linalg.norm(outward, axis=1) / np.linalg.norm(arrows, axis=1)).min() > 0.9
    groups = read_result(fitted[1] / "groups.tsv").set_index("group")
    assert groups["momentum_norm"]["fast"] > 2 * groups["momentum_norm"]["slow"]
    assert groups["single_visit_subjects"].to_dict() == {"fast": 0, "slow": 1, "all": 1}
    assert read_result(fitted[1] / "comparison.tsv").set_index("test")["p"]["rate_welch"] < 0.05


def test_the_report_shows_the_models_only_when_asked(fitted):
    assert sections(fitted[1].parent, load_config({})) == []
    (section,) = sections(fitted[1].parent, load_config({"hgm": {"preprocess": False}}))
    assert [block.name for block in section.blocks if isinstance(block, Figure)] == ["hgm-coronal"]
    assert section.findings[0].startswith("Within subjects")
    assert "fast and slow" in section.findings[0]
    assert "permutation test of own rates" in section.findings[0]
    assert not [warning for warning in section.warnings if "segmentations" in warning]


def test_subjects_own_change_is_the_planted_one_as_a_number_a_map_and_in_a_structure(fitted):
    radii = 0.35 + 0.004 * np.array([0, 14, 11])
    planted = 100 * np.mean(2 * np.log(1 + 3 * np.array([0.02, 0.022, 0.018]) / radii) / 3)
    assert read_result(fitted[1] / "rates.tsv")["change"][0] == pytest.approx(planted, rel=0.15)
    folder = fitted[1] / "models" / "group-fast"
    template, own = (nibabel.load(folder / f"{name}.nii.gz").get_fdata() for name in ("template", "own_log_jacobian"))
    assert 100 * np.average(own, weights=template) == pytest.approx(planted, rel=0.15)
    structure = read_result(fitted[1] / "structures.tsv").iloc[0]
    assert structure[["log_jacobian", "volume"]].tolist() == pytest.approx([planted] * 2, rel=0.2)


def test_two_processes_started_as_srun_does_give_the_result_of_one(fitted, tmp_path):
    command = [sys.executable, "-m", "longshape", "hgm", str(fitted[0]), "--out", str(tmp_path), *OPTIONS]
    shared = os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NUM_NODES": "1"}
    workers = [subprocess.Popen(command, env=shared | {"SLURM_PROCID": rank}) for rank in "01"]
    try:
        assert [worker.wait(600) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    assert json.loads((tmp_path / "timings.json").read_text())["processes"] == 2
    one, two = (ImageGeodesic.load(folder / "models" / "all" / "model.npz") for folder in (fitted[1], tmp_path))
    assert relative_error(two.momenta, one.momenta) < 1e-5
    maps = (nibabel.load(out / "models" / "all" / "own_log_jacobian.nii.gz") for out in (tmp_path, fitted[1]))
    assert relative_error(*(image.get_fdata() for image in maps)) < 1e-4
    assert relative_error(two.image.values, one.image.values) < 1e-6
    assert relative_error(*(read_result(out / "comparison.tsv")["statistic"] for out in (tmp_path, fitted[1]))) < 1e-4


def test_a_dead_worker_fails_the_job_and_leaves_no_process(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
    before = set(psutil.Process().children())
    with pytest.raises(LongshapeError, match=r"a worker died.*worker 1: status 9.*resume"):
        team.run_here(signed_out, [], 2, 2)
    assert set(psutil.Process().children()) <= before


def test_validation_prefers_slopes_when_they_oppose_the_cross_section(tmp_path, no_pictures, monkeypatch):
    visits = write_cohort(tmp_path, [-0.02] * 4)
    command = ["hgm", str(visits), "--out", str(tmp_path / "out"), *QUICK_OPTIONS, "--threads", "1"]
    main([*command, "--validate", "0.1", "10", "--folds", "2"])
    curve = read_result(tmp_path / "out" / "validation.tsv")
    assert curve["chosen"].tolist() == [True, False]
    assert curve["error"][0] < curve["error"][1] / 2
    monkeypatch.setattr(individual, "regress", None)  # finished regressions are not run again
    main([*command, "--slope-sd", "0.1"])


def test_folds_hold_out_everyone_once(fitted):
    study = Study.plan(read_scans(fitted[0]), fitted[0], None, None)
    for count, expected in ((2, 2), (0, 3)):
        folds = study.folds(count, 0)
        assert len(folds) == expected
        assert sorted(subject for fold in folds for _, held in fold for subject in held) == study.subjects
    with pytest.raises(InputError, match="no subject is in the group `Fast`"):
        Study.plan(read_scans(fitted[0]), fitted[0], None, ["Fast"])


@pytest.mark.parametrize(
    ("values", "shift", "message"),
    [
        (np.eye(SIZE + 1), 0, "the grid differs"),
        (np.eye(SIZE), 1, "1 mm apart"),
        (np.where(np.eye(SIZE), np.nan, 1), 0, "24 voxels are NaN"),
        (np.zeros((SIZE, SIZE)), 0, "every voxel is 0"),
        (np.ones((4, 4, 4, 2)), 0, "has shape"),
        (None, 0, "cannot read"),
    ],
)
def test_a_bad_image_is_named_before_anything_is_fitted(tmp_path, capsys, values, shift, message):
    visits, affine = write_cohort(tmp_path, [0.01, 0.01], AFFINE), AFFINE.copy()
    affine[0, 3] += shift
    if values is None:
        (tmp_path / "s1-3.nii.gz").write_bytes((tmp_path / "s1-3.nii.gz").read_bytes()[:300])
    else:
        nibabel.Nifti1Image(values, affine).to_filename(tmp_path / "s1-3.nii.gz")
    with pytest.raises(SystemExit):
        main(["hgm", str(visits), "--out", str(tmp_path / "out"), "--threads", "1"])
    error = capsys.readouterr().err
    assert "s1-3.nii.gz: subject s/1" in error
    assert message in error
    assert not (tmp_path / "out").exists()


def test_the_schema_and_the_command_have_the_same_defaults():
    assert Settings.from_mapping(load_config({"hgm": {}})["hgm"]) == Settings()


def test_the_workflow_fits_a_table_of_images_and_plans_validation_as_separate_jobs(tmp_path):
    block = {"visits": str(write_cohort(tmp_path, [0.02, None])), "levels": [1], "iterations": 4, "wavelength": 16}

    def snakemake(*arguments):
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"hgm": block}))
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-d", tmp_path, "--cores", "1"]
        command += ["results/hgm/groups.tsv", "--configfile", tmp_path / "config.yaml", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    snakemake()
    assert read_result(tmp_path / "results" / "hgm" / "groups.tsv")["momentum_norm"][0] > 0

    block |= {"visits": str(write_cohort(tmp_path, [0.02] * 3)), "validation": {"slope_sd": [0.1, 1], "folds": 0}}
    (tmp_path / "results" / "hgm" / "study.tsv").write_text("subject\tage\tgroup\ns/0\t60\t\ns/1\t67\t\ns/2\t74\t\n")
    assert snakemake("--dry-run", "--rerun-triggers", "mtime").count("rule hgm_trial:") == 6
