"""The command, and the workflow's steps, on cohorts with troubles."""

import json
import shutil
import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
import warped
import yaml
from project import SNAKEFILE

from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.atomic import write_json
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.report.sections import tracking as report
from longshape.tracking import batches
from longshape.tracking.plan import described, subject_jobs
from longshape.tracking.tables import tracking_table, with_tracking

SLICE = warped.phantom(radii=(30, 16))


def write_slices(folder):
    """Eight subjects of three visits. Subjects 0 to 4 each have a trouble at their last."""
    rng, rows = np.random.default_rng(1), []
    for number in range(8):
        warp = warped.Warp(rng, SLICE)
        for years in range(3):
            name, trouble = f"s{number}_{years}", number if years == 2 else None
            volumes = warped.scan(rng, SLICE, warp, -4 * years, 3, motion=1.5 * (trouble == 0))
            for kind, volume in zip(("image", "path"), volumes, strict=True):
                nibabel.Nifti1Image(volume.data, np.eye(4)).to_filename(folder / f"{name}_{kind}.nii")
            rows.append({"subject": f"s{number}", "visit": name, "age": 70.3 + years, "true": warp.volume(-4 * years)})
            rows[-1] |= {kind: f"{name}_{kind}.nii" for kind in ("image", "path")}
            rows[-1]["FLDSTRENG"] = "3 Tesla MRI" if trouble == 1 else "1.5 Tesla MRI"
    (folder / "s2_2_image.nii").unlink()
    (folder / "s3_2_image.nii").write_bytes(b"cut short")
    (folder / "s4_2_image.nii").unlink()
    (folder / "s4_1_image.nii").unlink()
    pd.DataFrame(rows).to_csv(folder / "cohort.csv", index=False)
    return pd.DataFrame(rows).set_index("visit")["true"]


def run(folder, *options):
    arguments = ["track", folder / "cohort.csv", "--structure", "left_hippocampus", "--out", folder / "out"]
    main([*map(str, arguments), "--threads", "1", *options])
    return read_result(folder / "out/tracking.tsv").set_index("visit")


@pytest.fixture(scope="module")
def slices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slices")
    return folder, write_slices(folder), run(folder)


def test_each_trouble_has_its_flag_and_its_fallback(slices):
    folder, _, table = slices
    lost = dict.fromkeys(["s2_2", "s3_2", "s4_1", "s4_2"], "no_image")
    assert table["flag"].dropna().to_dict() == {"s0_2": "motion", "s1_2": "field_strength", **lost}
    aside = table[table["volume"].isna()]
    assert list(aside.index) == ["s0_2", "s2_2", "s3_2"] and aside["reason"].str.endswith("set aside").all()
    labelled = table[table["measured_from"] == "labels"]
    assert labelled["subject"].tolist() == ["s1"] * 3 + ["s4"] * 3
    assert labelled["volume"].equals(labelled["label_volume"]) and table["label_volume"].notna().all()
    assert all((folder / "out/tracked" / name / "slices.png").exists() for name in table["subject"])


def test_the_command_finds_the_change_and_tests_it(slices):
    folder, true, table = slices
    errors = np.log(table["volume"] / true)[table["measured_from"] == "images"]
    assert (errors - errors.groupby(table["subject"]).transform("mean")).abs().max() < 0.012
    tests = read_result(folder / "out/tracking_bias.tsv").query("measured_from == 'images'").set_index("test")
    assert tests["subjects"][:2].sum() == 6 and tests["subjects"].tolist()[2:] == [0, 6]
    assert tests["rms"]["reversed order"] < 0.01 and 0 < tests["rms"]["transitivity"] < 0.5


def test_a_second_run_tracks_only_what_changed(slices, monkeypatch):
    (folder, _, table), done, original = slices, [], batches.track_subject
    monkeypatch.setattr(batches, "track_subject", lambda job, to: done.append(job) or original(job, to))
    (folder / "s6_1_image.nii").touch()
    pd.testing.assert_frame_equal(run(folder), table)
    assert [job["visits"][0]["subject"] for job in done] == ["s6"]


def test_a_kept_visit_sends_its_subject_back_to_the_labels(slices):
    folder, _, table = slices
    visits = table.reset_index()[["subject", "visit", "scan", "age"]]
    own = tracking_table(visits.assign(kept=visits["visit"] == "s0_2"), folder / "out").query("subject == 's0'")
    assert (own["measured_from"] == "labels").all() and own["volume"].equals(own["label_volume"])


def test_quality_control_sets_aside_what_was_not_tracked(slices):
    table = slices[2].reset_index().assign(path="tracked")
    quality = table[["subject", "visit"]].assign(status="used", flags="", reason="", score=0.0, path="labelled")
    found = with_tracking(quality.assign(volume=table["label_volume"]), table).set_index("visit")
    assert list(found.index[:3]) == ["s0_2", "s2_2", "s3_2"] == list(found.index[found["status"] == "set aside"])
    assert (found[found["status"] == "used"].groupby("subject")["path"].nunique() == 1).all()
    assert found.loc["s1_2", ["flags", "path", "slices"]].tolist() == [
        "field_strength",
        "labelled",
        "tracked/s1/slices.png",
    ]


