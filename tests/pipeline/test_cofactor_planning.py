import re
import subprocess
import sys

import numpy as np
import pytest
import yaml
from project import SNAKEFILE
from reporting import people

from longshape.analysis.statistics.design import Choices, build_designs
from longshape.core.errors import InputError


@pytest.fixture(scope="module")
def subjects():
    table = people(30, np.random.default_rng(0))
    return table.assign(
        scanner="Prisma",
        months=12 * table["education"],
        total=table["education"] + table["baseline_age"],
        site=["Lyon"] + ["Oslo"] * 29,
        centre=np.resize([10, 2, 7], 30),
        smoker=np.resize([True, False], 30),
        pregnancies=np.where(table["sex"] == "female", np.arange(30) % 4, np.nan),
        tau=np.r_[1.0, 2, 4, [np.nan] * 27],
        empty=np.nan,
    )


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (Choices(["educaton"]), "`cofactors` names `educaton`.*Rename it to `education`"),
        (Choices(["sex"], ["weight"]), "`statistics.confounders` names `weight`.*among `baseline_age`"),
        (Choices(["scanner"]), r"`scanner` is constant \(always Prisma\)"),
        (Choices(["sex"], ["scanner"]), "`scanner` is constant"),
        (Choices(["empty"]), "`empty` is missing for every subject"),
        (Choices(["sex"], ["pregnancies"]), "`sex` is constant among the 12 subjects who also have `pregnancies`"),
        (Choices(["sex", "education", "months"]), "`months` is collinear with `education`\\."),
        (Choices(["apoe4", "apoe4_dose"]), "`apoe4_dose` is collinear with `apoe4`"),
        (Choices(["total"], ["education", "baseline_age"]), "`total` is collinear with `education`, `baseline_age`"),
        (Choices(["site"]), "`site` has too small a group: fewer than 2 subjects are `Lyon`"),
        (Choices(["tau"]), "`tau` has 3 subjects, and its test needs 5"),
        (Choices(["sex"], ["Sex"]), "both a cofactor and a confounder"),
        (Choices(["sex"], reference_levels={"sex": "man"}), "no level `man`.*`female`, `male`"),
    ],
)
def test_a_cofactor_that_cannot_be_tested_is_named(subjects, choices, message):
    with pytest.raises(InputError, match=message):
        build_designs(subjects, choices)


def test_unusable_cofactors_are_left_out_aloud_by_default_and_after_calibration(subjects):
    designs, warnings = build_designs(subjects.assign(sex="male"), Choices())
    assert [design.term.name for design in designs] == ["apoe4", "education"]
    assert warnings == ["`sex` is constant (always male), so the statistics leave it out."]
    designs, warnings = build_designs(subjects, Choices(["education", "months"]), strict=False)
    assert [design.term.name for design in designs] == ["education"] and "collinear" in warnings[0]


def test_levels_of_numbers_and_truth_values(subjects):
    choices = Choices(["Centre", "smoker", "apoe4_dose", "education"], (), ["centre"], {"smoker": True})
    levels = [design.term.levels for design in build_designs(subjects, choices)[0]]
    assert levels == [("2", "7", "10"), ("True", "False"), ("0", "1", "2"), ()]


def test_doubtful_cofactors_get_warnings(subjects):
    table = subjects.assign(site=["Lyon"] * 3 + ["Oslo"] * 27, months=subjects["months"] + np.arange(30) % 3)
    text = " ".join(build_designs(table, Choices(["site", "education", "months"]))[1])
    assert "fewer than 5 subjects are `Lyon`" in text and "`months` is nearly collinear" in text


def snakemake(folder, cofactors, *arguments):
    (folder / "config.yaml").write_text(yaml.safe_dump({"demo": {"subjects": 8}, "cofactors": cofactors}))
    command = ["-s", SNAKEFILE, "-d", folder, "--configfile", folder / "config.yaml", "--cores", "1", *arguments]
    return subprocess.run([sys.executable, "-m", "snakemake", *command], capture_output=True, text=True)


def test_the_workflow_stops_before_any_job(tmp_path):
    done = snakemake(tmp_path, ["sex", "PTGENDER"])
    assert done.returncode == 1 and "config.yaml: `PTGENDER` is collinear with `sex`" in done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "results").exists()


def test_changing_a_cofactor_recomputes_statistics_and_report_only(tmp_path):
    """Empty files, recorded by --touch, stand in for a finished run."""
    outputs = re.findall(r"(?m)^(\S*results/\S+)\t", snakemake(tmp_path, ["sex"], "--summary").stdout)
    for path in (tmp_path / output for output in outputs):
        (path.parent if path.suffix else path).mkdir(parents=True, exist_ok=True)
        path.touch()
    assert snakemake(tmp_path, ["sex"], "--touch", "--forceall").returncode == 0
    done = snakemake(tmp_path, ["sex", "apoe4"], "-n")
    rules = set(re.findall(r"(?m)^(\w+) +\d+$", done.stdout + done.stderr)) - {"total", "all", "default"}
    assert rules == {"cofactors", "cofactor_maps", "findings", "report_page", "provenance"}
