"""Nothing is settled silently: a column's meaning, the choice of a file, or the loss of a scan."""

import pytest
from studies import ages, column, recons, said, study, write

from longshape.cli import main
from longshape.cohort.layouts import ROLES, names
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError
from longshape.io.tables import write_table
from longshape.preprocess.source import open_cohort
from longshape.report.sections.cohort import sections

TABLE = "subject,visit,age\ns1,bl,70.5\ns1,m06,71.0\n"


def test_a_role_goes_by_its_own_name():
    of_one_study = {"roster_id", "other_visit", "day_label", "first_phase", "modality"}
    of_one_study |= {"diagnosis_change", "current_diagnosis"}
    assert {role for role, listed in ROLES.items() if role not in names(listed)} == of_one_study


@pytest.mark.parametrize(("second", "visits"), [(3, ["1", "2"]), (4, ["3", "4"])])
def test_ses_is_the_session_only_if_it_changes(tmp_path, second, visits):
    cohort = study(tmp_path, f"subject,SES,age\na,3,70.5\na,{second},71.5")
    assert (list(cohort.visits["visit"]), "SES" in cohort.subjects) == (visits, second == 3)


def test_the_meanings_of_group(tmp_path):
    assert column(study(tmp_path, "subject,age,Group\na,70.5,MCI\na,71.5,AD"), "group") == ["converter"]
    both = "subject,age,Group,dx\na,70.5,MCI,MCI\na,71.5,MCI,AD"
    assert "baseline_diagnosis: Group" in said(study(tmp_path, both), "warning")
    assert column(study(tmp_path, both, columns={"baseline_diagnosis": "Group"}), "group") == ["converter"]


def test_a_rating_stands_in_only_for_absent_diagnoses(tmp_path):
    assert list(study(tmp_path, "subject,age,cdr\na,70.5,0.5").visits["diagnosis"]) == ["MCI"]
    assert list(study(tmp_path, "subject,age,cdr,dx\na,70.5,0.5,").visits["diagnosis"]) == [""]


def test_a_pattern_must_fit_one_file(tmp_path):
    recons(tmp_path / "fs", "s1_m06", files=["lh.sub.mgz", "rh.sub.mgz"])
    root = recons(tmp_path / "fs", "s1_bl", files=["lh.sub.mgz"])
    cohort = study(tmp_path, TABLE, freesurfer=root, segmentation="?h.sub.mgz")
    assert (list(cohort.visits["visit"]), cohort.loss.count) == (["bl"], 1)
    assert "several files fit: `lh.sub.mgz`, `rh.sub.mgz`" in said(cohort, "dropped")
    (root / "s1_m06/mri/lh.sub.mgz").rename(root / "s1_m06/mri/lh.sub.v22.mgz")
    assert "several kinds of file" in said(study(tmp_path, TABLE, freesurfer=root, segmentation="lh.*"), "warning")
    with pytest.raises(InputError, match="both hemispheres"):
        study(tmp_path, TABLE, freesurfer=root, segmentation="?h.sub.mgz")


def test_bids_hemispheres(tmp_path):
    for session in ("bl", "m06"):
        for side in "LR":
            write(tmp_path / f"out/sub-s1/ses-{session}/anat/sub-s1_ses-{session}_hemi-{side}_desc-subfields_dseg.nii")
    with pytest.raises(InputError, match=r"2 of 2 scans.*hemi-L.*hemi-R"):
        study(tmp_path, TABLE, freesurfer=tmp_path / "out")
    cohort = study(tmp_path, TABLE, freesurfer=tmp_path / "out", segmentation="hemi-R_*dseg.nii")
    assert (len(cohort.visits), len(cohort.problems)) == (2, 0)