def test_a_noisy_pair_is_judged_against_the_cohort(tmp_path):
    visits = pd.DataFrame(
        [{"subject": name, "visit": one, "scan": one, "age": 70} for name in "uvwxyz" for one in "ab"]
    )
    for name in "uvwxyz":
        row = {
            "volume": 9,
            "label_volume": 8,
            "flag": "",
            "reason": "",
            "file": "",
            "mismatch": 0.2 if name == "z" else 0.08,
        }
        write_json(tmp_path / "tracked" / name / "tracked.json", {"visits": [row | {"visit": one} for one in "ab"]})
    table = tracking_table(visits, tmp_path)
    assert table["volume"].tolist() == [9] * 10 + [8] * 2 and table["flag"].tolist() == [""] * 10 + ["motion"] * 2


def test_the_report_shows_the_tests_and_warns_of_a_failed_one(slices, tmp_path):
    folder = shutil.copytree(slices[0] / "out", tmp_path / "body")
    shutil.copy(folder / "tracking.tsv", folder / "visits.tsv")
    config = {"structures": ["body"], "tracking": True}
    (section,) = report.sections(tmp_path, config)
    assert section.findings[0].startswith("No test of bias fails: reversed order")
    assert "same-day rescans needs" in section.blocks[3].text
    assert len(section.warnings) == 1 and "motion in 1 subject" in section.warnings[0]
    read_result(folder / "tracking_bias.tsv").assign(p=0.001, percent=0.5).to_csv(
        folder / "tracking_bias.tsv", sep="\t"
    )
    assert "fails a test of bias" in report.sections(tmp_path, config)[0].warnings[0]
    assert report.sections(tmp_path, config | {"tracking": False}) == []


def test_a_cohort_that_cannot_be_tracked_is_refused_before_any_work():
    visits = pd.DataFrame({"subject": ["a"], "visit": "1", "age": 70, "path": "a.nii", "image": ""})
    with pytest.raises(InputError, match="no visit has one"):
        described(visits, visits[["subject", "visit"]])
    with pytest.raises(InputError, match="ready shapes"):
        described(visits.assign(path="a.vtk"), visits[["subject", "visit"]])


def test_visits_take_the_same_kind_of_image_and_near_field_strengths_are_one(tmp_path):
    files = [tmp_path / name for name in ("a/mri/norm.mgz", "b/mri/brain.mgz", "a/mri/brain.mgz")]
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    visits = pd.DataFrame({"subject": "s", "visit": ["a", "b"], "age": [1, 2], "image": list(map(str, files[:2]))})
    details = visits[["subject", "visit"]].assign(MagneticFieldStrength=["2.8936", "3T"])
    visits = described(visits.assign(path="/x/mri/aseg.mgz", transform="", shared_space=False), details)
    found = subject_jobs(visits, {})["s"]["visits"]
    assert [(visit["image"], visit["tesla"]) for visit in found] == [(str(files[2]), 3), (str(files[1]), 3)]


def test_a_label_that_no_scan_has_is_an_error(slices, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(
            [
                "track",
                str(slices[0] / "cohort.csv"),
                "--structure",
                "brainstem",
                "--out",
                str(tmp_path),
                "--threads",
                "1",
            ]
        )
    assert "no scan has this structure" in capsys.readouterr().err


@pytest.mark.slow
def test_several_processes_give_the_same(slices, tmp_path):
    pd.testing.assert_series_equal(
        run(shutil.copytree(slices[0], tmp_path / "copy"), "--threads", "2")["volume"], slices[2]["volume"]
    )


@pytest.mark.slow
def test_the_workflow_passes_tracked_volumes_and_meshes_on(tmp_path):
    truth = warped.write_cohort(tmp_path, [warped.phantom()], [-4, -2, -6], scans={"bl": 0, "m12": 1.1, "m24": 2.2})
    (tmp_path / "freesurfer/s01_m12/mri/norm.mgz").unlink()
    config = {"cohort": {"table": "cohort.tsv", "freesurfer": "freesurfer"}, "tracking": True, "cofactors": []}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config | {"meshing": {"triangles": 200}}))
    folder = tmp_path / "results/left_hippocampus"

    def snakemake():
        command = ["-s", SNAKEFILE, "results/left_hippocampus/tracking_bias.tsv", "-c1", "--configfile", "study.yaml"]
        command += ["--forcerun", "tracking_table"]
        done = subprocess.run(
            [sys.executable, "-m", "snakemake", *command], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads((tmp_path / "results/cohort/tracked/batch.json").read_text())["tracked"]

    assert snakemake() == ["s00", "s01", "s02"]
    visits = read_result(folder / "visits.tsv").merge(truth[["scan", "true"]], left_on="visit", right_on="scan")
    assert len(visits) == 8 and "s01_m12" not in set(visits["visit"]) and (visits["measured_from"] == "images").all()
    shapes = [read_shape(folder / path) for path in visits["path"]]
    np.testing.assert_allclose([shape.volume for shape in shapes], visits["volume"], rtol=1e-5)
    errors = np.log(visits["volume"] / visits["true"])
    assert (errors - errors.groupby(visits["subject"]).transform("mean")).abs().max() < 0.015
    assert np.ptp([(shape.points.max(0) + shape.points.min(0)) / 2 for shape in shapes], axis=0).max() < 1.5
    page = (folder / "quality.html").read_text(encoding="utf-8")
    assert "Aligned images of s01" in page and "Aligned images of s00" not in page
    shutil.rmtree(folder / "tracked/s02")
    assert snakemake() == ["s02"]
