"""Folders and files find their rows, and whatever does not is accounted for."""

from pathlib import Path

import pytest
from studies import ages, recons, said, study, write

from longshape.cohort import load_cohort
from longshape.core.errors import InputError

TABLE = "subject,visit,age\ns1,bl,70.5\ns1,m06,71.0\n"
BOTH = {("s1", "bl"): 70.5, ("s1", "m06"): 71}


def files(cohort, root, name="path"):
    return [path and str(Path(path).relative_to(root)) for path in cohort.visits[name]]


@pytest.mark.parametrize(
    "form",
    ["s1_{}", "S1-{}", "sub-s1_ses-{}", "s1/{}", "site A/é/s1_{}", "s1_{}.long.base", "{}.long.s1", "{}_s1.long.s1"],
)
def test_folder_names(tmp_path, form):
    cohort = study(tmp_path, TABLE, form.format("M000"), form.format("m6"))
    assert ages(cohort) == BOTH
    assert list(cohort.visits["shared_space"]) == [".long." in form] * 2
    assert cohort.problems.empty


def test_longitudinal_results_come_first_and_streams_never_mix(tmp_path):
    names = ["s1_bl", "s1_m06", "s1", "s1_bl.long.s1", "fsaverage"]
    cohort = study(tmp_path, TABLE, *names)
    for name, file in {"path": "aseg.mgz", "image": "norm.mgz", "transform": "transforms/talairach.xfm"}.items():
        assert files(cohort, tmp_path, name) == [f"fs/s1_bl.long.s1/mri/{file}"]
    assert list(cohort.problems[["visit", "severity"]].itertuples(index=False)) == [("m06", "dropped")]
    cross = study(tmp_path, TABLE, *names, stream="cross_sectional")
    assert files(cross, tmp_path) == ["fs/s1_bl/mri/aseg.mgz", "fs/s1_m06/mri/aseg.mgz"]


def test_fastsurfer_without_surfaces(tmp_path):
    made = ("aseg.auto_noCCseg.mgz", "aparc.DKTatlas+aseg.deep.mgz", "orig_nu.mgz")
    root = recons(tmp_path / "fs", "first", "second", files=made)
    write(recons(root, "s1") / "s1" / "base-tps.fastsurfer", "first\nsecond\n")
    cohort = study(tmp_path, "subject,visit,age\ns1,first,70.5\ns1,second,71", freesurfer=root)
    assert files(cohort, root) == [f"{name}/mri/aseg.auto_noCCseg.mgz" for name in ("first", "second")]
    assert files(cohort, root, "transform") == ["s1/mri/transforms/talairach.xfm"] * 2
    assert cohort.visits["shared_space"].all()


def test_caps_takes_the_template_with_most_visits(tmp_path):
    subject, names = "sub-ADNI011S0002", []
    for long, sessions in {"long-M000": ["ses-M000"], "long-M000M018": ["ses-M000", "ses-M018"]}.items():
        names.append(f"{long}/freesurfer_unbiased_template/{subject}_{long}")
        for session in sessions:
            names.append(f"{session}/t1/freesurfer_cross_sectional/{subject}_{session}")
            names.append(f"{session}/t1/{long}/freesurfer_longitudinal/{subject}_{session}.long.{subject}_{long}")
    text = "PTID,VISCODE,AGE,Years_bl\n011_S_0002,bl,70.1,0\n011_S_0002,m18,70.1,1.6"
    cohort = study(tmp_path, text, *(f"subjects/{subject}/{name}" for name in names))
    assert ages(cohort) == {("011_S_0002", "bl"): 70.1, ("011_S_0002", "m18"): 71.7}
    assert all(path.endswith("long-M000M018/mri/aseg.mgz") for path in cohort.visits["path"])
    assert cohort.problems.empty


def test_bids_derivatives(tmp_path):
    for session in ("ses-bl", "ses-m06"):
        for end in ("desc-aseg_dseg", "dseg", "space-MNI152_desc-aseg_dseg", "desc-preproc_T1w", "desc-mine_mask"):
            write(tmp_path / "out" / "sub-s1" / session / "anat" / f"sub-s1_{session}_{end}.nii.gz")
    cohort = study(tmp_path, TABLE, freesurfer=tmp_path / "out")
    assert ages(cohort) == BOTH
    assert cohort.visits["path"][0].endswith("ses-bl_desc-aseg_dseg.nii.gz")
    assert cohort.visits["image"][0].endswith("ses-bl_desc-preproc_T1w.nii.gz")
    other = study(tmp_path, TABLE, freesurfer=tmp_path / "out", segmentation="desc-mine_mask.nii.gz")
    assert other.visits["path"][1].endswith("ses-m06_desc-mine_mask.nii.gz")


def test_one_anatomy_for_several_sessions_is_refused(tmp_path):
    with pytest.raises(InputError, match="sMRIPrep must be run by session"):
        study(tmp_path, TABLE, "sub-s1")


def test_single_visits_need_no_name(tmp_path):
    cohort = study(tmp_path, "subject,age\na,70\nb,71", "a", "sub-b_ses-x")
    assert list(ages(cohort).values()) == [70, 71]


