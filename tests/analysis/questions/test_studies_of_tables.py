"""Questions of a study's files: joined tables, FreeSurfer's measures, the command, and the workflow."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from planning import planned, pretend_to_run, write_cohort
from project import ROOT
from studies import write

from longshape.cli import main
from longshape.cohort import load_cohort
from longshape.cohort.measures import folder_measures
from longshape.io.tables import read_result
from longshape.report.blocks import Figure
from longshape.report.sections.questions import question_section

FORMULA = "years * sex + (1 + years | subject)"
ASEG = """# Measure EstimatedTotalIntraCranialVol, eTIV, Estimated Total Intracranial Volume, 1500000.5, mm^3
# ColHeaders  Index SegId NVoxels Volume_mm3 StructName normMean
  1  17  4100  4000.5  Left-Hippocampus  70.0
"""
APARC = """# Measure Cortex, MeanThickness, Mean Thickness, 2.4, mm
# ColHeaders StructName NumVert SurfArea GrayVol ThickAvg ThickStd
entorhinal  600  400  1900  3.25  0.7
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A table of visits, and FreeSurfer's tables of their folders in another order. Women lose 40 mm³ a year more."""
    folder, rng, who = tmp_path_factory.mktemp("tables"), np.random.default_rng(0), np.repeat(np.arange(80), 3)
    years, ill = np.tile([0.0, 1, 2], 80), who >= 45
    rows = pd.DataFrame({"subject": [f"p{n:02}" for n in who], "visit": ["bl", "m12", "m24"] * 80})
    rows = rows.assign(age=rng.normal(72, 5, 80)[who].round(2) + years, diagnosis=np.where(ill, "MCI", "CN"))
    rows = rows.assign(sex=np.where(years, "", np.where(who % 2, "F", "M")), dose=rng.normal(size=240).round(3))
    rows.assign(MMSE=(29 - ill * (2 + years) - rng.poisson(1, 240))).to_csv(folder / "visits.csv", index=False)
    volumes = rng.normal(3800 - 400 * ill + rng.normal(0, 200, 80)[who] - (30 + 40 * (who % 2)) * years, 20)
    names = rows["subject"] + "_" + rows["visit"] + ".long." + rows["subject"]
    aseg = pd.DataFrame({"Measure:volume": names, "Left-Hippocampus": volumes + 50 * rows["dose"], "eTIV": 1.5e6})
    strays = pd.DataFrame({"Measure:volume": ["p00", "p00_bl", "nobody_bl"], "Left-Hippocampus": 1.0, "eTIV": 1.5e6})
    pd.concat([aseg[::-1], strays]).to_csv(folder / "aseg.txt", sep="\t", index=False)
    aparc = pd.DataFrame({"lh.aparc.thickness": names, "lh_entorhinal_thickness": volumes / 1000, "eTIV": 1.5e6})
    aparc.to_csv(folder / "lh.txt", sep=" ", index=False)
    return folder


def tables(folder):
    return [str(folder / name) for name in ("visits.csv", "aseg.txt", "lh.txt")]


def test_freesurfers_tables_join_as_they_come_and_a_stranger_is_reported(study):
    cohort = load_cohort({"table": tables(study)}, need_scans=False)
    measured = cohort.records[cohort.records["eTIV"] != ""]
    assert len(measured) == 240 and measured["Left-Hippocampus"].astype(float).min() > 2000
    assert cohort.problems.query("severity == 'dropped'")["message"].str.contains("nobody_bl").tolist() == [True]


def test_the_command_takes_covariates_from_another_table_and_the_report_says_what_it_found(study, tmp_path):
    outcomes = ["--outcomes", "Left-Hippocampus", "*_thickness", "MMSE"]
    assert main(["effects", *tables(study), *outcomes, "--formula", f"dose + {FORMULA}", "--out", str(tmp_path)]) == 0
    found = read_result(tmp_path / "effects.tsv").set_index(["outcome", "term"])
    assert set(found["visits"]) == {240}
    assert found["estimate"]["Left-Hippocampus", "dose"] == pytest.approx(50, abs=6)
    row = found.loc["lh_entorhinal_thickness", "years:sex[female]"]
    assert row["low"] < -0.04 < row["high"] < 0 and row["unit"] == "mm per year"

    courses = read_result(tmp_path / "courses.tsv").query("outcome == 'Left-Hippocampus'")
    slopes = [np.polyfit(own["years"], own["value"], 1)[0] for _, own in courses.groupby("group")]
    assert slopes == pytest.approx([-70, -30], abs=8)
    assert 10 < read_result(tmp_path / "fitted.tsv").query("outcome == 'Left-Hippocampus'")["residual"].std() < 20
    section = question_section(tmp_path)
    assert "yearly change when `sex` is female rather than male" in section.headlines[0]
    assert "clear in 2 of the 3 outcomes" in section.headlines[0]
    assert sum(isinstance(block, Figure) for block in section.blocks) == 7


