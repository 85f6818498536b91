"""What was computed, and who is computing, belong to the results folder. A workflow of one rule stands for all."""

import json
import shutil
import subprocess
import sys

import pytest
from planning import planned, pretend_to_run

from longshape.core.errors import InputError
from longshape.pipeline.ledger import Ledger
from longshape.pipeline.lock import STATE, locked, unlock

SNAKEFILE = """
from pathlib import Path
from longshape.pipeline.supervision import supervise

if config.get("supervised", True):
    supervise(workflow, Path(config["results"]))

rule fit:
    input: config["table"]
    output: Path(config["results"], "fit.txt")
    params:
        seed=config.get("seed", 0),
        sources=config.get("sources", 1),
        widths=lambda wildcards, input: config.get("widths", {"metric": 1, "deformation": 2}),
    shell: "touch {output}"
"""
HERE = {"results": "results", "table": "table.csv"}
BESIDE = {"results": "../first/results", "table": "../first/table.csv"}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("records")
    for name in "first", "second":
        (root / name).mkdir()
        (root / name / "table.csv").write_text(name)
    (root / "Snakefile").write_text(SNAKEFILE)
    pretend_to_run(root / "first", HERE, snakefile=root / "Snakefile")
    return root


@pytest.fixture
def root(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "moved")


def repeats(folder, config):
    return planned(folder, config, snakefile=folder.parent / "Snakefile").rules == {"fit"}


def test_another_working_folder_knows_what_was_computed(root):
    assert not repeats(root / "second", BESIDE)
    assert repeats(root / "second", BESIDE | {"sources": 2})


def test_the_same_name_in_another_folder_is_another_input(root):
    (root / "second/table.csv").touch()
    assert repeats(root / "second", BESIDE | {"table": "table.csv"})


@pytest.mark.parametrize("change", [{"seed": 1, "sources": 0}, {"widths": {"metric": 3}}])
def test_swapped_values_and_parameters_that_take_the_input_count_as_changes(root, change):
    assert repeats(root / "first", HERE | change)


def test_a_distrusted_result_is_made_again(root):
    Ledger(root / "first/results").distrust([root / "first/results/fit.txt"])
    assert repeats(root / "first", HERE)


def test_the_records_of_an_earlier_version_still_count(root):
    pretend_to_run(root / "second", HERE | {"supervised": False}, snakefile=root / "Snakefile")
    assert not repeats(root / "second", HERE)
    assert repeats(root / "second", HERE | {"sources": 2})
    assert not (root / "second/results" / STATE).exists()  # planning writes nothing there


def test_a_second_run_is_refused_until_the_first_has_ended(tmp_path):
    with locked(tmp_path):
        for attempt in unlock, lambda folder: locked(folder).__enter__():
            with pytest.raises(InputError, match=r"another run \(process \d+ on .* is writing to this folder"):
                attempt(tmp_path)
    with locked(tmp_path):
        assert json.loads((tmp_path / STATE / "lock").read_text())["submits_jobs"] is False


def kill_while_locked(folder, submits_jobs):
    code = "import os, pathlib, longshape.pipeline.lock as lock\n"
    code += f"with lock.locked(pathlib.Path(), {submits_jobs}): os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", code], cwd=folder).returncode == -9


def test_the_lock_of_a_killed_run_is_stale(tmp_path):
    kill_while_locked(tmp_path, submits_jobs=False)
    with locked(tmp_path):
        pass
    assert (tmp_path / STATE / "lock").read_text() == ""


@pytest.mark.parametrize(("submits_jobs", "remedy"), [(True, "squeue.*--unlock"), (False, "has ended.*--unlock")])
def test_a_killed_run_that_may_live_on_elsewhere_needs_unlocking(tmp_path, monkeypatch, submits_jobs, remedy):
    kill_while_locked(tmp_path, submits_jobs)
    if not submits_jobs:
        monkeypatch.setattr("platform.node", lambda: "another-node")
    with pytest.raises(InputError, match=remedy), locked(tmp_path):
        pass
    unlock(tmp_path)
    with locked(tmp_path):
        pass
