import json
import os
import sys

import nibabel
import numpy as np
import pytest
from phantoms import AXES, CENTRE, outline, phantom, pose, preprocess, save, visit

from longshape.core.errors import InputError, LongshapeError
from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape, write_shape
from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import find_voxels, mesh_labels, with_volume
from longshape.preprocess.registration import register

NAME = "left_hippocampus"


@pytest.fixture(scope="module")
def bean():
    return mesh_labels(phantom(), [17]).shape


def error(matrix, points):
    return np.linalg.norm(topology.moved(points, matrix) - points, axis=1).max()


def aligned(results, table):
    return [read_shape(results / NAME / path) for path in table.sort_values(["subject", "age"])["path"]]


@pytest.mark.parametrize(("angles", "search"), [((15, -10, 20), False), ((170, 20, 0), True), ((0, 100, 60), True)])
def test_a_pose_is_recovered_without_correspondence(bean, angles, search):
    motion = pose(angles, [30, -10, 5])
    other = topology.transformed(mesh_labels(phantom(AXES["oblique"]), [17]).shape, motion)
    assert error(rigid.fit(other, bean, search=search) @ motion, bean.points) < 0.4


def test_even_atrophy_does_not_move_the_fit(bean):
    assert error(rigid.fit(with_volume(bean, 0.75 * bean.volume), bean), bean.points) < 0.15


def test_outlines_align_from_any_angle():
    motion = np.delete(np.delete(pose([0, 0, 140], [5, 9, 0]), 2, 0), 2, 1)
    found = rigid.fit(topology.transformed(outline(55, 1.0), motion), outline(), search=True)
    assert error(found @ motion, outline().points) < 0.1


def test_procrustes_is_scipys_and_never_mirrors():
    from scipy.spatial.transform import Rotation

    one, other = (points - points.mean(0) for points in np.random.default_rng(0).normal(size=(2, 9, 3)))
    for target in other, one * [-1, 1, 1]:
        found = rigid.fit(*(Shape(points, np.empty((0, 3), int)) for points in (one, target)))
        np.testing.assert_allclose(found[:3, :3], Rotation.align_vectors(target, one)[0].as_matrix(), atol=1e-9)


@pytest.mark.parametrize("transforms", [True, False])
def test_visits_with_their_own_poses_and_grids_share_one_scale(tmp_path, transforms):
    rng, rows, sizes = np.random.default_rng(1), [], np.linspace(1, 0.85, len(AXES))
    for age, (axes, size) in enumerate(zip(AXES.values(), sizes, strict=True)):
        head = pose(rng.normal(0, 10, 3), rng.normal(0, 20, 3), 1.1)
        estimate = pose(rng.normal(0, 2, 3), scale=rng.normal(1, 0.015)) @ head
        rows.append(visit(tmp_path, "a", age, phantom(axes, head, size), estimate if transforms else None))
    table = preprocess(tmp_path, rows)[NAME].sort_values("age")
    scale = np.linalg.det(read_transform(rows[0]["transform"])) if transforms else 1
    np.testing.assert_allclose(table["volume"] / table["native_volume"], scale, rtol=1e-5)
    assert set(table["status"]) == {"used"}
    first, *later = aligned(tmp_path, table)
    assert max(rigid.distance(shape, first) for shape in later) < 0.5


def test_visits_in_a_shared_space_follow_their_baseline(tmp_path, bean):
    write_shape(tmp_path / "given.vtk", topology.transformed(bean, pose([0, 5, 10], [2, 0, 0])))
    volume = phantom()
    moved = Volume(np.roll(volume.data, 1, axis=1), volume.affine)
    rows = [visit(tmp_path, "a", age, item, np.eye(4), True) for age, item in enumerate([volume, moved])]
    first, second = aligned(
        tmp_path, preprocess(tmp_path, rows, alignment={"reference": str(tmp_path / "given.vtk")})[NAME]
    )
    assert rigid.distance(first, read_shape(tmp_path / "given.vtk")) < 0.05
    shift = rigid.centre_and_radius(second)[0] - rigid.centre_and_radius(first)[0]
    assert np.linalg.norm(shift) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "spoil", ["text", pose([0, 0, 0], [60, 0, 0]), pose(scale=1.2)], ids=["unreadable", "far", "large"]
)
def test_a_baseline_with_a_bad_transform_is_not_the_anchor(tmp_path, bean, spoil):
    write_shape(tmp_path / "given.vtk", bean)
    matrices = [np.eye(4) if isinstance(spoil, str) else spoil, np.eye(4), np.eye(4)]
    rows = [visit(tmp_path, "a", age, phantom(), matrix) for age, matrix in enumerate(matrices)]
    if isinstance(spoil, str):
        (tmp_path / "a_0.xfm").write_text(spoil)
    table = preprocess(tmp_path, rows, alignment={"reference": str(tmp_path / "given.vtk")})[NAME]
    assert set(table["anchor"]) == {"v1"} and set(table["status"]) == {"used"}
    np.testing.assert_allclose(table["volume"], bean.volume, rtol=1e-5)


