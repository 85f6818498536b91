import numpy as np
import pytest
from eroded import offset, spot, warped
from scipy.spatial.transform import Rotation
from synthetic import ellipsoid, outline

from longshape.analysis.surfaces.carrying import Carrier, similarity
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import MIRROR, standard_surface, study_surface
from longshape.analysis.surfaces.vertices import MEASURES, VertexMeasures, measure_vertices
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.models.dataset import Dataset
from longshape.preprocess import topology

LEFT = standard_surface("left_hippocampus")
LOSS = -0.05 - 0.15 * spot(LEFT, "lateral_head")  # mm a year


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(0)
    people = [warped(LEFT.shape, rng) for _ in range(3)]
    return [(str(name), year, offset(own, year * LOSS)) for name, own in enumerate(people) for year in (0, 1, 3)]


@pytest.fixture(scope="module")
def measures(visits):
    with Workers(2) as workers:
        return measure_vertices(LEFT, Dataset.of(visits), workers=workers)


def changes(values):
    return (values.reshape(3, 3, -1)[:, 1:] - values[::3, None]).reshape(6, -1)


def test_vertices_land_nearer_their_true_places_than_a_similarity_puts_them():
    true = warped(LEFT.shape, np.random.default_rng(1), 2.0)
    seen = offset(true, 0.0)
    places = Carrier(LEFT.shape).onto(seen).points, topology.moved(LEFT.shape.points, similarity(LEFT.shape, seen))
    ours, simple = (np.linalg.norm(points - true.points, axis=1).mean() for points in places)
    assert ours < 0.75 * simple and ours < 1.2


def test_a_planted_loss_is_measured_at_its_place(measures):
    found = changes(measures.displacement)[1::2].mean(0) / 3
    assert np.corrcoef(found, LOSS)[0, 1] > 0.9 and LEFT.parcels[found.argmin()] == "lateral_head"
    assert found.mean() == pytest.approx(LOSS.mean(), rel=0.05)
    assert not measures.fits()["poor"].any()


def test_displacement_by_area_is_the_change_of_volume(measures, visits):
    sums = (changes(measures.displacement) * measures.area[::3].repeat(2, 0)).sum(1)
    np.testing.assert_allclose(sums, changes(np.array([[shape.volume] for *_, shape in visits]))[:, 0], rtol=0.08)


def test_a_mirrored_brain_gives_the_same_measures_on_the_other_side(measures, visits):
    mirrored = Dataset.of((name, age, topology.transformed(shape, MIRROR)) for name, age, shape in visits[:3])
    right = measure_vertices(standard_surface("right_hippocampus"), mirrored)
    for name in MEASURES:
        np.testing.assert_allclose(getattr(right, name), getattr(measures, name)[:3], atol=1e-3)


def test_neither_pose_nor_winding_nor_order_matters(measures, visits):
    turn = Rotation.from_rotvec([2, -1, 0.5])
    others = [(name, -age, Shape(turn.apply(own.points) + 50, own.cells[:, ::-1])) for name, age, own in visits[:3]]
    found = measure_vertices(LEFT, Dataset.of(others), in_mni=False).displacement[::-1]
    assert np.abs(found - measures.displacement[:3]).mean() < 0.05


@pytest.mark.parametrize("corresponding", [False, True])
@pytest.mark.parametrize("ball", [ellipsoid(300, (1, 1, 1)), outline(60, 0)], ids=["sphere", "circle"])
def test_measures_of_balls_on_a_surface_of_their_own(ball, corresponding):
    radii, surface = np.array([1.2, 1.1, 1.05]), study_surface("ball", ball)
    data = Dataset.of(("a", age, ball.moved_to(radius * ball.points)) for age, radius in enumerate(radii))
    found = measure_vertices(surface, data, corresponding)
    np.testing.assert_allclose(found.displacement - radii[:, None], -1, atol=0.015)
    np.testing.assert_allclose(found.thickness / radii[:, None], 2, rtol=0.08)  # a tilted normal shrinks the ball
    np.testing.assert_allclose(found.area.sum(1), vertex_areas(ball).sum() * radii ** (ball.dimension - 1), rtol=0.02)


def test_the_thickness_of_a_flat_body_is_between_its_faces():
    disc = ellipsoid(800, (10, 10, 2))
    found = measure_vertices(study_surface("disc", disc), Dataset.of([("a", 0, disc)]), corresponding=True)
    np.testing.assert_allclose(found.thickness[0, np.abs(disc.points[:, 2]) > 1.95], 4, rtol=0.05)


def test_a_visit_that_the_surface_cannot_describe_is_marked(visits):
    ball = ellipsoid(100, (7, 7, 7))
    own = visits[2][2]
    with_piece = Shape(
        np.vstack([own.points, ball.points + own.points.max(0)]), np.vstack([own.cells, ball.cells + len(own.points)])
    )
    fits = measure_vertices(LEFT, Dataset.of([*visits[:2], ("0", 3, with_piece)])).fits()
    assert fits["poor"].tolist() == [False, False, True]


def test_the_file_is_read_back_and_by_numpy(measures, tmp_path):
    measures.save(tmp_path / "measures.npz")
    again = VertexMeasures.load(tmp_path / "measures.npz")
    assert again.visits.equals(measures.visits) and again.surface.parcels == LEFT.parcels
    np.testing.assert_array_equal(np.load(tmp_path / "measures.npz")["thickness"], measures.thickness)
    VertexMeasures.none("points").save(tmp_path / "none.npz")
    assert VertexMeasures.load(tmp_path / "none.npz").displacement.size == 0
