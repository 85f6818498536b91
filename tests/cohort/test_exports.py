"""Studies' exports and programs' folders, written from their documentation. All identifiers are invented."""

import pandas as pd
import pytest

from longshape.cohort import load_cohort
from longshape.cohort.problems import told
from longshape.cohort.scanners import default_scanner_columns
from longshape.core.config import load_config
from longshape.core.errors import InputError


def read(tmp_path, *lines, **settings):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    return load_cohort({"table": str(tmp_path / "t.csv"), **settings}, need_scans=False)


def near(*ages):
    return pytest.approx(list(ages), abs=0.01)


def folder(root, name, **scripts):
    for file, text in {"mri/aseg.mgz": "", "mri/aparc.DKTatlas+aseg.deep.mgz": "", **scripts}.items():
        (root / name / file).parent.mkdir(parents=True, exist_ok=True)
        (root / name / file).write_text(text)


def test_adnis_table_builder(tmp_path):
    rows = (f"901_S_9001,{row}" for row in ("sc,70.2,2,2,27", "m06,70.2,2,2,-4", "m24,70.2,3,2,21"))
    cohort = read(tmp_path, "subject_id,visit,entry_age,DIAGNOSIS,PTGENDER,MMSCORE", *rows)
    assert cohort.records["age"].tolist() == near(70.2, 70.7, 72.2)
    assert cohort.records["MMSCORE"].tolist() == ["27", "", "21"]
    assert cohort.subjects[["sex", "group"]].iloc[0].tolist() == ["female", "converter"]
    planned, coded = told(cohort.problems)
    assert "So too in 2 more places" in planned and "`-4`" in coded


def test_adnimerge2s_words_and_whole_ages(tmp_path):
    rows = "a,bl,70,MCI,Non Elevated", "a,m06,70,MCI,", "a,m18,72,DEM,"
    cohort = read(tmp_path, "subject,visit,age,DX,AMYLOID_STATUS", *rows)
    assert cohort.subjects[["amyloid", "group"]].iloc[0].tolist() == ["negative", "converter"]
    assert cohort.visits["age"].tolist() == near(70, 70.5, 71.5) and "their codes" in told(cohort.problems)[0]


def test_clinicas_columns(tmp_path):
    rows = "sub-a,ses-M000,70.1,16,1.4,n/a", "sub-b,ses-M000,71.1,12,n/a,>1700"
    subjects = read(tmp_path, "participant_id,session_id,age,education_level,adni_av45,adni_abeta", *rows).subjects
    assert subjects["education"].tolist() == [16, 12] and subjects["amyloid"].tolist() == ["positive", "negative"]


def test_nacc(tmp_path):
    rows = "NACC1,1,70,0,1,2,99,9", "NACC1,2,71,548,4,2,99,9", "NACC2,1,80,0,3,1,12,2"
    cohort = read(tmp_path, "NACCID,NACCVNUM,NACCAGE,NACCFDYS,NACCUDSD,SEX,EDUC,NACCNE4S", *rows)
    assert cohort.records["age"].tolist() == near(70, 71.5, 80) and cohort.records["EDUC"].tolist() == ["", "", "12"]
    found = cohort.subjects[["sex", "group", "education", "apoe4_dose"]].astype(object).fillna("").to_numpy().tolist()
    assert found == [["female", "converter", "", ""], ["male", "stable MCI", 12, 2]]


@pytest.mark.parametrize(
    "header",
    [
        "study_no,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,dob,visit_date,mmse,drug",
        "Record ID,Event Name,Repeat Instrument,Repeat Instance,Date of birth,Date of visit,mmse,drug",
    ],
)
def test_redcaps_repeating_forms(tmp_path, header):
    cohort = read(
        tmp_path,
        header,
        "1,baseline_arm_1,,,1950-03-01,2020-03-01,,",
        "1,baseline_arm_1,tests,1,,,29,",
        "1,baseline_arm_1,drugs,1,,,,statin",
        "1,baseline_arm_1,drugs,2,,,,aspirin",
        "2,clinic_arm_1,,,1945-06-01,,,",
        "2,clinic_arm_1,visit,1,,2020-06-01,,",
        "2,clinic_arm_1,visit,2,,2021-06-01,,",
        "2,clinic_arm_1,tests,2,,,23,",
    )
    assert cohort.records["age"].tolist() == near(70, 75, 76) and cohort.records["mmse"].tolist() == ["29", "", "23"]
    assert cohort.records["visit"][0] == "baseline" and ["`drug`" in text for text in told(cohort.problems)] == [True]


def test_oasis4_counts_days_from_3000(tmp_path):
    (tmp_path / "cdr.csv").write_text("oasis_id,visit_days,cdr\nOAS49001,3000,0.5\nOAS49001,3731,1")
    (tmp_path / "people.csv").write_text("oasis_id,sex,age,final_dx\nOAS49001,2,74,MCI")
    folder(tmp_path / "fs", "OAS49001_MR_d2817")
    tables = [str(tmp_path / name) for name in ("cdr.csv", "people.csv")]
    cohort = load_cohort({"table": tables, "freesurfer": str(tmp_path / "fs")})
    assert cohort.visits["age"].tolist() == near(73.5) and cohort.subjects["sex"][0] == "female"
    assert cohort.records.query("cdr != ''")["age"].tolist() == near(74, 76)


def test_numbered_diagnoses_are_asked_about(tmp_path):
    lines = "subject,age,diagnosis,male", "a,70.1,1,1", "a,71.1,3,1"
    assert "cohort.codes.diagnosis" in told(read(tmp_path, *lines).problems)[0]
    cohort = read(tmp_path, *lines, codes={"diagnosis": {1: "CN", 3: "dementia"}})
    assert cohort.problems.empty and cohort.subjects[["sex", "group"]].iloc[0].tolist() == ["male", "converter"]


@pytest.mark.parametrize("name", ["FIELD_STRENGTH", "MagneticFieldStrength", "Field Strength (T)", "MAGSTRENGTH"])
def test_field_strength_is_a_scanner(name):
    assert default_scanner_columns(pd.DataFrame({name: ["1.5", "3"], "strength": ["1", "2"]})) == [name]


def test_fastsurfers_version_and_links(tmp_path):
    root = tmp_path / "fs"
    folder(root, "a", **{"base-tps.fastsurfer": "a_1\na_2"})
    for name, version in ("a_1", "2.3.3"), ("a_2", "2.4.2"):
        folder(root, name, **{"scripts/build.log": f"{version}+abc"})
        (root / f"{name}.long.a").symlink_to(name)
    cohort = read(tmp_path, "subject,visit,age", "a,1,70.1", "a,2,71.1", freesurfer=str(root))
    assert cohort.details["software_version"].tolist() == ["FastSurfer 2.3.3", "FastSurfer 2.4.2"]
    assert ["versions" in text for text in told(cohort.problems)] == [True]


def test_a_gpu_model_that_the_slurm_plugin_would_refuse_stops_the_run_at_once():
    assert load_config({"slurm": {"gpu_model": "a100_3g.20gb"}})
    with pytest.raises(InputError, match="no hyphen"):
        load_config({"slurm": {"gpu_model": "a100-80gb"}})
