import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from project import ROOT

from longshape.core.config import load_config
from longshape.hgm.settings import Preparation
from longshape.io.images import Image, write_image
from longshape.pipeline.image_sizes import ImageSizes
from longshape.pipeline.resources import Sizes


def asked(rule, visits, attempt=1, config=None, own=None):
    sizes = Sizes(load_config(config or {}), visits)
    resources = sizes.resources(rule, False, True, own or {}) | {"threads": sizes.threads(rule, 8)}
    return {name: value(None, attempt) if callable(value) else value for name, value in resources.items()}


def test_requests_grow_with_the_cohort_the_meshes_and_retries():
    small, large, again = asked("calibrate", 100), asked("calibrate", 2000), asked("calibrate", 100, attempt=2)
    assert all(large[name] > small[name] and again[name] == 2 * small[name] for name in small)
    assert asked("calibrate", 20000, attempt=3)["threads"] == 8
    assert asked("calibrate", 2000, config={"meshing": {"triangles": {"a": 4000}}})["runtime"] > 2 * large["runtime"]


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (2, 1), (7, 3), (64, 8), (None, 8)])
def test_structures_share_the_cores_of_one_machine(cores, threads):
    sizes = Sizes(load_config({"structures": ["left_hippocampus", "right_hippocampus"]}), 2000)
    assert sizes.threads("calibrate", 8, cores)(None, 1) == threads


def test_a_rule_keeps_what_it_states():
    assert asked("recon_all", 10, attempt=2, own={"mem_mb": 8000}).items() >= {"mem_mb": 16000, "threads": 8}.items()


def test_the_profile_sizes_and_groups_every_job(tmp_path):
    config = {"demo": {"subjects": 34}, "validation": True, "slurm": {"gpu": True, "gpu_partition": "fast"}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--configfile", "config.yaml", "--dry-run"]
    command += ["--profile", ROOT / "workflow/profiles/slurm", "--set-resources", "calibrate:mem_mb=777"]
    done = subprocess.run([*command, "--set-threads", "calibrate=7"], cwd=tmp_path, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert done.returncode == 0, said
    jobs = dict(re.findall(r"(?s)rule (\w+):\n(.*?resources: [^\n]*)", said))
    assert [name for name, job in jobs.items() if not ("mem_mb=" in job and "runtime=" in job)] == ["default"]
    assert {name for name, job in jobs.items() if "gpu=1" in job} == {"calibrate", "calibrate_fold"}
    assert all(part in jobs["calibrate"] for part in ("slurm_partition=fast", "mem_mb=777,", "threads: 7"))


@pytest.mark.parametrize(("options", "limited"), [([], False), (["--max-jobs-per-timespan", "5/1s"], True)])
def test_a_local_run_keeps_only_a_rate_limit_that_the_user_set(tmp_path, options, limited):
    lines = [
        "from longshape.pipeline.internals import lift_local_rate_limit",
        "onstart: lift_local_rate_limit(workflow)",
        "onsuccess: print('limited:', workflow.scheduler.job_rate_limiter is not None)",
        "rule one:\n    output: touch('done')",
    ]
    (tmp_path / "Snakefile").write_text("\n".join(lines))
    command = [sys.executable, "-m", "snakemake", "--cores", "1", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert f"limited: {limited}" in done.stdout, done.stderr
    assert (tmp_path / "done").exists()


def image_request(tmp_path, rule, side, preparation=None, **block):
    path = tmp_path / f"{side}.nii"
    write_image(path, Image(np.arange(1.0, side**3 + 1).reshape([side] * 3), np.eye(4)))
    images = ImageSizes.of(pd.DataFrame({"subject": ["a", "a", "b"], "path": str(path)}), preparation)
    resources = Sizes(load_config({"hgm": block}), 0, images).resources(rule, True, False, {})
    return {name: value(None, 1) if callable(value) else value for name, value in resources.items()}


def test_image_jobs_are_sized_by_the_voxels_that_they_fit(tmp_path):
    def memory(side, preparation=None):
        return image_request(tmp_path, "hgm_regress", side, preparation)["mem_mb"]

    tiny = memory(8)
    assert tiny < 1500 and memory(96) - tiny == pytest.approx(8 * (memory(48) - tiny), rel=0.05)
    assert memory(96, Preparation(slice_plane="axial")) < memory(96, Preparation()) < memory(96)


@pytest.mark.parametrize(("rule", "fits"), [("hgm_regress", True), ("hgm_images", True), ("hgm_prepare", False)])
def test_only_fits_on_cuda_ask_for_a_gpu(tmp_path, rule, fits):
    assert ("gpu" in image_request(tmp_path, rule, 8, device="cuda:0")) == fits
    assert "gpu" not in image_request(tmp_path, rule, 8)