@pytest.mark.parametrize(
    ("file", "text", "label"),
    [
        ("scripts/build-stamp.txt", "freesurfer-Linux-centos6_x86_64-stable-pub-v6.0.0-2beb96c", "FreeSurfer 6.0.0"),
        ("stats/aseg.stats", "# Title\n# cvs_version 8.1.0\n", "FreeSurfer 8.1.0"),
        ("mri/aparc.DKTatlas+aseg.deep.mgz", "", "FastSurfer"),
    ],
)
def test_mixed_software_is_offered_as_a_scanner_column(tmp_path, file, text, label):
    write(tmp_path / "fs/s1_bl/scripts/build-stamp.txt", "freesurfer-linux-ubuntu22.04_x86_64-7.4.1-20230614-7eb8460")
    assert study(tmp_path, TABLE, "s1_bl", "s1_m06").problems.empty
    write(tmp_path / "fs/s1_m06" / file, text)
    cohort = study(tmp_path, TABLE, "s1_bl", "s1_m06")
    assert "would look like change in `s1`" in said(cohort, "warning")
    assert list(cohort.details["software_version"]) == ["FreeSurfer 7.4.1", label]
    assert scanner_columns({"scanner": ["software_version"]}, cohort.details) == ["software_version"]


def test_a_draft_beside_finished_labels(tmp_path):
    draft = ["aparc.DKTatlas+aseg.deep.mgz", "aseg.auto_noCCseg.mgz"]
    root = recons(tmp_path / "fs", "s1_bl", "s1_m06", files=draft)
    assert "FastSurfer draft" in said(study(tmp_path, TABLE, "s1_bl", freesurfer=root), "warning")


@pytest.mark.parametrize(
    ("file", "text", "doubt"),
    [
        ("scripts/IsRunning.lh", "", "did not finish"),
        ("scripts/recon-all.log", "#@# CA Reg", "does not say that it finished"),
        ("scripts/recon-all.done", "CMDARGS -all -i a/ses-1/T1w.nii -i a/ses-2/T1w.nii", "averaged the sessions"),
        ("mri/orig/002.mgz", "", "may be their average"),
        ("scripts/recon-all.log", "recon-all -s s1 finished without error at noon", ""),
    ],
)
def test_what_recon_all_left_behind(tmp_path, file, text, doubt):
    write(tmp_path / "fs/s1" / file, text)
    warnings = said(study(tmp_path, "subject,age\ns1,70.5", "s1"), "warning")
    assert doubt in warnings if doubt else not warnings
    listed = study(tmp_path, "subject,age,path\ns1,70.5,fs/s1/mri/aseg.mgz")
    assert ("recon-all" in said(listed, "warning")) == bool(doubt and file.startswith("scripts"))


def test_an_average_is_no_visit_and_no_loss(tmp_path):
    cohort = study(tmp_path, TABLE, "s1_bl", "s1_m06", "s1_ses-bl-m06", "s1_template")
    assert (list(ages(cohort).values()), cohort.loss.count) == ([70.5, 71], 0)
    assert said(cohort, "dropped").count("averaged over visits") == 2


def test_a_run_stops_when_too_many_scans_find_no_row(tmp_path, capsys):
    table = write(tmp_path / "t.csv", "subject,visit,age,age_later\nab1,bl,70.5,72\nab1,x,71,\nab2,bl,60,\n")
    root = recons(tmp_path / "fs", "ab1_bl", "ab1_two", "ab1_three", "FS_ab2_bl", "stranger_bl")
    settings = {"table": str(table), "freesurfer": str(root)}
    with pytest.raises(InputError, match=r"3 of 4 scans.*For 2, the visit.*`age_later`.*cohort.max_unmatched"):
        open_cohort({"cohort": settings})
    warning, note = open_cohort({"cohort": settings | {"max_unmatched": 0.75}}).remarks
    assert "3 of 4 scans" in warning
    assert note.endswith("rows of the table with no scan: 2.")
    assert main(["cohort", str(table), "--freesurfer", str(root)]) == 0
    assert "a run would stop" in capsys.readouterr().err


def test_the_report_opens_with_the_lost_scans(tmp_path):
    cohort = study(tmp_path, TABLE + "s1,m12,71.5\n", "s1_bl", "s1_m06", "s1_other")
    for name in ("visits", "subjects", "problems"):
        write_table(tmp_path / "results/cohort" / f"{name}.tsv", getattr(cohort, name))
    (section,) = sections(tmp_path / "results", {"cohort": {"table": "table.csv"}, "statistics": {}})
    assert "1 of 3 scans on disk" in section.warnings[0]
    assert "dropped: 1" in section.warnings[1]
