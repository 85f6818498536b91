"""A digest changes with the code that is used, and with nothing else."""

import pytest
from project import ROOT

from longshape.core.code import Package

FILES = {
    "__init__.py": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from toy.api import fit, plot\n",
    "api.py": '''
from math import floor as rounded
from toy import tools
from .kinds import Hint, Model
STEPS = 3
def fit(data: Hint):
    """Fit."""
    from toy.late import polish
    return polish(Model(tools.scale(rounded(data)), STEPS))  # quickly
def plot():
    import pkgutil, toy.parts as parts
    return pkgutil.iter_modules(parts.__path__)
''',
    "tools.py": "TABLE = {}\nTABLE['a'] = 10\ndef scale(x): return 2 * x\ndef spare(): return 'spare'\n"
    "@register\ndef _hook(): return 'hook'\n",
    "kinds.py": "class Base:\n    size = 4\nclass Model(Base):\n    def step(self): return 5\nclass Hint:\n    h = 6\n",
    "late/__init__.py": "from toy.late.inner import polish\n",
    "late/inner.py": "def polish(x): return open(__file__ + '/../table.txt'), 7\n",
    "late/table.txt": "eight",
    "parts/__init__.py": "",
    "parts/one.py": "def draw(): return 9\n",
}
FIT, PLOT = "import toy\ntoy.fit(1)", "from toy import plot\nplot()"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LONGSHAPE_CACHE", str(tmp_path / "cache"))


def toy(folder, old="", new=""):
    assert not old or sum(text.count(old) for text in FILES.values()) == 1
    for name, text in FILES.items():
        (folder / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "toy" / name).write_text(text.replace(old, new))
    return Package(folder / "toy")


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        *((old, new, {FIT}) for old, new in [("= 3", "= 30"), ("2 * x", "3 * x"), ("= 4", "= 40"), ("5", "50")]),
        *((old, new, {FIT}) for old, new in [("7", "70"), ("eight", "ten"), ("floor", "ceil"), ("10", "11")]),
        ("'hook'", "'other'", {FIT}),
        ("9", "90", {PLOT}),
        *((old, new, set()) for old, new in [("Fit.", "Fits."), ("quickly", "fast"), ("'spare'", "0"), ("6", "60")]),
        ("STEPS = 3", "\n\nSTEPS = (\n3)", set()),
    ],
)
def test_only_the_users_of_a_change_are_stale(tmp_path, old, new, stale):
    before, after = toy(tmp_path / "before"), toy(tmp_path / "after", old, new)
    assert {program for program in (FIT, PLOT) if before.digest(program) != after.digest(program)} == stale


def test_a_digest_is_kept_and_a_damaged_one_is_computed_again(tmp_path, monkeypatch):
    digest = toy(tmp_path).digest(FIT)
    (kept,) = (tmp_path / "cache/code").iterdir()
    kept.write_text(digest[:9])
    assert toy(tmp_path).digest(FIT) == digest
    monkeypatch.setattr(Package, "used", None)
    assert toy(tmp_path).digest(FIT) == digest


def test_the_costly_jobs_use_their_own_code_and_not_the_reports():
    package = Package(ROOT / "src/longshape")

    def used(script):
        names = package.used((ROOT / f"workflow/scripts/{script}.py").read_text())
        return {part for name in names for part in name.replace(":", ".").replace("/", ".").split(".")}

    calibration, meshing, report = used("calibrate"), used("mesh_subject"), used("report_page")
    assert {"saem", "lanes"} <= calibration and "decimation" in meshing
    assert not {"report", "cli", "timeline", "hgm", "questions", "dictionary", "__version__"} & (calibration | meshing)
    assert not {"estimation", "kernels"} & meshing
    assert {"sections", "quality", "css"} <= report
