"""Nothing that a release offered goes away."""

import importlib
import subprocess
import sys

import pytest
from project import ROOT
from surface import calls, snapshot, surface

from longshape.core.moves import MOVES


def test_all_of_the_snapshot_is_still_offered():
    assert sorted(snapshot() - surface()) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda visits, out=None, seed=0: 0, False),
        (lambda visits: 0, True),
        (lambda visits, out: 0, True),
        (lambda visits, seed=0, out=None: 0, True),
        (lambda table, out=None: 0, True),
    ],
)
def test_the_snapshot_notices_a_broken_signature(changed, breaks):
    assert bool(set(calls("f", lambda visits, out=None: 0)) - set(calls("f", changed))) == breaks


def test_every_old_module_path_gives_the_moved_module():
    for old, new in MOVES.items():
        module = importlib.import_module(f"longshape.{old}")
        assert module is importlib.import_module(f"longshape.{new}")
        assert module.__spec__.name == f"longshape.{new}"


def test_every_public_module_is_a_file_that_an_editor_can_follow():
    names = {line.split()[1].partition(":")[0] for line in snapshot() if line.startswith("python ")}
    assert {"longshape.errors", "longshape.analysis.cofactors"} <= names
    for name in names:
        path = ROOT.joinpath("src", *name.split("."))
        assert path.with_suffix(".py").is_file() or (path / "__init__.py").is_file(), name


def test_old_paths_serve_every_form_of_import():
    program = """
import longshape.errors, longshape.scalar.table as table
from longshape import settings
from longshape.analysis import groups, switches
from longshape.scalar import law
assert longshape.errors.InputError and table.Columns and settings.Settings and switches.switched_on and law
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    "program",
    [
        "from longshape.cli import build_parser; build_parser().format_help()",
        "import longshape.preprocess.subject, longshape.preprocess.quality, longshape.preprocess.reference",
    ],
)
def test_help_and_preprocessing_load_no_heavy_library(program):
    check = "; import sys; assert not {'torch', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program + check], check=True)
