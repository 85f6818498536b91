import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from phantoms import AXES, CENTRE, box, inside, outline, phantom
from PIL import Image

from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import mesh_labels
from longshape.preprocess.repair import repair
from longshape.preprocess.structures import describe


def centroid(shape):
    corners = shape.points[shape.cells]
    weights = np.linalg.det(corners)
    return weights @ corners.sum(1) / (4 * weights.sum())


def assert_faithful(found, volume, labels=(17,)):
    assert topology.is_closed(found.shape)
    assert found.shape.volume == pytest.approx(np.isin(volume.data, labels).sum() * abs(np.linalg.det(volume.affine)))


@pytest.fixture(scope="module")
def bean():
    return mesh_labels(phantom(), [17]).shape


@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_every_orientation_gives_the_true_shape(axes, bean):
    found = mesh_labels(phantom(axes), [17])
    assert_faithful(found, phantom(axes))
    points = CENTRE + np.random.default_rng(0).uniform(-14, 14, (400_000, 3))
    assert len(found.shape.cells) == 1000
    assert np.linalg.norm(centroid(found.shape) - points[inside(points)].mean(0)) < 0.25
    assert found.shape.volume == pytest.approx(inside(points).mean() * 28**3, rel=0.04)
    assert rigid.distance(found.shape, bean) < 0.35


def test_a_stray_voxel_and_a_cavity_get_no_surface(bean):
    volume = phantom()
    volume.data[2, 2, 2], volume.data[20, 20, 20] = 17, 0
    found = mesh_labels(volume, [17])
    assert_faithful(found, volume)
    assert topology.pieces(found.shape).max() == 0
    assert rigid.distance(found.shape, bean) < 0.1
    assert found.repairs == ("2 specks or cavities left out",)


def test_a_tunnel_is_kept_and_counted():
    volume = phantom()
    volume.data[19:21, 19:21] = 0
    found = mesh_labels(volume, [17])
    assert_faithful(found, volume)
    assert topology.handles(found.shape) == 1


@pytest.mark.parametrize("thickness", [1, 2])
def test_a_thin_sheet_keeps_its_volume_and_extent(thickness):
    volume = Volume(np.pad(np.full((30, 20, thickness), 17), 2), np.eye(4))
    found = mesh_labels(volume, [17])
    assert_faithful(found, volume)
    np.testing.assert_allclose(np.ptp(found.shape.points, axis=0), [30, 20, thickness], atol=0.6)


def test_float_labels_and_coarse_voxels():
    coarse = phantom(3 * np.eye(3))
    assert_faithful(mesh_labels(Volume(coarse.data.astype(">f4") * 0.99999, coarse.affine), [17]), coarse)
    with pytest.raises(InputError, match="nearest-neighbour"):
        mesh_labels(Volume(coarse.data * 0.99, coarse.affine), [17])


@given(arrays(bool, (4, 4, 4), fill=st.nothing()).filter(np.any))
def test_any_mask_gives_a_closed_mesh_of_its_volume(mask):
    volume = Volume(17 * mask, np.diag([-1, 1, 2, 1.0]))
    assert_faithful(mesh_labels(volume, [17]), volume)


def test_unions_pieces_and_borders():
    volume = phantom()
    volume.data[:6, :6, :6] = 18
    found = mesh_labels(volume, describe("both", {"both": ["Left-Hippocampus", 18]})["labels"])
    assert_faithful(found, volume, (17, 18))
    assert found.border and not mesh_labels(volume, [17]).border
    assert found.fragments == pytest.approx(216 / np.count_nonzero(volume.data), abs=0.01)
    with pytest.raises(InputError, match=r"no voxel has label 53 \(found: 17, 18\)"):
        mesh_labels(volume, [53])


def test_structures_by_name():
    assert describe("Right-Inf-Lat-Vent", {}) == {"labels": [44], "side": 1, "opposite": [5]}
    assert describe("left_thalamus", {}) == {"labels": [10], "side": -1, "opposite": [49]}
    assert describe("3rd-Ventricle", {})["labels"] == [14]
    with pytest.raises(InputError, match="Write `left_hippocampus`"):
        describe("left_hipocampus", {})


def test_a_picture_of_a_ring_gives_two_loops(tmp_path):
    radius = np.hypot(*(np.indices((60, 50)) - [[[20]], [[25]]]))
    ring = (radius < 18) & (radius > 8)
    Image.fromarray(255 * ring.astype(np.uint8)).convert("RGB").save(tmp_path / "ring.png")
    shape = mesh_labels(read_volume(tmp_path / "ring.png"), []).shape
    assert shape.volume == pytest.approx(ring.sum())
    assert sorted(topology.piece_volumes(shape, topology.pieces(shape)))[0] == pytest.approx(-64 * np.pi, rel=0.05)
    np.testing.assert_allclose(shape.points.mean(0), [25, -20], atol=0.1)


@given(arrays(bool, 12, fill=st.nothing()))
def test_any_winding_is_turned_outward(reverse):
    found = repair(Shape(box().points, np.where(reverse[:, None], box().cells[:, ::-1], box().cells)))
    assert found.closed and found.shape.volume == pytest.approx(6)


def test_triangle_soup_with_empty_triangles_is_welded():
    points = np.vstack([box().points[box().cells].reshape(-1, 3), [[1, 1, 2.0]]])
    found = repair(Shape(points, np.vstack([np.arange(36).reshape(-1, 3), [[0, 0, 1], [0, 36, 1], [0, 1, 2]]])))
    assert (len(found.shape.points), len(found.shape.cells), found.closed) == (8, 12, True)
    assert found.repairs == ("3 empty or repeated cells removed",)


def test_holes_face_inward_and_islands_outward():
    ring, count = outline(), len(outline().points)
    points = np.vstack([ring.points, ring.points / 2, ring.points / 2 + 50])
    found = repair(Shape(points, np.vstack([ring.cells[:, ::-1], ring.cells + count, ring.cells + 2 * count])))
    assert found.shape.volume == pytest.approx(ring.volume)
    hollow = Shape(
        np.vstack([box((9, 9, 9)).points, box((4, 4, 4)).points + 2]), np.vstack([box().cells, box().cells + 8])
    )
    assert repair(hollow).shape.volume == pytest.approx(9**3 - 4**3)


def test_dense_meshes_are_decimated_unless_their_points_correspond(bean):
    assert len(repair(bean, 200).shape.cells) == 200
    assert repair(bean, 200).shape.volume == pytest.approx(bean.volume)
    np.testing.assert_array_equal(repair(bean, 200, keep_points=True).shape.points, bean.points)
    assert not repair(Shape(bean.points, bean.cells[1:])).closed


def test_real_subjects(real_data):
    for row in pd.read_csv(real_data / "freesurfer/inventory.tsv", sep="\t").itertuples():
        mri = real_data / "freesurfer" / row.name / "mri"
        volume = read_volume(mri / "aseg.mgz")
        shape = mesh_labels(volume, [17]).shape
        assert topology.is_closed(shape)
        assert shape.volume == pytest.approx(row.nvox17 * row.voxel**3, rel=1e-4)
        standard = topology.transformed(shape, read_transform(mri / "transforms/talairach.xfm"))
        assert np.linalg.norm(centroid(standard) - np.array(row.lh_hippo_centroid_after_xfm.split(), float)) < 1
