"""Ages, from wherever a study keeps them."""

import datetime
import json

import pytest
from studies import ages, column, recons, said, study, write

from longshape.cohort import input_files, load_cohort
from longshape.core.errors import InputError


def tables(folder, *names, **texts):
    """The cohort of several tables and the FreeSurfer folders `names`."""
    paths = [write(folder / f"{name}.csv", text) for name, text in texts.items()]
    return load_cohort({"table": paths, "freesurfer": recons(folder / "fs", *names)})


def bids(folder, files, *names):
    for name, content in files.items():
        write(folder / name, json.dumps(content) if name.endswith(".json") else content.replace(",", "\t"))
    settings = {"table": folder, "freesurfer": recons(folder / "fs", *names)}
    return load_cohort(settings), input_files(settings)


def years(start, *ends):
    days = [datetime.date.fromisoformat(day).toordinal() for day in (start, *ends)]
    return pytest.approx([(day - days[0]) / 365.25 for day in days[1:]], abs=1e-4)


def test_the_nearest_sidecar_gives_the_unit(tmp_path):
    files = {
        "participants.tsv": "participant_id,sex\nsub-a,F\nsub-b,M",
        "sessions.json": {"age": {"Units": "month"}},
        "sub-a/sub-a_sessions.tsv": "session_id,age\nses-1,12\nses-2,24",
        "sub-b/sub-b_sessions.tsv": "session_id,age\nses-1,365.25\nses-2,1461",
        "sub-b/sub-b_sessions.json": {"age": {"Description": "Age in days"}},
    }
    cohort, read = bids(tmp_path, files, "sub-a_ses-1", "sub-a_ses-2", "sub-b_ses-1", "sub-b_ses-2")
    assert list(cohort.visits["age"]) == [1, 2, 1, 4]
    assert cohort.problems.empty
    assert set(read) == {tmp_path / name for name in files}


def test_a_broken_sidecar_may_hide_a_unit(tmp_path):
    write(tmp_path / "participants.json", '{"age": {"Units": "months"},}')
    with pytest.raises(InputError, match=r"participants\.json.*units are not known"):
        bids(tmp_path, {"participants.tsv": "participant_id,age\nsub-a,6"}, "sub-a")


def test_a_unit_that_may_be_meant_for_the_sessions_too(tmp_path):
    files = {
        "participants.tsv": "participant_id,age\nsub-a,6",
        "participants.json": {"age": {"Units": "months"}},
        "sub-a/sub-a_sessions.tsv": "session_id,age\nses-1,6.5",
    }
    assert "elsewhere it is `months`" in said(bids(tmp_path, files, "sub-a_ses-1")[0], "warning")


@pytest.mark.parametrize(
    "files",
    [
        {"participants.tsv": "participant_id,age,age_ses02\nsub-a,20.25,21.75"},
        {"participants.tsv": "participant_id,ses-1_age,ses-2_age\nsub-a,20.25,21.75"},
        {"participants.tsv": "participant_id,age1,age2\nsub-a,20.25,21.75"},
        {"participants.tsv": "participant_id,age_months_ses1,age_months_ses2\nsub-a,243,261"},
        {"participants.tsv": "participant_id,age_ses-T1,age_ses-T1_T1w,age_ses-T2_T1w\nsub-a,20,20.25,21.75"},
        {"participants.tsv": "participant_id,age,scan_date_1,scan_date_2\nsub-a,20.25,2020-01-01,2021-07-02"},
        {
            "participants.tsv": "participant_id,age,age_ses02\nsub-a,243,261",
            "participants.json": {"age": {"Units": "months"}, "age_ses02": {"Units": "months"}},
            "sub-a/sub-a_sessions.tsv": "session_id,weight\nses-1,60\nses-2,61",
        },
        {
            "sub-a/sub-a_sessions.tsv": "session_id,age\nses-1,20\nses-2,21",
            "sub-a/ses-1/sub-a_ses-1_scans.tsv": "filename,age\nfunc/bold.nii,20.5\nanat/a_T1w.nii,20.25",
            "sub-a/ses-2/sub-a_ses-2_scans.tsv": "filename,age\nanat/a_T1w.nii,21.75",
        },
        {
            "sub-a/sub-a_sessions.tsv": "session_id,age\nses-1,20.25\nses-2,n/a",
            "sub-a/sub-a_scans.tsv": "filename,acq_time\nses-1/anat/T1w.nii,1910-01-01\nses-2/anat/T1w.nii,1911-07-03",
        },
        {
            "participants.tsv": "participant_id,age\nsub-a,20.1",
            "sub-a/sub-a_sessions.tsv": "session_id,source_session_id,age\nses-1,d0055,20\nses-2,d0603,21",
        },
        {
            "participants.tsv": "participant_id,age\nsub-a,20.25",
            "sub-a/sub-a_sessions.tsv": "session_id,age\nses-1,n/a\nses-2,21.75",
        },
    ],
)
def test_ages_in_any_of_the_bids_tables(tmp_path, files):
    cohort, _ = bids(
        tmp_path, {"participants.tsv": "participant_id,sex\nsub-a,F"} | files, "sub-a_ses-01", "sub-a_ses-02"
    )
    assert list(ages(cohort).values()) == [20.25, 21.75]
    assert cohort.problems.empty


