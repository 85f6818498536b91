"""A small cohort through the real SLURM that cluster.sh starts, with its calibration cancelled midway."""

import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest
import yaml

from longshape.cli import main
from longshape.io.tables import read_result

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif("LONGSHAPE_TEST_SLURM" not in os.environ, reason="needs its own SLURM: run `make test-slurm`"),
]
MODEL = {"method": "papers", "sources": 2, "max_iterations": 30}  # long enough to be cancelled midway
CONFIG = {"demo": {"subjects": 8}, "meshing": {"triangles": 200}, "model": MODEL}
RUN = [sys.executable, "-m", "longshape", "run", "--cores", "2"]
STRUCTURE = "results/left_hippocampus"
PATIENCE = 1800  # seconds


def new_study(folder):
    main(["init", str(folder)])
    (folder / "config/config.yaml").write_text(yaml.safe_dump(CONFIG))
    return folder


def jobs(comment=""):
    """What SLURM was asked for, in order, by the jobs whose comment begins so."""
    columns = {"id": "%i", "state": "%T", "cores": "%C", "memory": "%m", "limit": "%l", "comment": "%k"}
    command = ["squeue", "--noheader", "--states=all", "--sort=i", f"--format={'|'.join(columns.values())}"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [dict(zip(columns, line.split("|"), strict=True)) for line in lines]
    return [row for row in rows if row["comment"].startswith(comment)]


def minutes(limit):
    return sum(int(part) * unit for part, unit in zip(reversed(limit.split(":")), (0, 1, 60), strict=False))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("cluster"))
    command = [*RUN, "--profile", "profiles/slurm", "--slurm-status-command", "squeue", "--slurm-no-account"]
    command += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
    command += ["--set-resources", "calibrate:cpus_per_task=1"]  # fewer than its threads, and this SLURM binds no cores
    log, deadline, cancelled = folder / "snakemake.log", time.monotonic() + PATIENCE, False
    with log.open("w") as stream, subprocess.Popen(command, cwd=folder, stdout=stream, stderr=stream) as run:
        try:
            while run.poll() is None and time.monotonic() < deadline:
                if not cancelled and (folder / STRUCTURE / "model.checkpoint.npz").exists():
                    cancelled = subprocess.run(["scancel", jobs("rule_calibrate_")[0]["id"]], check=True)
                time.sleep(0.05)
        finally:
            run.kill()
    failed = "".join(path.read_text()[-3000:] for path in folder.glob(".snakemake/slurm_logs/**/*.log"))
    assert run.returncode == 0, log.read_text()[-8000:] + failed
    return folder


def test_a_cancelled_calibration_resumes_with_twice_the_resources(study):
    first, second = jobs("rule_calibrate_")
    assert (first["state"], second["state"]) == ("CANCELLED", "COMPLETED")
    assert "resuming from" in (study / "results/logs/left_hippocampus/calibrate.log").read_text()
    assert minutes(second["limit"]) == 2 * minutes(first["limit"])
    assert int(second["memory"].rstrip("M")) == 2 * int(first["memory"].rstrip("M"))


def test_a_job_keeps_to_the_cores_it_was_given(study):
    assert jobs("rule_calibrate_")[-1]["cores"] == "1"
    assert json.loads((study / STRUCTURE / "model/summary.json").read_text())["settings"]["threads"] == 1


def test_subjects_share_a_job_and_tables_need_none(study):
    assert len(jobs("rule_mesh_subject")) == len(list((study / "results/logs/mesh_subject").iterdir())) < 8
    assert jobs("rule_visits_table") == []


def test_results_match_a_local_run(study, tmp_path):
    subprocess.run([*RUN, f"{STRUCTURE}/cofactors.tsv"], cwd=new_study(tmp_path), check=True)
    for name in "visits.tsv", "model/individuals.tsv", "cofactors.tsv":
        tables = (read_result(folder / STRUCTURE / name) for folder in (study, tmp_path))
        pd.testing.assert_frame_equal(*tables, rtol=1e-6)
    assert (study / "results/report.html").stat().st_size > 10_000
