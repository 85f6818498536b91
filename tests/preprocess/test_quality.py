import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import CENTRE, make_plan, outline, phantom, pose, preprocess, visit

from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.shapes import read_shape, write_shape
from longshape.io.volumes import Volume
from longshape.preprocess.flags import find_flags
from longshape.preprocess.names import file_name
from longshape.preprocess.quality import assess, usable_visits
from longshape.preprocess.quality_page import quality_page
from longshape.report.blocks import Figure
from longshape.report.sections.quality import sections

NAME = "left_hippocampus"


def spoiled(fault, volume):
    data = volume.data.copy()
    data[3:7, 18:22, 18:22] = 53 * (fault == "swapped")
    if fault == "mirrored":
        data = data[::-1]
    elif fault == "fragments":
        data[29:35, 17:23, 18:23] = 17
    elif fault == "border":
        data = data[:, :31]
    elif fault == "spike":
        data[:, :, :20] = 0
    elif fault == "adrift":
        data = np.roll(data, 9, axis=0)
    return Volume(data * (fault != "empty"), volume.affine)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Subjects named after the fault in their second visit."""
    folder, rng, rows = tmp_path_factory.mktemp("cohort"), np.random.default_rng(0), []
    faults = ["swapped", "mirrored", "fragments", "border", "spike", "adrift", "empty", "unreadable"]
    for subject in [*faults, "small", "far", "good", "fine"]:
        head, size = pose(rng.normal(0, 4, 3)), 0.45 if subject == "small" else rng.normal(1, 0.03)
        for age in range(1 if subject in ("small", "far") else 3):
            volume = spoiled(subject if age == 1 else "", phantom(to_standard=head, size=size * 0.98**age))
            rows.append(visit(folder, subject, age, volume, pose(shift=[0, 50 * (subject == "far"), 0]) @ head, True))
    (folder / "unreadable_1.mgz").write_text("damaged")
    return folder, rows, preprocess(folder, rows, meshing={"triangles": 400})[NAME]


@pytest.mark.parametrize(
    ("subject", "flag", "status"),
    [
        ("swapped", "flipped", "set aside"),
        ("mirrored", "flipped", "set aside"),
        ("spike", "spike", "set aside"),
        ("adrift", "alignment", "set aside"),
        ("far", "alignment", "set aside"),
        ("empty", "failed", "set aside"),
        ("unreadable", "failed", "set aside"),
        ("fragments", "fragments", "used"),
        ("border", "border", "used"),
        ("small", "volume", "used"),
    ],
)
def test_each_fault_is_found_in_its_visit_alone(cohort, subject, flag, status):
    rows = cohort[2][cohort[2]["subject"] == subject]
    (row,) = rows[rows["flags"] != ""].itertuples()
    assert (row.visit, row.status) == ("v1" if len(rows) > 1 else "v0", status)
    assert flag in row.flags and ("flipped" in row.flags) == (flag == "flipped")


def test_every_visit_is_listed_worst_first(cohort):
    _, rows, table = cohort
    assert len(table) == len(rows)
    assert table["status"].tolist() == ["set aside"] * 7 + ["used"] * (len(rows) - 7)
    assert not table["flags"][table["subject"].isin(["good", "fine"])].any()
    assert "unreadable_1.mgz: subject unreadable: visit v1: cannot read" in " ".join(table["reason"][:2])


def test_too_many_bad_visits_stop_the_run(cohort):
    _, rows, table = cohort
    with pytest.raises(InputError, match=r"7 of 32 visits were set aside.*max_set_aside"):
        usable_visits(table, 0.1, "quality.tsv")
    assert len(usable_visits(table, 0.3, "quality.tsv")) == len(rows) - 7
    assert len(usable_visits(table[6:9], 0.1, "quality.tsv")) == 2  # one alone never does


def test_users_exclude_and_keep(cohort):
    folder, _, table = cohort
    exclude = [
        "good",
        {"subject": "fine", "visit": "v2", "structure": NAME},
        {"subject": "small", "structure": "other"},
    ]
    settings = load_config({"quality": {"exclude": exclude, "keep": ["far", "empty"]}})["quality"]
    visits = table.sort_values(["subject", "age"], ignore_index=True)[["subject", "visit", "age"]]
    status = assess(visits, folder / NAME, 8, settings).set_index(["subject", "visit"])["status"]
    assert sorted(status.index[status == "excluded"]) == [
        ("fine", "v2"),
        ("good", "v0"),
        ("good", "v1"),
        ("good", "v2"),
    ]
    assert (status["far", "v0"], status["empty", "v1"]) == ("used", "set aside")
    with pytest.raises(InputError, match="matches no visit"):
        make_plan(folder, cohort[1], quality={"exclude": ["goood"]})


def test_the_report_warns_of_what_was_set_aside(cohort):
    (section,) = sections(cohort[0], load_config({"demo": {}}))
    assert section.warnings == [
        "Quality control of left hippocampus set aside 7 of 32 visits, which leaves 1 subject with none."
    ]
    assert sum(isinstance(block, Figure) for block in section.blocks) == 2
    assert sections(cohort[0], load_config({})) == []


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ([1, 1, 1, 1, 1], {}),
        ([0.6, 1, 1, 1, 1], {0: "spike"}),
        ([1, 1.6, 1, 1, 1], {1: "spike"}),
        ([1, 1, 1, 1, 0.6], {4: "spike"}),
        ([1, 1, 0.88, 1, 1], {2: "jump"}),
        ([1, 1, 0.6, 0.6, 0.6], {2: "jump"}),
        ([1, 0.6], {0: "jump", 1: "jump"}),
    ],
)
def test_jumps_blame_the_right_visit(factors, expected):
    rng, ages = np.random.default_rng(0), [0, 0.5, 0.5, 2, 6]
    series = [factors] + [[1] * 5] * 10
    table = pd.DataFrame(
        {
            "subject": number,
            "visit": str(at),
            "age": ages[at],
            "volume": factor * 0.96 ** ages[at] * rng.normal(1, 0.01),
        }
        for number, own in enumerate(series)
        for at, factor in enumerate(own)
    ).assign(distance=1, mirror_ratio=2, step=0.3, offset=0, fragments=0, scale=1, affine="none", anchor="0")
    table = table.assign(swapped=False, border=False, closed=True, shift=0, rotation=0, stretch=1)
    found = {index: set(flags) - {"volume"} for index, flags in find_flags(table, 10, 4).reasons.items()}
    assert {index: flags.pop() for index, flags in found.items() if flags} == expected


def test_landmarks_have_pictures_but_no_volume(tmp_path):
    np.savetxt(tmp_path / "points.txt", outline(7).points)
    table = preprocess(tmp_path, [{"subject": "a", "age": age, "path": tmp_path / "points.txt"} for age in (1, 2)])[
        NAME
    ]
    assert usable_visits(table, 0, "quality.tsv")["volume"].isna().tolist() == [True, True]
    assert "nan" not in quality_page(table, tmp_path / NAME, read_shape(tmp_path / "points.txt")).split('"captions"')[1]
    (section,) = sections(tmp_path, load_config({"demo": {}}))
    assert [len(block.figure.axes) for block in section.blocks[1:]] == [1, 1]


def test_identifiers_stay_text(tmp_path):
    names = ["../x", "$(x)", "<b>", "=1+1", "0012", "Zoë {a}"]
    write_shape(tmp_path / "outline.vtk", outline())
    rows = [{"subject": name, "visit": name, "age": 1, "path": str(tmp_path / "outline.vtk")} for name in names]
    results = tmp_path / "results"
    table = preprocess(results, rows)[NAME]
    assert sorted(table["subject"]) == sorted(names)
    assert all((results / NAME / path).resolve().parents[1] == results / NAME / "meshes" for path in table["path"])
    page = quality_page(table, results / NAME, read_shape(results / NAME / "reference.vtk"))
    assert page.count("data:image/png") == len(names) and "<h3>&lt;b&gt;</h3>" in page
    assert not any(cell.startswith("=") for cell in (results / NAME / "quality.tsv").read_text().split())


@given(st.text(min_size=1), st.text(min_size=1))
def test_file_names_are_plain_and_distinct(one, other):
    assert file_name(one).replace("-", "").replace("_", "").isalnum() and file_name(one).isascii()
    assert (file_name(one) == file_name(other)) == (one == other)


def test_a_cohort_without_the_label_gets_one_message(tmp_path):
    with pytest.raises(InputError, match=r"a_1\.mgz: subject a: visit v1: no voxel has label 53"):
        preprocess(tmp_path, [visit(tmp_path, "a", 1, phantom())], structures=["right_hippocampus"])


def test_the_record_of_the_settings_is_a_config(cohort):
    record = json.loads(json.dumps(make_plan(*cohort[:2], labels={NAME: [17, 18]}).record(NAME)))
    assert record.pop("format_version") == 2
    assert make_plan(*cohort[:2], **record).settings["structures"][NAME]["labels"] == [17, 18]


def test_a_run_never_overwrites_the_reference_that_it_is_given(cohort):
    plan = make_plan(*cohort[:2], alignment={"reference": str(cohort[0] / NAME / "reference.vtk")})
    with pytest.raises(InputError, match="this run's outputs"):
        plan.reference(NAME)


def test_real_anatomies(real_data, tmp_path):
    rows = [
        {"subject": mri.parent.name, "age": 70, "path": mri / "aseg.mgz", "transform": mri / "transforms/talairach.xfm"}
        for mri in sorted(Path(real_data).glob("anatomies/*/mri"))[1:9]
    ]
    table = preprocess(tmp_path, rows)[NAME]
    assert table["subject"][table["flags"] != ""].tolist() == ["map-07"]
    centre = read_shape(tmp_path / NAME / "reference.vtk").points.mean(0)
    assert np.linalg.norm(centre - CENTRE) < 8
