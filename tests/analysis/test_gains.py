from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from eroded import pilot, spot
from sklearn.linear_model import Ridge

from longshape.analysis import ridge
from longshape.analysis.gains import shape_gains
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import standard_surface
from longshape.analysis.trials.protocol import Protocol

SURFACE = standard_surface("left_amygdala")


def test_the_ridge_is_the_one_that_refitting_without_each_subject_chooses(monkeypatch):
    rng, shares = np.random.default_rng(0), np.array([np.inf, 10, 0.3, 0.001])
    monkeypatch.setattr(ridge, "_RIDGES", shares)
    further = rng.normal(size=(40, 15))
    target = 5 + further @ rng.normal(0, 0.4, 15) + rng.normal(size=40)

    def error(alpha):
        fits = [Ridge(alpha).fit(further[kept], target[kept]) for kept in ~np.eye(40, dtype=bool)]
        return sum((fit.predict(further[[row]])[0] - target[row]) ** 2 for row, fit in enumerate(fits))

    best = Ridge(min(shares[1:] * np.square(further).sum() / 15, key=error)).fit(further, target)
    np.testing.assert_allclose(ridge.anchored_ridge(np.ones((40, 1)), further, target), [best.intercept_, *best.coef_])


def test_columns_of_noise_seldom_get_a_weight():
    draws = np.random.default_rng(1).normal(size=(100, 60, 21))
    assert np.mean([ridge.anchored_ridge(np.ones((60, 1)), own[:, 1:], own[:, 0])[1:].any() for own in draws]) < 0.15


@pytest.mark.parametrize("focal", [True, False])
def test_shape_helps_where_change_is_focal_and_does_no_harm_where_it_is_even(focal):
    bump = spot(SURFACE, "lateral_anterior")
    own = pilot(SURFACE, 150, 0, bump / np.average(bump, weights=vertex_areas(SURFACE.shape)) if focal else 1.0)
    groups = {name: list(rows["subject"].unique()) for name, rows in own.visits.groupby("diagnosis")}
    table = shape_gains(own, SURFACE.name, groups, Protocol()).drop_duplicates("task").set_index("task")
    assert table["shape_helps"][["diagnosis", "trial"]].tolist() == [focal, focal]
    assert table["gain"]["forecast"] <= 1.02
    assert table["gain"]["trial"] <= (0.7 if focal else 1.1)


def test_a_mode_that_tells_the_rate_improves_forecasts():
    own = pilot(SURFACE, 240, 1)
    rates = own.visits["subject"].map(
        pd.Series(np.random.default_rng(0).normal(size=240), own.visits["subject"].unique())
    )
    own.visits[SURFACE.name] += (
        3 * rates * own.visits.groupby("subject")["age"].transform(lambda ages: ages - ages.min())
    )
    own.visits[f"{SURFACE.name} form 1"] = rates
    own = replace(own, composites={name: columns[:6] for name, columns in own.composites.items()})
    forecast = shape_gains(own, SURFACE.name, {}, Protocol()).set_index("task").loc["forecast"]
    assert forecast["shape_helps"] and forecast["gain"] < 0.85


def test_a_small_cohort_gets_reasons():
    table = shape_gains(pilot(SURFACE, 12, 0), SURFACE.name, {}, Protocol())
    assert table["gain"].isna().all() and table["note"].str.contains("subjects").all() and len(table) == 3