@pytest.mark.parametrize("scale", [False, True])
def test_landmarks_keep_their_growth(tmp_path, scale):
    rng, rows = np.random.default_rng(2), []
    points = rng.normal(0, 10, (6, 3))
    for subject, size in ("a", 1), ("b", 2):
        for age in 1, 2:
            path = tmp_path / f"{subject}{age}.csv"
            np.savetxt(
                path, topology.moved(points, pose(rng.normal(0, 90, 3), rng.normal(size=3), size * age)), delimiter=","
            )
            rows.append({"subject": subject, "age": age, "path": str(path)})
    shapes = aligned(tmp_path, preprocess(tmp_path, rows, alignment={"scale": scale})[NAME])
    offsets = [shape.points - shape.points.mean(0) for shape in shapes]
    for found, factor in zip(offsets, [1, 2, 1, 2] if scale else [1, 2, 2, 4], strict=True):
        np.testing.assert_allclose(found, factor * offsets[0], atol=1e-8)


def brain(to_standard, axes):
    """Ellipsoids of several brightnesses, as the voxels `axes` see them."""
    counts = np.ceil(190 / np.linalg.norm(axes, axis=0)).astype(int)
    affine = nibabel.affines.from_matvec(axes, np.linalg.inv(to_standard)[:3, 3] - axes @ counts / 2)
    points = nibabel.affines.apply_affine(to_standard @ affine, np.moveaxis(np.indices(counts), 0, -1))
    data = np.zeros(counts, np.uint8)
    parts = [(70, 0, [62, 78, 52]), (110, [0, 5, 8], [48, 60, 34]), (20, [15, 20, 10], [8, 25, 9]), (40, CENTRE, 14)]
    for value, centre, radii in parts:
        data[np.linalg.norm((points - centre) / radii, axis=-1) < 1] = value
    return Volume(data, affine)


@pytest.mark.parametrize("axes", ["LIA", "oblique", "anisotropic"])
def test_the_builtin_affine_is_recovered(tmp_path, axes):
    truth = np.diag([1.1, 1.02, 1.15, 1]) @ pose([12, -6, 8], [20, -30, 10])
    image = save(tmp_path / "image.nii", brain(truth, 4 * AXES[axes]))
    found = register("", image, save(tmp_path / "template.nii", brain(np.eye(4), 4 * np.eye(3))))
    assert error(found @ np.linalg.inv(truth), np.array([CENTRE, -CENTRE])) < 0.7


def test_the_builtin_affine_agrees_with_talairach(real_data):
    mri = real_data / "freesurfer/bert-a/mri"
    found = register(
        str(mri / "aseg.mgz"), str(mri / "norm.mgz"), str(real_data / "freesurfer/fsaverage/mri/brain.mgz")
    )
    labels = read_volume(mri / "aseg.mgz")
    centroids = labels.affine @ np.transpose([[*find_voxels(labels, [label]).mean(0), 1] for label in (17, 53)])
    assert np.linalg.norm((found - read_transform(mri / "transforms/talairach.xfm")) @ centroids, axis=0).max() < 3


def test_flirt_is_called_once_a_subject_and_its_matrix_applied(tmp_path, monkeypatch, bean):
    stand_in = tmp_path / "bin" / "flirt"
    stand_in.parent.mkdir()
    stand_in.write_text(
        f"#!{sys.executable}\nimport json, shutil, sys\noptions = dict(zip(sys.argv[1::2], sys.argv[2::2]))\n"
        f"print(json.dumps(options), file=open({str(tmp_path / 'calls')!r}, 'a'))\n"
        "shutil.copy(options['-in'], options['-out'])\n"
        "open(options['-omat'], 'w').write('1 0 0 0\\n0 1.2 0 0\\n0 0 1 0\\n0 0 0 1\\n')\n"
    )
    stand_in.chmod(0o755)
    image = save(tmp_path / "t1 é.mgz", phantom())
    rows = [visit(tmp_path, "a", age, phantom()) | {"image": image} for age in (1, 2)]
    write_shape(tmp_path / "given.vtk", bean)
    alignment = {"affine": "flirt", "template": image, "reference": str(tmp_path / "given.vtk")}
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(LongshapeError, match="not on the PATH"):
        preprocess(tmp_path, rows, alignment=alignment)
    monkeypatch.setenv("PATH", f"{stand_in.parent}{os.pathsep}{os.defpath}")
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI_GZ")
    np.testing.assert_allclose(preprocess(tmp_path, rows, alignment=alignment)[NAME]["volume"], 1.2 * bean.volume, 1e-5)
    (call,) = map(json.loads, (tmp_path / "calls").read_text().splitlines())
    assert call["-dof"] == "12" and call["-ref"].endswith("ref.nii")


def test_a_registration_needs_a_template(tmp_path):
    with pytest.raises(InputError, match=r"alignment\.template"):
        preprocess(tmp_path, [visit(tmp_path, "a", 1, phantom())], alignment={"affine": "builtin"})
