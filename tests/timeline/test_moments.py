import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull

from longshape.core.shapes import Shape
from longshape.geometry.moments import describe, moved_by, vertex_normals
from longshape.timeline.data import Scans
from longshape.timeline.within import learn_coordinates


def hull(points):
    found = ConvexHull(points)
    corners = points[found.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    inward = (normals * found.equations[:, :3]).sum(1) < 0
    return Shape(points, np.where(inward[:, None], found.simplices[:, ::-1], found.simplices))


def egg():
    directions = np.random.default_rng(0).normal(size=(300, 3))
    ball = hull(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    return ball.moved_to(ball.points * [18, 7, 5])


def outline(radii):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    ends = np.arange(len(radii))
    return Shape((radii * [16 * np.cos(angles), 9 * np.sin(angles)]).T, np.column_stack([ends, np.roll(ends, -1)]))


@pytest.mark.parametrize("flipped", [False, True])
def test_a_tetrahedron_has_the_moments_of_a_dirichlet_law(flipped):
    shape = hull(np.vstack([np.zeros(3), np.eye(3)]) + np.array([5, -3, 2]))
    found = describe(Shape(shape.points, shape.cells[:, ::-1] if flipped else shape.cells))
    unit = 6 ** (1 / 3)
    assert found[:4] == pytest.approx([np.log(1 / 6), 5.25, -2.75, 2.25])
    assert found[4:6] == pytest.approx(np.array([3 / 80, -1 / 80]) * unit**2)  # xx, xy
    assert found[[10, 11, 14]] == pytest.approx(np.array([1 / 160, -1 / 480, 1 / 480]) * unit**3)  # xxx, xxy, xyz


def test_a_triangle_has_them_too():
    found = describe(Shape(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1], [1, 2], [2, 0]])))
    assert found[:5] == pytest.approx([np.log(0.5), 1 / 3, 1 / 3, 2 / 18, -2 / 36])
    assert found[6] == pytest.approx(2**1.5 / 135)


def test_a_shape_is_moved_to_the_moments_of_another():
    shape = egg()
    eroded = shape.moved_to(shape.points - vertex_normals(shape) * (0.3 + 0.015 * shape.points[:, :1]))
    moved = moved_by(shape, np.delete(describe(eroded) - describe(shape), [1, 2, 3]))
    assert moved.volume == pytest.approx(eroded.volume, rel=1e-4)
    before, after = (np.linalg.norm(describe(one)[4:] - describe(eroded)[4:]) for one in (shape, moved))
    assert after < 0.2 * before


def test_landmarks_are_moved_exactly():
    rng = np.random.default_rng(0)
    shape, target = (Shape(points - points.mean(0), np.empty((0, 2), int)) for points in rng.normal(size=(2, 6, 2)))
    moved = moved_by(shape, np.delete(describe(target) - describe(shape), [1, 2]))
    assert moved.points == pytest.approx(target.points)


def test_the_first_coordinate_follows_change_and_not_anatomy_or_scanner():
    rng = np.random.default_rng(0)
    waves = np.cos(np.outer([2, 3, 3], np.linspace(0, 2 * np.pi, 40, endpoint=False)) + np.array([[0], [0], [1.57]]))
    rows, shapes = [], []
    for subject in range(40):
        anatomy = rng.normal(0, 0.05)
        for years in range(4):
            moved = subject % 2 and years > 1
            shapes.append(outline(1 + [anatomy, 0.01 * years, 0.06 * moved] @ waves + rng.normal(0, 0.004, 40)))
            rows.append((subject, 70.0 + years, shapes[-1].volume, "AB"[moved]))
    table = pd.DataFrame(rows, columns=["subject", "age", "volume", "scanner"])
    scans = Scans(table, np.array([describe(shape)[1:] for shape in shapes]), 2)
    values = (scans.form @ learn_coordinates(scans, {"scanner": ["A", "B"]}, 1).weights).reshape(40, 4)[::2]
    change = values - values.mean(1, keepdims=True)
    assert abs(np.corrcoef(change.ravel(), np.tile(range(4), 20))[0, 1]) > 0.97
