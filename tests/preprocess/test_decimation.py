import numpy as np
import pytest
from phantoms import box, phantom
from scipy import ndimage

from longshape.core.shapes import Shape
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess import decimation, rigid, topology
from longshape.preprocess.meshing import mesh_labels, smoothed
from longshape.preprocess.plan import upgraded


def assert_a_surface_like(coarse, fine):
    sides = np.sort(np.column_stack(topology.edges(coarse)), axis=1)
    assert (np.unique(sides, axis=0, return_counts=True)[1] == 2).all() and topology.is_closed(coarse)
    assert (topology.handles(coarse), topology.pieces(coarse).max()) == (
        topology.handles(fine),
        topology.pieces(fine).max(),
    )


def test_thin_strands_and_tunnels_survive():
    pinched = 0
    for seed in range(6):
        noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(16, 16, 16)), 1.6)
        fine = mesh_labels(Volume(noise > 0, np.eye(4)), [], 10**5).shape
        pinched += len(topology.pinches(decimation._collapse(fine, 400, np.zeros(len(fine.cells), bool)))) > 0
        coarse = decimation.decimate(fine, 400)
        assert len(coarse.cells) == 400
        assert_a_surface_like(coarse, fine)
    assert pinched  # or these shapes try nothing


def test_real_ventricles_keep_their_topology(real_data):
    for path in sorted(real_data.glob("anatomies/*/mri/aseg.mgz"))[1:4]:
        fine = mesh_labels(read_volume(path), [4], 10**5).shape
        assert_a_surface_like(decimation.decimate(fine, 1000), fine)


def test_pinches_are_found():
    cube = box((1, 1, 1))
    assert len(topology.pinches(cube)) == 0
    for shift, shared in ((1, 1, 1), 1), ((1, 1, 0), 2):  # two cubes that meet at a corner, and along an edge
        points, numbers = np.unique(np.vstack([cube.points, cube.points + shift]), axis=0, return_inverse=True)
        touching = Shape(points, numbers[np.vstack([cube.cells, cube.cells + 8])])
        assert topology.pinches(touching).tolist() == np.flatnonzero(np.bincount(numbers) == 2).tolist()
        assert len(topology.pinches(touching)) == shared
    assert len(topology.pinches(Shape(np.eye(3), np.array([[0, 1, 2], [2, 1, 0]])))) == 3


def test_smoothing_is_pymeshlabs():
    raw = mesh_labels(phantom(), [17], 10**5, smoothing=0).shape
    meshes = decimation.mesh_set(raw)
    meshes.apply_coord_taubin_smoothing(lambda_=0.5, mu=-0.53, stepsmoothnum=10)
    np.testing.assert_allclose(smoothed(raw, 10).points, meshes.current_mesh().vertex_matrix(), atol=1e-5)


@pytest.mark.parametrize("unit", [0.001, 1, 1000])
def test_both_decimators_are_as_close_to_the_surface_in_any_unit(unit):
    volume = Volume(phantom().data, np.diag([unit, unit, unit, 1.0]))
    fine = mesh_labels(volume, [17], 10**5).shape
    fast, slow = (mesh_labels(volume, [17], 500, decimation=name).shape for name in ("fast", "pymeshlab"))
    assert rigid.distance(fast, fine) < 1.15 * rigid.distance(slow, fine)


def test_a_record_without_a_decimator_means_pymeshlab():
    assert upgraded({"meshing": {"smoothing": 3}})["meshing"] == {"smoothing": 3, "decimation": "pymeshlab"}
    assert upgraded({"meshing": {"decimation": "fast"}})["meshing"] == {"decimation": "fast"}