def test_a_later_session_does_not_take_the_first_ones_age(tmp_path):
    files = {
        "participants.tsv": "participant_id,age\nsub-a,20.25",
        "sub-a/sub-a_sessions.tsv": "session_id,acq_time\nses-1,n/a\nses-2,2020-01-01",
    }
    cohort, _ = bids(tmp_path, files, "sub-a_ses-1", "sub-a_ses-2")
    assert (ages(cohort), cohort.loss.count) == ({("sub-a", "ses-1"): 20.25}, 1)


def test_whole_years_beside_an_exact_entry_age_are_warned_of(tmp_path):
    people, visits = "subject,age\na,68.4", "subject,visit,age\na,1,68\na,2,70"
    assert "whole years" in said(tables(tmp_path, "a_1", "a_2", people=people, visits=visits), "warning")


def test_a_squared_age_is_no_visit(tmp_path):
    assert list(study(tmp_path, "subject,age,age2\na,70.5,4970.25\nb,60,3600").visits["age"]) == [70.5, 60]


def test_a_wide_table_keeps_its_scores_and_diagnoses(tmp_path):
    cohort = study(tmp_path, "id,age,age_m12,dx_bl,dx_m12,MMSE_bl,MMSE_m12\na,70.5,71.6,MCI,AD,27,23", "a_bl", "a_m12")
    assert cohort.records[["age", "diagnosis", "MMSE"]].to_numpy().tolist() == [
        [70.5, "MCI", "27"],
        [71.6, "dementia", "23"],
    ]


ADNIMERGE = """
    PTID,RID,ORIGPROT,VISCODE,EXAMDATE,EXAMDATE_bl,AGE,Years_bl,FLDSTRENG
    002_S_4001,4001,ADNI2,bl,2012-03-01,2012-03-01,70.1,0,3 Tesla MRI
    002_S_4001,4001,ADNI2,m12,2013-03-01,2012-03-01,70.1,0.99932,3 Tesla MRI
    002_S_0300,300,ADNI1,m12,2007-03-01,2006-03-01,70.1,0.99932,1.5 Tesla MRI"""


@pytest.mark.parametrize(
    "listing",
    [
        "RID,VISCODE2,SCANDATE\n4001,scmri,2012-01-20\n4001,m12,2013-05-30",
        "RID,VISCODE,VISCODE2,EXAMDATE,MMCONDCT\n4001,v02,scmri,2012-01-20,1\n4001,v11,m12,2013-05-30,1",
        """
        Image Data ID,Subject,Group,Age,Visit,Modality,Acq Date
        I1,002_S_4001,MCI,70,ADNI2 Screening MRI-New Pt,MRI,1/20/2012
        I2,002_S_4001,MCI,71,ADNI2 Year 1 Visit,PET,1/02/2013
        I3,002_S_4001,MCI,71,ADNI2 Year 1 Visit,MRI,5/30/2013""",
    ],
)
def test_the_scans_date_outranks_the_clinics(tmp_path, listing):
    pet = "RID,VISCODE2,SCANDATE,CENTILOIDS\n4001,bl,2012-04-04,50\n4001,m12,2013-02-02,55"
    cohort = tables(tmp_path, "002_S_4001_bl", "002_S_4001_m12", merged=ADNIMERGE, pet=pet, listing=listing)
    assert list(cohort.visits["age"] - 70.1) == years("2012-03-01", "2012-01-20", "2013-05-30")
    assert list(cohort.details["FLDSTRENG"]) == ["3 Tesla MRI"] * 2
    assert not said(cohort, "warning")


