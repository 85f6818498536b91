import numpy as np
import pytest

from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.analysis.statistics.permutation import permuted_statistics


@pytest.mark.parametrize(("subjects", "responses", "tolerance"), [(30, 2, 1e-9), (30, 12, 1e-9), (150, 12, 1e-4)])
def test_each_statistic_is_that_of_a_regression_on_shuffled_residuals(subjects, responses, tolerance):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(subjects, responses)) * np.geomspace(1e-30, 1e30, responses)
    tested, nuisance = rng.normal(size=(subjects, 2)), orthonormal(rng.normal(size=(subjects, 3)))

    def explained(coordinates, squares):
        return (np.square(coordinates).sum(1) / squares).sum(1)

    found = permuted_statistics(values, tested, nuisance, explained, 5, np.random.default_rng(1))

    orders = np.random.default_rng(1).permuted(np.tile(np.arange(subjects), (5, 1)), axis=1)
    for statistic, order in zip(found, [np.arange(subjects), *orders], strict=True):
        shuffled = residuals(values, nuisance)[np.argsort(order)]
        reduced, full = (np.linalg.lstsq(design, shuffled)[1] for design in (nuisance, np.hstack([tested, nuisance])))
        assert statistic == pytest.approx((reduced / full - 1).sum(), rel=tolerance)
