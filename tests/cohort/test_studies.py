"""Each study's tables give the right ages and cofactors."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import ages, column, recons, said, study, write

from longshape.cli import main
from longshape.cohort import input_files, load_cohort
from longshape.core.errors import InputError

ADNIMERGE = """\
RID,PTID,VISCODE,EXAMDATE,AGE,Years.bl,DX_bl,DX,PTGENDER,PTEDUCAT,PTMARRY,APOE4,ABETA,AV45,RAVLT_forgetting,SITE
2,011_S_0002,bl,2010-01-01,70.2,0,LMCI,,Male,16,Married,1,,,-4,011
2,011_S_0002,m06,2010-07-02,70.2,0.5,LMCI,MCI,Male,16,Married,1,<200,,-2,011
2,011_S_0002,m12,2011-01-01,70.2,1,LMCI,MCI to Dementia,Male,16,Married,1,,,,011
2,011_S_0002,nv,2012-01-01,70.2,,LMCI,Dementia,Male,16,Married,1,,,,011
3,011_S_0003,bl,2010-01-01,81.3,0,SMC,CN,Female,-4,Unknown,0,>1700,1.0,3,011
10004,941_S_10004,bl,2010-01-01,65.0,0,EMCI,MCI,Female,12,Widowed,-4,-4,1.3,5,941
"""
FOLDERS = ["011_S_0002_sc", "011_S_0002_m06", "011_S_0002_m18", "011_S_0002_nv", "0003_scmri", "941_S_10004_bl"]


def test_adnimerge(tmp_path):
    cohort = study(tmp_path, ADNIMERGE, *FOLDERS)
    assert list(ages(cohort).items()) == [
        (("011_S_0002", "sc"), 70.2),
        (("011_S_0002", "m06"), 70.7),
        (("011_S_0002", "m18"), 71.7),
        (("011_S_0002", "nv"), 72.2),
        (("011_S_0003", "scmri"), 81.3),
        (("941_S_10004", "bl"), 65.0),
    ]
    assert list(cohort.visits["diagnosis"]) == ["MCI", "MCI", "dementia", "dementia", "CN", "MCI"]
    expected = {
        "baseline_age": [70.2, 81.3, 65],
        "sex": ["male", "female", "female"],
        "apoe4": ["carrier", "non-carrier", None],
        "apoe4_dose": [1, 0, None],
        "amyloid": ["positive", "negative", "positive"],
        "married": ["married", None, "not married"],
        "education": [16, None, 12],
        "group": ["converter", "CN", "stable MCI"],
        "entry_diagnosis": ["MCI", "CN", "MCI"],
        "age_at_diagnosis": [71.2, None, None],
        "ABETA": [200, 1700, None],
        "RAVLT_forgetting": [-4, 3, 5],
        "SITE": ["011", "011", "941"],
    }
    assert {name: column(cohort, name) for name in expected} == expected
    assert "011_S_0002/m12" in said(cohort, "note")
    assert "no row for `m18`" in said(cohort, "warning")
    assert not said(cohort, "dropped")


@given(st.permutations(ADNIMERGE.splitlines()[1:]))
def test_row_order_never_matters(tmp_path_factory, lines):
    folder = tmp_path_factory.getbasetemp() / "order"
    shuffled, clean = study(folder, "\n".join([ADNIMERGE.splitlines()[0], *lines])), study(folder, ADNIMERGE)
    assert shuffled.visits.equals(clean.visits)
    assert shuffled.subjects.equals(clean.subjects)


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"select": {"group": ["Converter", "CN"]}}, ["011_S_0002", "011_S_0003"]),
        ({"select": {"baseline_age": {"max": 75}, "ptgender": "female"}}, ["941_S_10004"]),
        ({"select": {"APOE4": 0}}, ["011_S_0003"]),
        ({"min_visits": 2}, ["011_S_0002"]),
        ({"select": {"subject": "011_S_0003"}}, ["011_S_0003"]),
    ],
)
def test_selection(tmp_path, settings, kept):
    cohort = study(tmp_path, ADNIMERGE, **settings)
    assert list(cohort.subjects["subject"]) == list(cohort.visits["subject"].unique()) == kept
    assert set(cohort.problems["subject"]) - {""} | set(kept) == {"011_S_0002", "011_S_0003", "941_S_10004"}


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (ADNIMERGE, {"select": {"group": "convertor"}}, "Choose among `CN`, `converter`"),
        (ADNIMERGE, {"select": {"colour": "red"}}, "names `colour`"),
        (ADNIMERGE, {"columns": {"sex": "Geschlecht"}}, "no column `Geschlecht`"),
        (ADNIMERGE, {"columns": {"sexe": "PTGENDER"}}, "role `sexe`"),
        ("who,age\na,70", {}, "no subject column"),
        ("fsid fsid-base years\na_1 a 0", {}, "no ages in this long qdec"),
        ("subject,age\na,25000", {}, "not one in years"),
        ("subject,age,date\na,70,01/02/2020\na,71,03/04/2021", {}, "day or the month first"),
    ],
)
def test_errors(tmp_path, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        study(tmp_path, text, **settings)


def test_adni_separate_tables(tmp_path):
    tables = {
        "PTDEMOG": """
            PTID,RID,VISCODE,VISDATE,PTGENDER,PTDOB,PTMARRY,PTEDUCAT
            011_S_0002,2,sc,2009-12-01,2,01/1940,3,14
            011_S_0002,2,v06,2012-01-01,-4,,-1,-4
            011_S_0003,3,sc,2009-12-01,1,Jan-20,1,18""",
        "APOERES": "RID,GENOTYPE\n2,3/4\n3,4-Apr",
        "AMYLOID": "RID,SCANDATE,AMYLOID_STATUS,CENTILOIDS\n2,2010-02-01,0,21",
        "DXSUM": """
            RID,VISCODE,VISCODE2,EXAMDATE,DXCURREN,DXCHANGE,DIAGNOSIS
            2,bl,bl,2010-01-15,2,-4,
            2,v06,m24,2012-01-15,-4,5,
            3,bl,bl,2010-01-15,,,3""",
    }
    names = ["011_S_0002_bl", "011_S_0002_v06", "ADNI_011_S_0003_MR_MPRAGE_20100715120000000_S9107_I35475"]
    paths = [write(tmp_path / f"{name}.csv", text) for name, text in tables.items()]
    cohort = load_cohort({"table": paths, "freesurfer": recons(tmp_path / "fs", *names)})
    assert ages(cohort) == {("011_S_0002", "bl"): 70, ("011_S_0002", "m24"): 72, ("011_S_0003", "2010-07-15"): 90.5}
    assert cohort.subjects.loc[0, ["sex", "married", "amyloid"]].tolist() == ["female", "not married", "negative"]
    assert (column(cohort, "apoe4_dose"), column(cohort, "group")) == ([1, 2], ["converter", "dementia"])


def test_oasis2(tmp_path):
    text = """
        Subject ID;MRI ID;Group;Visit;MR Delay;M/F;Age;EDUC;CDR;nWBV
        OAS2_0001;OAS2_0001_MR1;Converted;1;0;M;87;14;0;0,696
        OAS2_0001;OAS2_0001_MR3;Converted;3;457;M;88;14;0,5;0,681"""
    cohort = study(tmp_path, text, "OAS2_0001_MR1", "OAS2_0001_MR3")
    assert ages(cohort) == {("OAS2_0001", "1"): 87, ("OAS2_0001", "3"): 88.25}
    assert cohort.subjects.loc[0, ["group", "nWBV"]].tolist() == ["converter", 0.696]
    assert column(cohort, "age_at_diagnosis") == pytest.approx([87 + 457 / 365.25])


def test_oasis3(tmp_path):
    people = write(tmp_path / "demographics.csv", "OASISID,AgeatEntry,GENDER,EDUC,APOE\nOAS30001,65.19,2,12,34")
    ratings = """
        OASISID,OASIS_session_label,days_to_visit,age at visit,CDRTOT
        OAS30001,OAS30001_UDSb4_d0000,0,65.19,0
        OAS30001,OAS30001_UDSb4_d0722,722,67.17,0.5"""
    root = recons(tmp_path / "fs", "OAS30001_MR_d0129", "OAS30001_Freesurfer53_d0757/DATA/OAS30001_MR_d0757")
    cohort = load_cohort({"table": [people, write(tmp_path / "cdr.csv", ratings)], "freesurfer": root})
    assert ages(cohort) == {("OAS30001", "d0129"): 65.54, ("OAS30001", "d0757"): 67.26}
    assert list(cohort.visits["diagnosis"]) == ["CN", "MCI"]
    assert cohort.subjects.loc[0, ["sex", "apoe4", "group"]].tolist() == ["female", "carrier", "CN to MCI"]


@pytest.mark.parametrize("dated_in", ["sessions", "scans"])
def test_bids(tmp_path, dated_in):
    write(tmp_path / "participants.tsv", "participant_id\tage\tsex\nsub-01\t70\tF\nsub-02\t89\tn/a")
    for subject in ("sub-01", "sub-02"):
        times = {"ses-a": "1920-01-01T10:00:00", "ses-b": "1921-07-02T09:00:00"}
        rows = "\n".join(f"{session}\t{time}" for session, time in times.items())
        if dated_in == "sessions":
            write(tmp_path / subject / f"{subject}_sessions.tsv", f"session_id\tacq_time\n{rows}")
        for session, time in times.items():
            recons(tmp_path / "fs", f"{subject}_{session}")
            if dated_in == "scans":
                write(
                    tmp_path / subject / session / f"{subject}_{session}_scans.tsv", f"filename\tacq_time\nT1w\t{time}"
                )
    settings = {"table": tmp_path / "participants.tsv", "freesurfer": tmp_path / "fs"}
    cohort = load_cohort(settings)
    assert list(ages(cohort).values()) == [70, 71.5, 89, 90.5]
    assert column(cohort, "sex") == ["female", None]
    assert list(cohort.problems["subject"]) == ["sub-02"]
    assert "capped" in said(cohort, "warning")
    assert len(input_files(settings)) == (3 if dated_in == "sessions" else 5)


WIDE = "participant_id,AgeCog_W1,AgeCog_W2,AgeMRI_W1,AgeMRI_W2,GapW1toW2\nsub-1,50,55,51,56,4.6\nsub-2,60,65,61,n/a,n/a"


def test_wide_table(tmp_path):
    cohort = study(tmp_path, WIDE, "sub-1_ses-wave1", "sub-1_ses-wave2", "sub-2_ses-wave1")
    assert ages(cohort) == {("sub-1", "W1"): 51, ("sub-1", "W2"): 56, ("sub-2", "W1"): 61}
    assert "whole years" in said(cohort, "warning")
    exact = study(tmp_path, WIDE, columns={"age": "AgeMRI_{visit}", "years": "GapW1to{visit}"})
    assert list(ages(exact).values()) == [51, 55.6, 61]


@pytest.mark.parametrize("second_age", ["70.5", "72.0"])
def test_qdec_age_may_be_the_baseline_or_current(tmp_path, second_age):
    text = f"fsid fsid-base years age\n# skipped x 0 1\nme1 me 0 70.5\nother me 1.5 {second_age}"
    assert list(ages(study(tmp_path, text, "me1.long.me", "other.long.me")).values()) == [70.5, 72]


def test_adnimerge_whose_ages_were_already_advanced(tmp_path):
    cohort = study(tmp_path, "RID,VISCODE,AGE,Years_bl\n2,bl,70.2,0\n2,m12,71.2,1")
    assert list(ages(cohort).values()) == [70.2, 71.2]
    assert "changes within subjects" in said(cohort, "warning")


def test_column_map_and_codes(tmp_path):
    text = "Nr,Monate,Geschlecht,Gruppe\n0012,846,1,Patient\n12,852,2,patient\nNA,858,3,Patient"
    columns = {"subject": "Nr", "age_months": "Monate", "sex": "Geschlecht", "group": "Gruppe"}
    cohort = study(tmp_path, text, columns=columns, codes={"sex": {1: "male", 2: "female"}})
    assert ages(cohort) == {("0012", "1"): 70.5, ("12", "1"): 71, ("NA", "1"): 71.5}
    assert (column(cohort, "sex"), column(cohort, "group")) == (["male", "female", None], ["Patient"] * 3)
    assert "`3`. Explain them in `cohort.codes.sex`" in said(cohort, "warning")


@pytest.mark.parametrize(
    ("course", "group"),
    [
        ("CN MCI AD", "converter"),
        ("MCI Dementia MCI", "reverter"),
        ("MCI n/a MCI", "stable MCI"),
        ("AD AD", "dementia"),
        ("CN FTD", "FTD"),
    ],
)
def test_groups(tmp_path, course, group):
    rows = "\n".join(f"a,{70.5 + year},{name}" for year, name in enumerate(course.split()))
    assert column(study(tmp_path, f"subject,age,diagnosis\n{rows}"), "group") == [group]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("subject,age\na,88\na,89+", "capped"),
        ("subject,age\na,70.5\nA,71.5", "differ only in case"),
        ("subject,age,sex\na,70.5,F\na,71.5,M", "disagree on sex"),
        ("subject,visit,age\na,1,70.5\na,2,70.5", "same age"),
        ("subject,age,days\na,70,0\na,71,3000", "time since baseline gives 78.2"),
        ("subject,age,education\na,70,twelve", "`twelve` in column `education` is not a number"),
        ("subject,age\na,70\n,71", "has no subject"),
        ("subject,age\na,70\nTotal,70", "is a summary"),
    ],
)
def test_doubts_are_warned_of(tmp_path, text, doubt):
    assert doubt in said(study(tmp_path, text), "warning")


def test_command(tmp_path, capsys):
    table, root = write(tmp_path / "t.csv", ADNIMERGE), recons(tmp_path / "fs", *FOLDERS)
    assert main(["cohort", str(table), "--freesurfer", str(root), "--select", "sex=male"]) == 0
    printed = capsys.readouterr()
    assert [line.split("\t")[1] for line in printed.out.splitlines()] == ["visit", "sc", "m06", "m18", "nv"]
    assert "warning: subject 011_S_0002, visit m18" in printed.err
    with pytest.raises(SystemExit):
        main(["cohort", str(tmp_path / "absent.csv")])
    assert "absent.csv: cannot read the table" in capsys.readouterr().err


def test_the_two_real_oasis2_tables_agree(real_data):
    patterns = {"path": "ventricle_masks_axl/{MRI ID}_axl_segmented.png"}
    first, second = (
        load_cohort({"table": path, "patterns": patterns}) for path in (real_data / "oasis2").glob("oasis_*.csv")
    )
    pd.testing.assert_frame_equal(first.visits, second.visits)
    pd.testing.assert_frame_equal(first.subjects, second.subjects)
    assert len(first.visits) == 368
    assert first.subjects["group"].value_counts().to_dict() == {"CN": 72, "dementia": 64, "converter": 14}


def test_a_real_wide_participants_table(real_data):
    path = real_data / "tables" / "ds004856" / "participants.tsv"
    stated = pd.read_csv(path, sep="\t").filter(like="AgeMRI").stack().dropna()
    assert sorted(load_cohort({"table": path}, need_scans=False).visits["age"]) == sorted(stated)