def test_the_command_never_writes_over_its_table(study, capsys):
    table = write(study / "own/effects.tsv", "subject\tage\ty\n")
    with pytest.raises(SystemExit):
        main(
            [
                "effects",
                str(study / "own/effects.tsv"),
                "--outcomes",
                "y",
                "--formula",
                "1",
                "--out",
                str(study / "own"),
            ]
        )
    assert "would replace" in capsys.readouterr().err and table.read_text().count("\n") == 1


def test_a_folders_measures_have_the_names_of_freesurfers_tables(tmp_path, caplog):
    write(tmp_path / "a/stats/aseg.stats", ASEG)
    write(tmp_path / "a/stats/rh.aparc.stats", APARC)
    write(tmp_path / "b/stats/aseg.stats", ASEG[:-20])
    paths = [str(tmp_path / name / "mri/aseg.mgz") for name in "abc"]
    found = folder_measures(pd.DataFrame({"subject": list("abc"), "visit": "bl", "age": 70, "path": paths}))
    wanted = {"eTIV": 1500000.5, "Left-Hippocampus": 4000.5, "rh_entorhinal_thickness": 3.25, "rh_entorhinal_area": 400}
    assert found.iloc[0][list(wanted)].to_dict() == wanted and found["eTIV"].count() == 1
    assert "subject b: cannot read these measures" in caplog.text


def test_a_changed_question_repeats_only_itself_and_a_bad_one_stops_the_plan(tmp_path):
    write_cohort(tmp_path / "ADNIMERGE.csv", tmp_path / "freesurfer", 12)
    for folder in (tmp_path / "freesurfer").iterdir():
        write(folder / "stats/lh.aparc.stats", APARC)
    questions = {"loss": {"formula": FORMULA}, "thin": {"formula": FORMULA, "outcomes": ["*_thickness"]}}
    config = {"cohort": {"table": "ADNIMERGE.csv", "freesurfer": "freesurfer"}, "cofactors": [], "questions": questions}
    pretend_to_run(tmp_path, config)
    questions["loss"]["formula"] = "years * apoe4 + (1 | subject)"
    assert planned(tmp_path, config).rules == {"question", "report_page", "provenance"}
    assert planned(tmp_path, config, ["results/questions/thin/effects.tsv"]).rules == set()
    questions["loss"]["formula"] = "years * apoe5"
    with pytest.raises(AssertionError, match=r"questions\.loss.*apoe5.*APOE4"):
        planned(tmp_path, config)


@pytest.mark.slow
def test_a_study_of_tables_alone_gets_every_analysis(study):
    config = {"cohort": {"table": tables(study)}, "structures": [], "centiles": True}
    config |= {
        "timeline": {"scores": ["MMSE", "Left-Hippocampus"]},
        "trial": {"entry": {"diagnosis": ["MCI"]}, "folds": 2},
    }
    config["questions"] = {"loss": {"formula": FORMULA, "outcomes": ["Left-Hippocampus"]}}
    (study / "study.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c2", "--configfile", "study.yaml"]
    done = subprocess.run(command, cwd=study, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = study / "results"
    assert len(read_result(results / "timeline/individuals.tsv")) == 80
    assert "Left-Hippocampus" in set(read_result(results / "trial/sizes.tsv")["outcome"])
    centiles = read_result(results / "Left-Hippocampus/centiles/visits.tsv").groupby("control")["centile"].median()
    assert centiles[False] < 20 < 35 < centiles[True]
    page = (results / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Question loss", "Centiles: Left-Hippocampus", "Timeline"))
