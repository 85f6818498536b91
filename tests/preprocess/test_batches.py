import io
import json
import shutil

import pytest
from phantoms import make_plan, outline

from longshape.io.shapes import write_shape
from longshape.preprocess import batches
from longshape.preprocess.names import MEASURES, RECORD
from longshape.preprocess.plan import LARGE_BATCH, batched
from longshape.preprocess.reference import write_reference


class Study:
    """Outlines of one visit each, meshed as the rules do it."""

    def __init__(self, folder):
        self.folder = folder
        self.meshes = folder / "results/blob/meshes"
        self.log = io.StringIO()

    def plan(self, subjects, **config):
        rows = [{"subject": subject, "age": 70, "path": str(self.folder / f"{subject}.vtk")} for subject in subjects]
        for subject in subjects:
            if not (self.folder / f"{subject}.vtk").exists():
                self.draw(subject, 1 + ord(subject) / 500)
        return make_plan(self.folder / "results", rows, structures=["blob"], **config)

    def draw(self, subject, width):
        write_shape(self.folder / f"{subject}.vtk", outline().moved_to(outline().points * [width, 1]))

    def run(self, subjects, **config):
        """Run every batch; returns the subjects that were meshed."""
        plan, meshed = self.plan(subjects, **config), []
        if not self.meshes.exists():
            write_reference(plan.reference("blob"), self.meshes.parent / "reference.vtk", self.meshes / RECORD)
        for batch, keys in plan.batches.items():
            receipt = plan.receipt(batch)
            batches.mesh_batch(json.loads(plan.jobs(keys)), self.folder / "results", receipt, self.log)
            meshed += json.loads(receipt.read_text())["meshed"]
        return "".join(sorted(meshed))


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    assert study.run("abc") == "abc"
    return study


def test_a_new_subject_changes_one_batch():
    names = [f"s{number}" for number in range(530)]
    for count in (*range(1, 40), *range(480, 530)):
        before, after = batched(names[:count]), batched(names[: count + 1])
        assert sorted(key for keys in after.values() for key in keys) == sorted(names[: count + 1])
        assert max(map(len, after.values())) <= LARGE_BATCH
        assert sum(after.get(batch) != keys for batch, keys in before.items()) <= 1


def test_only_new_and_changed_subjects_are_meshed(study):
    assert study.run("abcd") == "d"
    assert study.run("bcd") == ""
    study.draw("c", 2)
    assert study.run("bcd") == "c"
    assert study.run("bcd", alignment={"scale": True}) == "bcd"


def test_a_batch_that_splits_keeps_its_meshes(study):
    assert study.run("abcdefghi") == "defghi"
    assert not study.plan("abc").receipt("batch").exists()


def test_a_forced_batch_is_meshed_afresh(study):
    assert study.run("abc") == "abc"


def test_meshes_do_not_depend_on_the_batch(study):
    together = (study.meshes / "b/v70.vtk").read_bytes()
    shutil.rmtree(study.meshes / "b")
    assert study.run("b") == "b"
    assert (study.meshes / "b/v70.vtk").read_bytes() == together


def test_a_lost_folder_is_made_again(study):
    assert [receipt.exists() for receipt in study.plan("abc").receipts] == [True]
    shutil.rmtree(study.meshes / "b")
    assert [receipt.exists() for receipt in study.plan("abc").receipts] == [False]
    assert study.run("abc") == "b"


def failing_for(bad, error, monkeypatch):
    def preprocess(subject, *arguments, original=batches.preprocess_subject):
        if subject == bad:
            raise error
        original(subject, *arguments)

    monkeypatch.setattr(batches, "preprocess_subject", preprocess)


def test_an_unforeseen_failure_costs_one_subject(study, monkeypatch):
    failing_for("d", ArithmeticError("no such angle"), monkeypatch)
    assert study.run("abcde") == "de"
    assert "subject d: meshing stopped (ArithmeticError: no such angle)" in (study.meshes / "d" / MEASURES).read_text()
    assert (study.meshes / "e/v70.vtk").exists() and "Traceback" in study.log.getvalue()
    monkeypatch.undo()
    assert study.run("abcdef") == "df"


def test_a_fault_of_the_machine_is_not_blamed_on_a_subject(study, monkeypatch):
    failing_for("d", OSError("no space left"), monkeypatch)
    with pytest.raises(OSError, match="no space"):
        study.run("abcd")
    assert not study.plan("abcd").receipt("batch").exists()
