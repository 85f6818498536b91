import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reporting import people
from synthetic import blob_model, cohort, ellipsoid, outline

from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import effect_maps, summarize, vertex_tests
from longshape.analysis.surfaces.geometry import mean_course, offsets_to, outward, vertex_normals
from longshape.analysis.surfaces.measures import Measures, measure
from longshape.core.shapes import Shape
from longshape.models.dataset import Dataset
from longshape.preprocess.topology import cell_normals


@pytest.mark.parametrize("ball", [lambda count: ellipsoid(count, (1, 1, 1)), lambda count: outline(count, 0)])
@pytest.mark.parametrize("radius", [0.9, 1.15])
@pytest.mark.parametrize("winding", [1, -1])
def test_offsets_between_concentric_balls(ball, radius, winding):
    unit, other = (Shape(shape.points, shape.cells[:, ::winding]) for shape in (ball(200), ball(900)))
    np.testing.assert_allclose(vertex_normals(unit), unit.points, atol=0.06)
    found = offsets_to(unit.points, vertex_normals(unit), other.moved_to(radius * other.points))
    np.testing.assert_allclose(found, radius - 1, atol=0.01)


def test_outward_change_adds_up_to_the_change_of_volume():
    (before, now, after), velocities = mean_course(blob_model(points=300), np.array([69.9, 70, 70.1]))
    areas = np.bincount(now.cells.ravel(), np.repeat(np.linalg.norm(cell_normals(now), axis=1), 3)) / 3
    assert areas @ outward(now, velocities[1]) == pytest.approx((after.volume - before.volume) / 0.2, rel=0.03)


def test_vertex_tests_agree_with_weighted_least_squares():
    rng = np.random.default_rng(0)
    values, columns, weights = (
        rng.normal(size=(30, 4)),
        np.c_[rng.normal(size=(30, 2)), np.ones(30)],
        rng.uniform(1, 9, 30),
    )
    found = vertex_tests(values, columns[:, 0], columns[:, 1:], weights, 4999, rng)
    fits = [sm.WLS(vertex, columns, weights).fit() for vertex in values.T]
    np.testing.assert_allclose(found[["effect", "t", "p"]], [[f.params[0], f.tvalues[0], f.pvalues[0]] for f in fits])
    np.testing.assert_allclose(found["p_corrected"], 1 - (1 - found["p"]) ** 4, atol=0.05)  # Šidák, if independent


def test_local_effects_that_the_model_lacks_are_found_where_planted():
    """Women bulge by 0.5 mm at one end; carriers lose a further 0.15 mm a year at the other. One subject came once."""
    model, subjects = blob_model(points=150), people(40, np.random.default_rng(2))
    data, truth = cohort(model, 40, 3, jitter=0.05)
    along, visits = model.template.points[:, 0], []
    for owner, age, offset, shape in zip(data.owners, data.ages, data.offsets, data.shapes, strict=True):
        female, carrier = subjects["sex"][owner] == "female", subjects["apoe4"][owner] == "carrier"
        height = 0.5 * female * (along > 6) - 0.15 * carrier * offset * (along < -6)
        visits.append(
            (subjects["subject"][owner], age, shape.moved_to(shape.points + height[:, None] * vertex_normals(shape)))
        )
    own = subjects[["subject"]].join(truth.drop(columns="subject").reset_index(drop=True))
    measures = measure(model, own, Dataset.of(visits[2:]))
    # Adjusting for the true sources leaves the planted bulge and little else.
    choices = Choices(["sex", "apoe4"], ["source_1", "source_2"], permutations=199)
    maps, _ = effect_maps(measures, subjects.merge(own), choices)
    table = summarize(maps).set_index("map")
    assert set(table.index[table["p"] < 0.01]) == {"shape_sex_female", "change_apoe4_carrier"}
    assert table["n"].tolist() == [40, 40, 39, 39]
    for found, side, size in (maps[0], 1, 0.5), (maps[3], -1, -0.15):
        inside, outside = found.vertices[side * along > 9], found.vertices[side * along < 3]
        assert inside["effect"].mean() == pytest.approx(size, rel=0.15)
        assert (inside["p_corrected"] <= 0.05).mean() > 0.9 and (outside["p_corrected"] <= 0.05).sum() <= 1


def test_weights_recover_the_spread_between_subjects():
    rng = np.random.default_rng(0)
    within = np.r_[np.nan, rng.uniform(0.1, 3, 300)]
    change = rng.normal(size=(301, 50)) * np.sqrt(within + 0.5)[:, None]
    weights = Measures(list(map(str, range(301))), change, change, within).change_weights()
    np.testing.assert_allclose(weights, pd.Series(1 / (within + 0.5)).fillna(0), rtol=0.1)
