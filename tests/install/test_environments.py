"""The demo in environments that are built from nothing: that of envs/longshape.yaml, and the lowest versions."""

import json
import os
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from project import ROOT

pytestmark = [
    pytest.mark.install,
    pytest.mark.skipif(shutil.which("micromamba") is None, reason="micromamba is not on the PATH"),
]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.fixture
def prefix(tmp_path):
    yield tmp_path / "env"
    shutil.rmtree(tmp_path / "env", ignore_errors=True)  # gigabytes


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-5000:]
    return done.stdout


def create(prefix, *packages):
    options = "--yes", "--prefix", prefix, "--no-pyc", "--override-channels", "--channel", "conda-forge"
    call("micromamba", "create", *options, *packages, cwd=prefix.parent)


def inside(prefix, *command):
    return call("micromamba", "run", "--prefix", prefix, *command, cwd=prefix.parent)


def run_demo(prefix):
    """Returns the versions that made the results."""
    assert f"workflow in {prefix}" in inside(prefix, "longshape", "doctor")
    assert inside(prefix, "python", "-c", "import torch; print(torch.version.cuda)").strip() == "None"
    inside(prefix, "longshape", "init", "study")
    inside(prefix, "longshape", "run", "--directory", "study", "--cores", 2)
    results = prefix.parent / "study/results"
    assert "synthetic" in (results / "report.html").read_text(encoding="utf-8").lower()
    assert "Traceback" not in (results / "logs/report.log").read_text(encoding="utf-8")
    return json.loads((results / "provenance.json").read_text())["versions"]


def test_the_conda_environment_runs_the_demo(prefix):
    create(prefix, "--file", shutil.copy(ROOT / "envs/longshape.yaml", prefix.parent))
    inside(prefix, "pip", "install", "--no-deps", ROOT)
    assert "not installed" not in run_demo(prefix).values()


def test_the_lowest_versions_run_the_demo(prefix):
    requirements = map(Requirement, PROJECT["dependencies"])
    lowest = {r.name: next(s.version for s in r.specifier if s.operator == ">=") for r in requirements}
    python = PROJECT["requires-python"].removeprefix(">=")
    # On Linux, pip's torch would bring gigabytes of CUDA.
    create(prefix, f"python={python}", "pip", f"pytorch-cpu=={lowest['torch']}")
    pins = [f"{name}=={version}" for name, version in lowest.items() if name != "torch"]
    inside(prefix, "pip", "install", "--no-compile", "--retries", 10, *pins, ROOT)
    used = run_demo(prefix)
    for name in used.keys() & lowest.keys():
        assert Version(Version(used[name]).base_version) == Version(Version(lowest[name]).base_version), name
