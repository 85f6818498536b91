"""The tutorial's commands, as written, on a smaller cohort with coarser meshes."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from project import ROOT

from longshape.demo.write import write_cohort
from longshape.io.tables import read_result

pytestmark = pytest.mark.slow

FIRST_RUN = "longshape run"
CHEAPER = ["meshing: {triangles: 120}", "statistics: {permutations: 99}", "maps: false"]


def test_the_tutorial_runs_from_folders_to_a_trial(tmp_path):
    write_cohort({"subjects": 26, "controls": 0.15, "seed": 1}, tmp_path / "results" / "demo")
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "bin" / "activate").write_text(f'PATH="{Path(sys.executable).parent}:$PATH"\n')
    script = "".join(re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")))
    settings = "".join(f"echo '{line}' >> config/config.yaml\n" for line in CHEAPER)
    script = script.replace(FIRST_RUN, settings + FIRST_RUN, 1)

    run = subprocess.run(["sh", "-ec", script], cwd=tmp_path, text=True, capture_output=True)

    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]
    assert "Traceback" not in run.stderr
    results = tmp_path / "results" / "study" / "results"
    assert "apoe4" in set(read_result(results / "findings.tsv")["cofactor"])
    assert "dementia" in set(read_result(results / "timeline" / "forecasts.tsv")["measure"])
    assert (read_result(results / "trial" / "sizes.tsv")["subjects_an_arm"] > 0).all()
    assert (read_result(results.parent / "forecasts" / "forecasts.tsv")["volume"] > 0).all()
    pooled = read_result(results.parent / "pooled" / "left_hippocampus" / "vertices.tsv")
    assert "head" in pooled.groupby("parcel")["estimate"].mean().idxmin()
