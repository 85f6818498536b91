"""The whole workflow on a miniature synthetic cohort, and what later changes make it repeat."""

import json
import re
import runpy
import subprocess
import sys

import pytest
import yaml
from project import ROOT

import longshape
from longshape.io.tables import read_result

CONFIG = {
    "demo": {"subjects": 10},
    "meshing": {"triangles": 200},
    "model": {"sources": 2, "max_iterations": 1},
    "cofactors": ["sex", "education"],
    "questions": {"loss": {"formula": "years * sex + (1 + years | subject)"}},
}
MANIFEST = {
    "": ["report.html", "provenance.json", "cohort/subjects.tsv"],
    "left_hippocampus": ["visits.tsv", "quality.html", "cofactors.tsv", "maps/template.vtk", "trajectories/mean.pvd"],
    "left_hippocampus/model": ["model.npz", "summary.json", "individuals.tsv", "fitted.tsv", "template.vtk"],
}


def snakemake(folder, config, *arguments):
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c2", "--configfile", "study.yaml"]
    return subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)


def rules_run(folder, config, *arguments):
    done = snakemake(folder, config, *arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    return set(re.findall(r"(?m)^(\w+) +\d+$", done.stdout + done.stderr)) - {"total", "default"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert {"mesh_subject", "calibrate", "report_page"} <= rules_run(folder, CONFIG)
    return folder


def test_the_promised_files_and_columns_are_written(study):
    results = study / "results"
    assert [
        name for folder, names in MANIFEST.items() for name in names if not (results / folder / name).exists()
    ] == []
    visits, individuals, tests = (
        read_result(results / "left_hippocampus" / name)
        for name in ("visits.tsv", "model/individuals.tsv", "cofactors.tsv")
    )
    assert {"subject", "age", "path", "visit", "volume"} <= set(visits)
    assert set(individuals["subject"]) == set(visits["subject"]) and len(individuals) == 10
    for name in "onset_age", "acceleration":
        assert individuals[name].between(individuals[f"{name}_low"], individuals[f"{name}_high"]).all()
    assert {"regression", "pls", "mann_whitney"} <= set(tests["test"])
    assert (tests["q"] >= tests["p"] - 1e-9).all()


def test_the_report_says_that_the_cohort_is_synthetic_and_the_fit_unfinished(study):
    summary = json.loads((study / "results/left_hippocampus/model/summary.json").read_text())
    page = (study / "results/report.html").read_text(encoding="utf-8").lower()
    assert summary["converged"] is False
    assert "not converged" in page and "synthetic" in page


def test_the_results_load_with_their_units_and_every_column_has_a_meaning(study):
    results = longshape.load_results(study / "results")
    assert results.config["demo"]["subjects"] == results.visits["subject"].nunique() == 10
    assert results.visits.attrs["units"]["volume"] == "mm^3" and set(results.effects["question"]) == {"loss"}
    for name in results.tables:
        sidecar = json.loads((study / f"results/{name}.json").read_text(encoding="utf-8"))
        assert [column for column in results.table(name) if not sidecar[column]["Description"]] == [], name


def test_the_example_goes_from_the_results_to_a_table_and_a_figure(study, monkeypatch):
    monkeypatch.setattr("sys.argv", ["paper.py", str(study / "results"), str(study / "paper")])
    runpy.run_path(str(ROOT / "docs/examples/paper.py"))
    assert "years:sex[female]" in (study / "paper/table_1.csv").read_text(encoding="utf-8")
    assert (study / "paper/figure_1.pdf").read_bytes().startswith(b"%PDF")
    assert (study / "results/figures/question_loss_1_courses.svg").exists()


def test_a_second_run_does_nothing(study):
    assert rules_run(study, CONFIG) == set()


def test_a_change_of_cofactors_repeats_statistics_and_report_only(study):
    repeated = rules_run(study, CONFIG | {"cofactors": ["sex"]}, "--dry-run")
    assert repeated == {"cofactors", "cofactor_maps", "findings", "report_page", "provenance"}


def test_a_change_of_sources_remeshes_nothing(study):
    repeated = rules_run(study, CONFIG | {"model": CONFIG["model"] | {"sources": 1}}, "--dry-run")
    assert "calibrate" in repeated
    assert not repeated & {"demo_cohort", "reference_shape", "mesh_subject", "quality_control", "visits_table"}


def test_a_misspelt_key_stops_the_run_with_one_message(tmp_path):
    done = snakemake(tmp_path, CONFIG | {"model": {"sorces": 2}})
    assert done.returncode != 0 and not (tmp_path / "results").exists()
    assert re.search(r"study\.yaml.*sorces.*sources", done.stdout + done.stderr)
    assert "Traceback" not in done.stderr


def test_the_full_demo_plans_every_analysis(tmp_path):
    planned = rules_run(tmp_path, yaml.safe_load((ROOT / "config/everything.yaml").read_text()), "--dry-run")
    assert {"classify_fold", "validate_fold", "forecast_fold", "simulate", "fit_mixture", "hgm_meshes"} <= planned
