"""The workflow repeats the jobs whose code has changed, whatever the dates of the files."""

import json
import os
import shutil
import time

import pytest
from planning import planned, pretend_to_run
from project import ROOT

from longshape.core import code
from longshape.pipeline.lock import STATE
from longshape.preprocess import batches

DEMO = {"demo": {"subjects": 8}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    pretend_to_run(folder, DEMO)
    return folder


def upgrade(tmp_path, monkeypatch, file, old, new):
    """Have digests taken from a changed copy of the package."""
    copy = shutil.copytree(ROOT / "src/longshape", tmp_path / "longshape", ignore=shutil.ignore_patterns("__pycache__"))
    text = (copy / file).read_text(encoding="utf-8")
    assert old in text
    (copy / file).write_text(text.replace(old, new, 1), encoding="utf-8")
    monkeypatch.setenv("LONGSHAPE_CACHE", str(tmp_path / "cache"))
    package = code.Package(copy)
    monkeypatch.setattr(code, "_installed", lambda: package)


@pytest.mark.parametrize(
    ("file", "old", "new", "first"),
    [
        ("core/version.py", '__version__ = "', '__version__ = "9', set()),
        ("report/assets/page.css", "{", "{ ", {"report_page"}),
        ("estimation/iteration/saem.py", "\nimport ", "\nprint()\nimport ", {"calibrate"}),
    ],
)
def test_an_upgrade_repeats_the_jobs_that_use_what_changed(finished, tmp_path, monkeypatch, file, old, new, first):
    upgrade(tmp_path, monkeypatch, file, old, new)
    assert planned(finished, DEMO).first == first


def test_a_subjects_meshes_are_stamped_with_their_code(tmp_path, monkeypatch):
    job = {"visits": [], "settings": {"meshing": {}, "alignment": {}, "structures": {"a": {}}}}
    before = batches._stamps(job, tmp_path)
    upgrade(tmp_path, monkeypatch, "preprocess/decimation.py", "\nimport ", "\nprint()\nimport ")
    assert batches._stamps(job, tmp_path) != before


@pytest.mark.parametrize(("name", "follows"), [("fit", {"fit"}), ("recon_all", set())])
def test_a_script_counts_by_its_text_unless_freesurfer_does_the_work(tmp_path, name, follows):
    snakefile, script = tmp_path / "Snakefile", tmp_path / f"{name}.py"
    snakefile.write_text(
        "from pathlib import Path\nfrom longshape.pipeline.supervision import supervise\n"
        f"supervise(workflow, Path('results'))\nrule {name}:\n    output: 'results/a'\n    script: '{name}.py'\n"
    )
    script.write_text("print(1)")
    pretend_to_run(tmp_path, {}, snakefile=snakefile)
    os.utime(script, (time.time() + 60,) * 2)  # as an installation leaves it
    assert not planned(tmp_path, {}, snakefile=snakefile).rules
    script.write_text("print(2)")
    assert planned(tmp_path, {}, snakefile=snakefile).rules == follows

    script.write_text("print(1)")
    (record,) = (tmp_path / "results" / STATE / "records").iterdir()
    record.write_text(json.dumps(json.loads(record.read_text()) | {"code": None}))  # as an earlier release wrote it
    assert planned(tmp_path, {}, snakefile=snakefile).rules == follows
