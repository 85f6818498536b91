"""The lists of libraries agree with pyproject.toml."""

import re
import runpy
import tomllib

from packaging.requirements import Requirement
from project import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
GROUPS = PROJECT["optional-dependencies"]


def test_the_conda_environment_is_that_of_pyproject():
    written = runpy.run_path(ROOT / "envs/constraints.py")["conda_environment"](PROJECT)
    assert (ROOT / "envs/longshape.yaml").read_text() == written, "run `make constraints`"


def test_every_library_has_a_tested_version_within_its_bounds():
    tested = dict(re.findall(r"(?m)^(\S+)==(\S+)$", (ROOT / "envs/constraints.txt").read_text()))
    for requirement in map(Requirement, PROJECT["dependencies"] + [text for own in GROUPS.values() for text in own]):
        assert tested[requirement.name] in requirement.specifier


def test_the_snakefile_asks_for_the_same_snakemake():
    floor = re.search(r'min_version\("(.*)"\)', (ROOT / "workflow/Snakefile").read_text())[1]
    assert f"snakemake>={floor},<{int(floor.partition('.')[0]) + 1}" in PROJECT["dependencies"]
