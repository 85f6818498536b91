import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from eroded import offset
from reporting import measured, people
from synthetic import blob_model, cohort, ellipsoid, outline

from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import effect_maps, slope_tests, summarize
from longshape.analysis.statistics.unshrunk import SlopeRegression
from longshape.analysis.surfaces.geometry import mean_course, offsets_to, outward, vertex_normals
from longshape.analysis.surfaces.measures import Measures, carried_template, on_surface
from longshape.analysis.surfaces.standard import standard_surface
from longshape.core.shapes import Shape
from longshape.models.dataset import Dataset
from longshape.preprocess.rigid import distance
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


def test_slope_tests_agree_with_weighted_least_squares():
    rng = np.random.default_rng(0)
    values, columns, weights = rng.normal(size=(30, 4)), np.c_[rng.normal(size=(30, 2)), np.ones(30)], rng.random(30)
    regression = SlopeRegression(values, weights, columns, [])
    found = slope_tests(outline(4), regression, columns, np.empty((30, 0)), 9, rng)
    fits = [sm.OLS(weights**0.5 * own, weights[:, None] ** 0.5 * columns).fit(cov_type="HC2") for own in values.T]
    np.testing.assert_allclose(found[["effect", "t"]], [[fit.params[0], fit.tvalues[0]] for fit in fits])


def test_the_model_on_a_standard_surface_has_the_same_course():
    surface, blob = standard_surface("left_amygdala"), blob_model()
    own = offset(surface.shape, 0.5, 500)
    own = own.moved_to(own.points - own.points.mean(0))
    model = on_surface(blob, own)
    mapped = on_surface(model, carried_template(model, surface))
    assert np.array_equal(mapped.cells, surface.shape.cells)
    for one, other in zip(*(mean_course(each, np.array([64, 70, 76]))[0] for each in (model, mapped)), strict=True):
        assert one.volume == pytest.approx(other.volume, rel=0.003) and distance(one, other) < 0.15


def test_local_effects_that_the_model_lacks_are_found_where_planted():
    """Women bulge by 0.5 mm at one end; carriers lose a further 0.15 mm a year at the other. One subject came once."""
    model, subjects = blob_model(points=150), people(40, np.random.default_rng(2))
    data, truth = cohort(model, 40, 3, jitter=0.05)
    along, visits = model.template.points[:, 0], []
    for owner, age, years, shape in zip(data.owners, data.ages, data.offsets, data.shapes, strict=True):
        female, carrier = subjects["sex"][owner] == "female", subjects["apoe4"][owner] == "carrier"
        height = 0.5 * female * (along > 6) - 0.15 * carrier * years * (along < -6)
        visits.append(
            (subjects["subject"][owner], age, shape.moved_to(shape.points + height[:, None] * vertex_normals(shape)))
        )
    own = subjects[["subject"]].join(truth.drop(columns="subject").reset_index(drop=True))
    _, measures = measured(model, own, Dataset.of(visits[2:]))
    # Adjusting for the true sources and pace leaves the planted bulge and little else.
    choices = Choices(["sex", "apoe4"], ["source_1", "source_2", "acceleration"], permutations=199)
    maps, _ = effect_maps(measures, subjects.merge(own), choices)
    table = summarize(maps).set_index("map")
    assert set(table.index[table["p"] < 0.01]) == {"shape_sex_female", "change_apoe4_carrier"}
    assert table["n"].tolist() == [40, 40, 39, 39]
    for found, side, size in (maps[0], 1, 0.5), (maps[3], -1, -0.15):
        inside, outside = found.vertices[side * along > 9], found.vertices[side * along < 3]
        assert inside["effect"].mean() == pytest.approx(size, rel=0.15)
        assert (inside["p_corrected"] <= 0.05).mean() > 0.9 and (outside["p_corrected"] <= 0.05).mean() < 0.1


def test_weights_recover_the_spread_between_subjects():
    rng = np.random.default_rng(0)
    within = np.r_[np.nan, rng.uniform(0.1, 3, 300)]
    change = rng.normal(size=(301, 50)) * np.sqrt(within + 0.5)[:, None]
    weights = Measures(list(map(str, range(301))), change, change, within).change_weights()
    np.testing.assert_allclose(weights, pd.Series(1 / (within + 0.5)).fillna(0), rtol=0.1)