def test_alike_ids_keep_their_own_folders(tmp_path):
    names = {
        "1": "1_1",
        "11": "11_1",
        "1_2": "1_2_1",
        "012": "012_1",
        "12": "12_1",
        "7": "007_1",
        "a-b": "a-b_1",
        "a_b": "a_b_1",
    }
    cohort = study(tmp_path, "subject,visit,age\n" + "".join(f"{name},1,70\n" for name in names), *names.values())
    assert {row.subject: Path(row.path).parents[1].name for row in cohort.visits.itertuples()} == names


def test_same_day_rescans_are_both_kept(tmp_path):
    cohort = study(tmp_path, TABLE, "s1_bl", "s1_bl_run-2", "s1_m06")
    assert ages(cohort) == BOTH | {("s1", "bl_run_2"): 70.5}
    for name in "abc":
        write(tmp_path / name)
    listed = study(tmp_path, "subject,visit,age,path\ns,bl,70.5,b\ns,bl,70.5,a\ns,bl_2,71,c\ns,bl,70.5,a")
    assert dict(zip(listed.visits["visit"], files(listed, tmp_path), strict=True)) == {
        "bl": "a",
        "bl_3": "b",
        "bl_2": "c",
    }
    assert "repeat a visit" in said(listed, "warning")


def test_nothing_is_lost_silently(tmp_path):
    recons(tmp_path / "fs", "s1_m12", files=["aseg.auto_noCCseg.mgz"])
    write(tmp_path / "fs" / "s1_m06" / "scripts" / "recon-all.error")
    (tmp_path / "fs" / "loop").symlink_to(tmp_path / "fs")
    text = TABLE + "s1,m12,71.5\ns1,m18,\ns1,m24,72.5\ns1,m24,75\ns1,m36,73.5\n"
    cohort = study(tmp_path, text, "s1_bl", "s1_m06", "s1_m18", "s1_m24", "s1_extra", "stranger_bl", "old/s1_bl")
    assert ages(cohort) == BOTH
    causes = {"m12": "no mri/aseg.mgz", "m18": "gives no age", "m24": "at different ages", "extra": "no row gives"}
    dropped = cohort.problems[cohort.problems["severity"] == "dropped"].set_index("visit")["message"]
    assert {visit: cause for visit, cause in causes.items() if cause in dropped[visit]} == causes
    assert all(text in said(cohort, "warning") for text in ("stranger_bl", "ended with an error", "old/s1_bl"))
    assert "s1/m36" in said(cohort, "note")


def test_a_table_of_paths(tmp_path):
    for name in ("é 1.vtk", "m.mat", "t1.nii"):
        write(tmp_path / "my files" / name)
    text = """
        subject,age,path,transform,image,shared_space
        =1+1,70.5,my files/é 1.vtk,my files/m.mat,my files/t1.nii,yes
        =1+1,71.5,absent.vtk,,,yes
        =1+1,72.5,,,,yes"""
    cohort = study(tmp_path, text)
    paths = [str(tmp_path / "my files" / name) for name in ("é 1.vtk", "m.mat", "t1.nii")]
    assert cohort.visits.to_numpy().tolist() == [["=1+1", "1", 70.5, *paths, True, ""]]
    assert list(cohort.problems["severity"]) == ["dropped", "note"]


def test_patterns_and_ids_that_would_leave_the_folder(tmp_path):
    write(tmp_path / "masks" / "a.png"), write(tmp_path / "x.png")
    cohort = study(tmp_path, "subject,age\na,70\n../x,71\nb,72", patterns={"path": "masks/{subject}.png"})
    assert files(cohort, tmp_path) == ["masks/a.png"]
    assert "`../x` cannot be part of a file name" in said(cohort, "dropped")
    assert ages(study(tmp_path, TABLE, "x_bl_s1", "x_m06_s1", patterns={"scan": "x_{visit}_{subject}"})) == BOTH


def test_columns_that_only_look_like_files(tmp_path):
    text = "subject,scan,age,segmentation,image\ns1,1,70.5,manual,12\ns1,2,71,auto,13"
    cohort = study(tmp_path, text, "s1_1", "s1_2")
    assert (len(cohort.visits), len(cohort.problems), cohort.subjects["segmentation"][0]) == (2, 0, "manual")


def test_a_workflow_needs_to_know_where_the_scans_are(tmp_path):
    table = write(tmp_path / "t.csv", TABLE)
    for extra, cause in (({}, "nothing says where"), ({"freesurfer": tmp_path}, "no FreeSurfer folders")):
        with pytest.raises(InputError, match=cause):
            load_cohort({"table": table, **extra})


def test_real_folders(tmp_path, real_data):
    names = ["bert-a", "colin27", "mne-ecog", "mne-sample", "mne-seeg"]
    cohort = study(
        tmp_path, "subject,age\n" + "".join(f"{name},40\n" for name in names), freesurfer=real_data / "freesurfer"
    )
    assert list(cohort.visits["subject"]) == names
    assert (cohort.visits[["transform", "image"]] != "").all(axis=None)
