"""Results in Python, their sidecars, and the BIDS App's plans. `workflow/test_main_job.py` has them after a run."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml
from project import ROOT
from studies import recons, write

import longshape
from longshape.cli import build_parser, main
from longshape.core.dictionary import kind_of
from longshape.core.errors import InputError
from longshape.io.tables import write_table
from longshape.pipeline.sidecars import write_sidecars


@pytest.mark.parametrize("version", [1, 2])
def test_models_of_released_formats_load(tmp_path, version):
    shutil.copytree(ROOT / f"tests/stored/format_{version}/model", tmp_path / "star/model")
    results = longshape.load_results(tmp_path)
    individuals = results.table("star/model/individuals")
    assert len(individuals) == 14 and individuals.attrs["units"]["onset_age_low"] == "years"
    assert results.effects.empty and results.forecasts.empty and results.config == {}
    with pytest.raises(InputError, match="star/model/individuals"):
        results.table("individuals")


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match="no results here"):
        longshape.load_results(tmp_path)


def test_a_tables_own_meaning_comes_before_the_shared_one():
    assert "robust" in kind_of("questions/loss/effects.tsv").column("q").meaning
    assert "robust" not in kind_of("left_amygdala/cofactors.tsv").column("q").meaning
    assert kind_of("a/mixtures/fits/b/seed_0/individuals.tsv").column("source_12_high").meaning.startswith("The upper")


def test_a_sidecar_follows_its_table_and_leaves_a_record_of_that_name_whole(tmp_path):
    record = write(tmp_path / "star/cofactors.json", '{"warnings": ["kept"]}')
    date = record.stat().st_mtime_ns
    for columns in ["p", "n"], ["p", "effect_low"]:
        write_table(tmp_path / "star/cofactors.tsv", pd.DataFrame(columns=columns))
        write_sidecars(tmp_path)
        content = json.loads(record.read_text())
        assert list(content) == ["warnings", *columns] and content["warnings"] == ["kept"]
    assert record.stat().st_mtime_ns == date and "lower end" in content["effect_low"]["Description"]


@pytest.fixture
def dataset(tmp_path):
    folder = tmp_path / "bids"
    write(folder / "participants.tsv", "participant_id\tsex\nsub-01\tF\nsub-02\tM\nsub-03\tM\n")
    for name in "sub-01", "sub-02":
        write(folder / name / f"{name}_sessions.tsv", "session_id\tage\nses-1\t70.2\nses-2\t71.3\n")
        recons(folder / "derivatives/fmriprep/sourcedata/freesurfer", f"{name}_ses-1", f"{name}_ses-2")
    return folder


def started(monkeypatch, *arguments):
    calls = []
    monkeypatch.setattr("longshape.cli.bids.start_workflow", calls.append)
    main(["bids", *map(str, arguments)])
    return calls[0], yaml.safe_load(Path(calls[0][calls[0].index("--configfile") + 1]).read_text())


def test_participants_are_meshed_against_the_whole_cohort_and_select_it_for_the_group(dataset, monkeypatch):
    out = dataset / "derivatives/longshape"
    arguments, config = started(monkeypatch, dataset, out, "participant", "--participant_label", "02", "--dry-run")
    assert arguments[0] == str(out / "left_hippocampus/meshes/sub-02") and arguments[-1] == "--dry-run"
    assert config["cohort"]["freesurfer"].endswith("sourcedata/freesurfer") and "select" not in config["cohort"]
    arguments, config = started(monkeypatch, dataset, out, "group", "--participant-label", "sub-01", "02")
    assert arguments[0] == "--directory" and config["cohort"]["select"] == {"subject": ["sub-01", "sub-02"]}


@pytest.mark.parametrize(
    ("out", "more", "message"),
    [
        ("bids", [], "among the inputs"),
        ("bids/sub-01/out", [], "among the inputs"),
        ("bids/derivatives/fmriprep/sourcedata/freesurfer/out", [], "among the inputs"),
        ("out", ["--participant-label", "03"], "subject 03: this participant has no usable scan"),
        ("out", ["--configfile", "none.yaml"], "cannot read the config"),
    ],
)
def test_a_bad_call_writes_nothing(dataset, monkeypatch, capsys, out, more, message):
    before = set(dataset.parent.rglob("*"))
    with pytest.raises(SystemExit):
        started(monkeypatch, dataset, dataset.parent / out, "group", *more)
    assert message in capsys.readouterr().err and set(dataset.parent.rglob("*")) == before


def test_the_boutiques_descriptor_is_the_commands():
    path = ROOT / "workflow/boutiques.json"
    descriptor = json.loads(path.read_text())
    words = descriptor["command-line"].split()[1:]
    for entry in descriptor["inputs"]:
        value = entry.get("value-choices", ["2"])[0]
        words[words.index(entry["value-key"])] = f"{entry.get('command-line-flag', '')} {value}"
    options = build_parser().parse_args(" ".join(words).split())
    assert {entry["id"] for entry in descriptor["inputs"]} == set(vars(options)) - {"command", "run", "passthrough"}
    assert descriptor["tool-version"] == longshape.__version__
    if shutil.which("bosh"):
        subprocess.run(["bosh", "validate", path], check=True)
