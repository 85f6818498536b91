"""Gradients against finite differences, and the moves that must leave the likelihood alone."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import cohort, star_model

from longshape.core.threads import Workers
from longshape.estimation.start.initialization import frame_prior
from longshape.estimation.updates.gauge import Gauge, normalize, order_sources
from longshape.estimation.updates.population import FrameSpace
from longshape.models.individuals import parameters, prior_derivatives, prior_energy, typical_units
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Cluster, Frame, Noise
from longshape.models.observations import Observations


def piecewise(model):
    """Two clusters of three pieces on one frame; the second keeps one dynamic."""
    frame, rng = model.frames[0], np.random.default_rng(1)
    frame = replace(frame, momenta=np.r_[frame.momenta, rng.normal(0, 0.04, (2, 3, 2))])
    root = np.eye(6) + 0.2 * rng.normal(size=(6, 6))
    clusters = [
        Cluster(0, route, np.array([0, 1.5]), np.r_[0, 0, 0, 70, 0, 0.0], root @ root.T, 0.5)
        for route in [(0, 1, 2), (0, 0, 0)]
    ]
    return replace(model, frames=(frame,), clusters=tuple(clusters), log_pace=True)


@pytest.fixture(params=["geodesic", "piecewise"])
def setting(request):
    model, rng = replace(star_model(), noise=Noise(0.01, 80, 0.02, 30)), np.random.default_rng(2)
    data, _ = cohort(model, subjects=6)
    model = piecewise(model) if request.param == "piecewise" else model
    units = typical_units(model, data.mean_ages)
    units = replace(
        units, values=units.values + rng.uniform(-0.5, 0.5, units.values.shape), weights=rng.random(len(units))
    )
    return Likelihood(Observations(data, model.template, "landmark", 1, 1, Workers(1))), model, units


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def test_gradient_in_the_values(setting):
    likelihood, model, units = setting
    by_values, by_prior = likelihood.evaluate(model, units, values=True).by_values, prior_derivatives(model, units)[0]
    for index, axis in enumerate(np.eye(units.values.shape[1])):
        found = slope(lambda h, a=axis: likelihood.evaluate(model, units.at(units.values + h * a)).energy, 2e-3)
        np.testing.assert_allclose(by_values[:, index], found, atol=5e-3 * np.abs(by_values).max())
        found = slope(lambda h, a=axis: prior_energy(model, units.at(units.values + h * a)), 1e-6)
        np.testing.assert_allclose(by_prior[:, index], found, rtol=1e-5, atol=1e-6)


def test_gradient_in_the_frame_and_of_its_prior(setting):
    likelihood, model, units = setting
    prior, rng = frame_prior(likelihood.observations, model.frames[0], 6), np.random.default_rng(3)
    space = FrameSpace(model.frames[0], replace(prior, drift=rng.normal(size=prior.drift.shape)), 1.0)
    by_misfit = space.pull(likelihood.evaluate(model, units, frames=True).by_frames[0])
    by_prior = space.penalty(space.frame, space.prior)[1]
    for block in space.blocks():
        step = np.zeros(space.size)
        step[block] = by_misfit[block] / np.linalg.norm(by_misfit[block]) + rng.normal(
            0, 0.05, block.stop - block.start
        )

        def misfit(h, step=step):
            return units.weights @ likelihood.evaluate(model.with_frame(0, space.moved(h * step)[0]), units).energy

        assert by_misfit @ step == pytest.approx(slope(misfit, 1e-3), rel=1e-2)
        assert by_prior @ step == pytest.approx(
            slope(lambda h, s=step: space.penalty(*space.moved(h * s))[0], 1e-6), rel=1e-5
        )


def test_curvature_is_that_of_the_shapes(setting):
    likelihood, model, units = setting
    unit, ages = units[:1], likelihood.data.ages[: likelihood.data.counts[0]]

    def shapes(values):
        return model.points(parameters(model, unit.at(values))[0], ages).reshape(len(ages), -1)

    jacobian = np.array([slope(lambda h, a=a: shapes(unit.values + h * a), 1e-2) for a in np.eye(unit.values.shape[1])])
    mean = jacobian.mean(1)
    deviations = (jacobian - mean[:, None]).reshape(len(mean), -1)
    for found, exact in zip(
        likelihood.curvature(model, unit).grams[0], (deviations @ deviations.T, mean @ mean.T), strict=True
    ):
        np.testing.assert_allclose(found, exact, atol=0.03 * exact.max())


def test_rough_curvature_is_exact_for_single_visits_and_close_for_several(setting):
    likelihood, model, units = setting
    exact, rough = likelihood.curvature(model, units).grams, likelihood.rough_grams(model, units)
    assert np.median(np.linalg.norm(rough - exact, axis=(2, 3)) / np.linalg.norm(exact, axis=(2, 3))) < 0.3
    firsts = likelihood.data.select(likelihood.data.bounds[:-1])
    single = Likelihood(Observations(firsts, model.template, "landmark", 1, 1, Workers(1)))
    exact = single.curvature(model, units).grams
    np.testing.assert_allclose(single.rough_grams(model, units), exact, atol=1e-3 * exact.max())


def test_an_evaluation_does_not_depend_on_earlier_ones(setting):
    likelihood, model, units = setting
    later = units.at(units.values + 12 * (np.arange(units.values.shape[1]) == model.pieces))
    other = model.with_frame(0, replace(model.frames[0], momenta=2 * model.frames[0].momenta))
    for asked in (model, units), (model, later), (model, units), (other, units):
        fresh = Likelihood(likelihood.observations).evaluate(*asked).squares
        np.testing.assert_allclose(likelihood.evaluate(*asked).squares, fresh, rtol=1e-5)


def test_gauge_moves_change_no_shape(setting):
    likelihood, model, units = setting
    gauge = Gauge(model)
    gauge.scale_time(0, np.array([1.3, 0.8, 1.1])[: len(model.frames[0].momenta)])
    gauge.mix_sources(0, np.zeros(2), np.array([[1.5, 0.3], [-0.2, 0.7]]))
    if model.pieces == 1:
        gauge.shift_stage(0, -2.0)
    for change in gauge, order_sources(model):
        np.testing.assert_allclose(
            likelihood.evaluate(change.model, change(units)).squares,
            likelihood.evaluate(model, units).squares,
            rtol=2e-3,
        )


def test_the_conventions_hold_after_normalizing():
    model, rng = star_model(), np.random.default_rng(4)
    units = typical_units(model, rng.normal(70, 2, 500))
    draws = replace(
        units, values=rng.normal([1.4, 2, 0.3, -0.2], [0.2, 2, 2, 0.5], (500, 1, 4)), weights=np.ones((500, 1))
    )
    values = normalize(model, draws, 71.0)(draws).values[:, 0]
    assert values[:, 0].mean() == pytest.approx(1)
    assert (values[:, 1] + values[:, 0] * (71 - units.ages)).mean() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(values[:, 2:].T @ values[:, 2:] / 500, np.eye(2), atol=2e-3)


def test_sources_get_one_order_and_sign_whatever_their_rotation():
    model = star_model()
    turned = Frame(
        *list(vars(model.frames[0]).values())[:3], np.tensordot([[0.6, 0.8], [0.8, -0.6]], model.frames[0].columns, 1)
    )
    first, second = (order_sources(one).model.frames[0].columns for one in (model, model.with_frame(0, turned)))
    np.testing.assert_allclose(first, second, atol=1e-10)
