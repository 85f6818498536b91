"""Descriptors of interiors, against closed forms and finite differences."""

import numpy as np
import pytest
from scipy.linalg import logm
from scipy.spatial import ConvexHull
from synthetic import ellipsoid, outline

from longshape.core.shapes import Shape
from longshape.geometry.moments import Moments, descriptors, offset_shapes, solid_descriptors


def box(dimension):
    corners = np.indices((2,) * dimension).reshape(dimension, -1).T - 0.5
    cells = ConvexHull(corners).simplices.astype(np.int64)
    inward = np.linalg.det(corners[cells]) < 0
    cells[inward] = cells[inward, ::-1]
    return Shape(corners, cells)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_sheared_box_has_its_known_moments(dimension, winding):
    unit, rng = box(dimension), np.random.default_rng(0)
    matrix, centre = 5 * np.eye(dimension) + rng.normal(size=(dimension, dimension)), rng.normal(0, 40, dimension)
    sheared = Shape(unit.points @ matrix.T + centre, unit.cells[:, ::winding])
    known = np.r_[np.log(np.linalg.det(matrix)), centre, logm(matrix @ matrix.T / 12)[np.triu_indices(dimension)]]
    np.testing.assert_allclose(descriptors([unit, sheared])[1], known, atol=1e-9)


@pytest.mark.parametrize("shape", [outline(200), ellipsoid(600)])
def test_rates_are_the_derivatives(shape):
    field = np.sin(shape.points[:, ::-1] / shape.points.std() + 1)
    before, after = descriptors([shape.moved_to(shape.points + step * field) for step in (-1e-4, 1e-4)])
    slopes = (after - before) / 2e-4
    np.testing.assert_allclose(Moments([shape]).rates(field[None])[0], slopes, atol=0.02 * np.abs(slopes).max())


@pytest.mark.parametrize("shape", [outline(200, 0.1), ellipsoid(600)])
def test_an_offset_undoes_a_smooth_erosion(shape):
    areas = Moments([shape]).point_areas()
    depths = 0.02 * shape.points.std() * (1 + 0.5 * shape.points[:, :1] / shape.points[:, 0].std())
    worn = shape.moved_to(shape.points - depths * areas / np.linalg.norm(areas, axis=1, keepdims=True))
    original, changed = descriptors([shape, worn])
    (restored,) = offset_shapes([worn], (original - changed)[None])
    assert restored.volume == pytest.approx(shape.volume, rel=1e-4)
    assert np.std(restored.points - shape.points) < 0.15 * np.std(worn.points - shape.points)


def test_open_shapes_and_landmarks_have_no_interior():
    whole = ellipsoid()
    bowl = Shape(whole.points, whole.cells[whole.points[whole.cells].mean(1)[:, 2] < 0])
    assert solid_descriptors([whole]).shape == (1, 10)
    assert solid_descriptors([whole, bowl]) is None
    assert solid_descriptors([Shape(whole.points, whole.cells[:0])]) is None
