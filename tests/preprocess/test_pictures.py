import numpy as np
from skimage.measure import points_in_poly

from longshape.preprocess.pictures import topmost


def test_each_pixel_shows_the_last_triangle_over_it():
    triangles = np.random.default_rng(0).uniform(-10, 40, (12, 3, 2))
    triangles[5, :, 1] = 7.5  # flat, along a row of centres
    centres = np.indices((30, 20)).T.reshape(-1, 2) + 0.5
    expected = np.full(len(centres), -1)
    for number, corners in enumerate(triangles):
        if number != 5:
            expected[points_in_poly(centres, corners)] = number
    assert (expected < 0).any()
    np.testing.assert_array_equal(topmost(triangles.transpose(1, 0, 2), (30, 20)), expected.reshape(20, 30))
