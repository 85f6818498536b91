"""The references that come from the code, and what the pages name."""

import re
import tomllib

import pytest
import yaml
from project import ROOT

from longshape.cli import main
from longshape.core.config import load_config
from longshape.core.keys import config_keys


def test_every_key_has_a_meaning_and_shows_the_default_that_a_run_gets():
    keys = {key.name: key for key in config_keys()}
    assert not [name for name, key in keys.items() if not (key.meaning and key.values)]
    defaults = load_config({"hgm": {}})
    for block, name in ("meshing", "triangles"), ("quality", "set_aside"), ("hgm", "levels"), ("report", "title"):
        assert yaml.safe_load(keys[f"{block}.{name}"].default) == defaults[block][name]
    assert keys["mixtures.scores.NAME.value"].values == "text; required"


def test_the_command_prints_one_block_and_names_the_others_for_a_wrong_one(capsys):
    main(["keys", "report"])
    names = re.findall(r"(?m)^\S+", capsys.readouterr().out)
    assert names == ["report", "report.title", "report.subject_series"]
    with pytest.raises(SystemExit) as stop:
        main(["keys", "repo"])
    assert "cohort, cross_validation" in f"{stop.value} {capsys.readouterr().err}"


def test_the_citation_has_the_packages_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == project["version"]