@pytest.mark.parametrize(("second_age", "expected"), [(71.5, 71.75), (71.75, 71.75)])
def test_an_exact_age_moves_only_if_it_is_the_clinics(tmp_path, second_age, expected):
    text = f"subject,age,date,scan_date\na,70.5,2020-01-01,2020-01-01\na,{second_age},2020-12-31,2021-04-01"
    assert list(ages(study(tmp_path, text)).values()) == [70.5, expected]


def test_phase_codes_are_months_only_for_newcomers(tmp_path):
    cohort = study(tmp_path, ADNIMERGE, "002_S_4001_v03", "002_S_4001_v11", "002_S_0300_v11")
    assert ages(cohort) == {("002_S_4001", "bl"): 70.1, ("002_S_4001", "m12"): 71.1}
    assert "VISCODE2" in cohort.loss.message


@pytest.mark.parametrize(
    ("columns", "cells", "born"),
    [
        ("dob", "1940-03", "1940-03-15"),
        ("birth_year,birth_month", "1940,3", "1940-03-15"),
        ("birth_year", "1940-01-01", "1940-07-01"),
        ("dob", "--/--/1940", "1940-07-01"),
    ],
)
def test_births_by_month_or_year(tmp_path, columns, cells, born):
    cohort = study(tmp_path, f"subject,date,{columns}\na,2010-02-02,{cells}")
    assert list(cohort.visits["age"]) == years(born, "2010-02-02")
    assert ("only by year" in said(cohort, "warning")) == born.endswith("07-01")


def test_aibl(tmp_path):
    cohort = tables(
        tmp_path,
        "sub-AIBL14_ses-M000",
        "14_m18",
        ptdemog="RID,SITEID,VISCODE,PTGENDER,PTDOB\n14,1,bl,2,/1935",
        pdxconv="RID,SITEID,VISCODE,DXCURREN\n14,1,bl,1\n14,1,m18,2\n14,1,m36,3",
        mri3meta="RID,SITEID,VISCODE,EXAMDATE,MMCONDCT\n14,1,bl,11/20/2007,1\n14,1,m18,06/03/2009,1",
        apoeres="RID,SITEID,VISCODE,APGEN1,APGEN2\n14,1,bl,3,4",
        images="Image Data ID,Subject,Group,Visit,Acq Date\nI7,14,Patient,18 Mo,6/03/2009",
    )
    assert list(cohort.visits["age"]) == years("1935-07-01", "2007-11-20", "2009-06-03")
    assert list(cohort.visits["diagnosis"]) == ["CN", "MCI"]
    assert [column(cohort, name) for name in ("sex", "apoe4_dose", "group")] == [["female"], [1], ["converter"]]


def test_oasis3_sessions_clinic_and_amyloid(tmp_path):
    cohort = tables(
        tmp_path,
        "OAS30007_MR_d0061",
        "sub-OAS30007_ses-d1641",
        demographics="OASISID,AgeatEntry,GENDER,SES\nOAS30007,71.5,1,3",
        pup="PUP_PUPTIMECOURSEDATA ID,MRId,Centiloid_fSUVR_TOT_CORTMEAN\nOAS30007_PIB_PUPTIMECOURSE_d0070,x,41",
        cdr="OASISID,days_to_visit,CDRTOT\nOAS30007,0,0\nOAS30007,1700,1",
        mr="MR ID,Subject,Age,Scanner\nOAS30007_MR_d0061,OAS30007,71,1.5T\nOAS30007_MR_d1641,OAS30007,75,3.0T",
    )
    assert ages(cohort) == {("OAS30007", "d0061"): 71.67, ("OAS30007", "d1641"): 75.99}
    assert list(cohort.details["Scanner"]) == ["1.5T", "3.0T"]
    assert cohort.subjects.loc[0, ["SES", "amyloid", "group"]].tolist() == [3, "positive", "converter"]
    assert cohort.problems.empty
