"""The package as a user installs it, outside the checkout. Its dependencies are borrowed from this environment."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
import yaml
from project import ROOT

pytestmark = pytest.mark.install
SMALL = {"demo": {"subjects": 8}, "meshing": {"triangles": 200}, "model": {"sources": 2, "max_iterations": 10}}


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, as the one commit of a new repository."""
    folder = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = "-c", "user.name=longshape", "-c", "user.email=longshape@localhost", "-c", "commit.gpgsign=false"
    for arguments in ["init"], ["add", "."], [*author, "commit", "-m", "Snapshot"]:
        call("git", *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def study(request, repository, tmp_path_factory):
    """A study that the installed `longshape` has made and run; the environment is beside it."""
    folder, source = tmp_path_factory.mktemp(request.param), f"git+{repository.as_uri()}"
    if request.param == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=repository)  # by way of an sdist
        source = next(folder.glob("*.whl"))
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"
    call(folder / "env/bin/python", "-m", "pip", "install", *offline, source, cwd=folder)

    call(folder / "env/bin/longshape", "init", "study", cwd=folder)
    config = folder / "study/config/config.yaml"
    config.write_text(yaml.safe_dump(yaml.safe_load(config.read_text()) | SMALL))
    longshape(folder / "study", "run", "--cores", 2)
    return folder / "study"


def longshape(study, *arguments):
    return call(study.parent / "env/bin/longshape", *arguments, cwd=study)


def test_the_main_job_runs_on_the_installed_workflow(study):
    assert f"workflow in {study.parent / 'env'}" in longshape(study, "doctor")
    assert "synthetic" in (study / "results/report.html").read_text(encoding="utf-8").lower()
    assert json.loads((study / "results/left_hippocampus/model/summary.json").read_text())["subjects"] == 8
    record = json.loads((study / "results/provenance.json").read_text())
    assert {"report.html", "left_hippocampus/model/model.npz"} <= set(record["results"])
    assert sum(name.endswith(".mgz") for name in record["inputs"]) >= 16
    assert "Nothing to be done" in longshape(study, "run")


def test_snakemake_makes_its_own_report(study):
    longshape(study, "run", "--report", "snakemake.zip")
    with zipfile.ZipFile(study / "snakemake.zip") as archive:
        assert any(name.endswith("cofactors.tsv") for name in archive.namelist())


def test_a_module_finds_the_results_complete(study):
    (study / "Snakefile").write_text(
        "from longshape.core.config import workflow_folder\n"
        "configfile: 'config/config.yaml'\n"
        "module shapes:\n    snakefile: str(workflow_folder() / 'Snakefile')\n    config: config\n"
        "use rule * from shapes as shape_*\n"
        "rule mine:\n    input: rules.shape_all.input\n    output: touch('done')\n    default_target: True\n"
    )
    command = study.parent / "env/bin/python", "-m", "snakemake", "--cores", 1
    assert "rule shape_calibrate:" in call(*command, "--dry-run", "--forceall", cwd=study)
    assert "1 of 1 steps" in call(*command, cwd=study)
