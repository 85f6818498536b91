"""recon-all's command lines and the hand-over of its files, with a stand-in script: FreeSurfer itself is not run."""

import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import yaml
from studies import said, write

from longshape.cohort import load_cohort
from longshape.cohort.planned import base_name
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.preprocess.recon import plan_stages, run_stage

# Passes the "T1" on as the segmentation, and fails unless the folders that a real stage reads are there.
STAND_IN = r"""#!/bin/sh
set -e
echo "$@" >> "$RECON_CALLS"
while [ $# -gt 0 ]; do
    case $1 in
        -sd) sd=$2 ;;
        -subjid) name=$2 ;;
        -base) name=$2 ;;
        -i) source=$2 ;;
        -base-tp) points="$points $2"; source=$SUBJECTS_DIR/$2/mri/norm.mgz; test -f "$source" ;;
        -long) name=$2.long.$3; source=$SUBJECTS_DIR/$2/mri/norm.mgz; grep -q "$2" "$SUBJECTS_DIR/$3/base-tps" ;;
    esac
    shift
done
mkdir -p "$sd/$name/mri/transforms"
cd "$sd/$name"
[ -z "$points" ] || echo $points > base-tps
[ -s "$source" ] || { echo "ERROR: empty image"; exit 1; }
cp "$source" mri/aseg.mgz
ln -s "$sd/$name/mri/aseg.mgz" mri/norm.mgz
printf 'MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n1 0 0 0\n0 1 0 0\n0 0 1 0;\n' \
    > mri/transforms/talairach.xfm
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The file in which the stand-in lists its arguments."""
    write(tmp_path / "bin" / "recon-all", STAND_IN).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("RECON_CALLS", str(tmp_path / "calls"))
    return tmp_path / "calls"


def t1_study(folder, subject, *radii, **settings):
    rows = ["subject,visit,age,t1"]
    for number, radius in enumerate(radii):
        distance = np.linalg.norm((np.moveaxis(np.indices((24, 24, 24)), 0, -1) - 11.5) * [1, 1.3, 1.6], axis=-1)
        image = write(folder / "my scans" / f"é $(x) {number}.mgz")
        nib.MGHImage(17 * (distance < radius).astype(np.uint8), np.eye(4)).to_filename(image)
        rows.append(f"{subject},v{number},{70.5 + number},{image}")
    return {"table": str(write(folder / "t.csv", "\n".join(rows))), "recon_all": True, **settings}


def test_three_stages(tmp_path, calls):
    settings, folder = t1_study(tmp_path, "a", 9, 8), tmp_path / "my results"
    for stage in plan_stages(settings, longitudinal=True).values():
        run_stage(stage, folder, tmp_path / "log", ["-3T"], threads=2)
    lines = calls.read_text().splitlines()
    expected = [
        "-subjid sub-a_ses-v0",
        "-subjid sub-a_ses-v1",
        "-base sub-a -base-tp sub-a_ses-v0 -base-tp sub-a_ses-v1",
        "-long sub-a_ses-v0 sub-a",
        "-long sub-a_ses-v1 sub-a",
    ]
    for line, arguments in zip(lines, expected, strict=True):
        assert all(part in line for part in ("-all", "-3T", "-openmp 2", arguments))
        assert ("-subjid" in line) == ("-i " in line) == arguments.startswith("-subjid")
    visits = load_cohort({**settings, "recon_folder": folder}).visits
    images = load_cohort(settings).visits["path"]
    assert [Path(path).read_bytes() for path in visits["image"]] == [Path(path).read_bytes() for path in images]
    assert visits["shared_space"].all()


def test_a_failure_leaves_nothing_and_names_the_way_on(tmp_path, calls):
    settings = t1_study(tmp_path, "a", 9, 8)
    stage = plan_stages(settings, longitudinal=False)["sub-a_ses-v1"]
    Path(stage.t1).write_bytes(b"")
    with pytest.raises(InputError, match=r'subject a: .*status 1.*add "a/v1"'):
        run_stage(stage, tmp_path / "out", tmp_path / "log")
    assert "ERROR: empty image" in (tmp_path / "log").read_text()
    assert not (tmp_path / "out").exists()
    settings["recon_all"] = {"skip": ["a/v1", "b"]}
    assert plan_stages(settings, longitudinal=True)["sub-a"].needs == ("sub-a_ses-v0",)
    assert "lists `b`" in said(load_cohort(settings), "warning")


def test_without_freesurfer(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="recon-all is not on the PATH"):
        run_stage(plan_stages(t1_study(tmp_path, "a", 9), False)["sub-a_ses-v0"], tmp_path, tmp_path / "log")


def test_folder_names_are_plain_and_distinct():
    names = [base_name(subject) for subject in ("x", "../x", "$(x)", "<x>", "x x", "sub-x", "é", "è")]
    assert len(set(names)) == len(names)
    assert all(name.replace("-", "").isalnum() and name.isascii() for name in names)


def test_the_workflow_meshes_what_recon_all_makes(tmp_path, calls):
    config = {"cohort": t1_study(tmp_path, "$(x) 1", 9), "results": "my results", "meshing": {"triangles": 200}}
    write(tmp_path / "config.yaml", yaml.safe_dump(config))
    target = "my results/left_hippocampus/visits.tsv"
    snakefile = Path(__file__).parents[2] / "Snakefile"
    command = [sys.executable, "-m", "snakemake", target, "-s", snakefile, "-d", tmp_path, "-c1"]
    done = subprocess.run([*command, "--configfile", tmp_path / "config.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(calls.read_text().splitlines()) == 3
    visits = read_result(tmp_path / target)
    assert list(visits["subject"]) == ["$(x) 1"]
    assert visits["volume"][0] == pytest.approx(4 / 3 * np.pi * 9**3 / 1.3 / 1.6, rel=0.05)
