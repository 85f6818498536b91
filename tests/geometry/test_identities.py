import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from longshape.geometry import differentiable
from longshape.geometry.backends import Batch, choose_steps, exponential
from longshape.geometry.control_points import Projection, gaussian, inner_products, regular_grid
from longshape.geometry.course import Course, follow
from longshape.models.timewarp import elapsed, stages_after, visit_stages

seeds, dimensions = st.integers(0, 10_000), st.sampled_from([2, 3])


def problem(seed, dimension, covectors=3):
    """Points, control points that stay apart, and covectors, for a kernel of width 1."""
    rng = np.random.default_rng(seed)
    controls = regular_grid(np.array([[0.0] * dimension, [1.0] * dimension]), 1.0)
    controls = controls + rng.uniform(-0.15, 0.15, controls.shape)
    return rng.uniform(0, 1, (7, dimension)), controls, rng.uniform(-0.25, 0.25, (covectors, *controls.shape))


def products(controls, covectors):
    return inner_products(covectors, gaussian(controls, controls, 1.0) @ covectors)


@given(seeds, dimensions)
def test_shooting_conserves_energy_and_reverses(seed, dimension):
    points, controls, (momenta, *_) = problem(seed, dimension)
    end = exponential(Batch(points[None], controls[None], momenta[None]), 1.0, 8)
    assert products(end.controls[0], end.momenta) == pytest.approx(products(controls, momenta[None]), rel=1e-4)
    back = exponential(Batch(end.points, end.controls, -end.momenta), 1.0, 8)
    np.testing.assert_allclose(back.points[0], points, atol=2e-5)


@given(seeds, dimensions, st.floats(-2, 2))
def test_transport_keeps_inner_products_across_ruptures(seed, dimension, stage):
    points, controls, covectors = problem(seed, dimension, 5)
    course = Course(points, controls, covectors[:3], covectors[3:], np.array([0.0, 0.7]), 1.0, (-2, 2), 0.05)
    _, moved, momenta, columns = course.state(stage)
    np.testing.assert_allclose(products(moved, np.r_[momenta, columns]), products(controls, covectors), atol=2e-4)


@pytest.mark.parametrize("breaks", [(0.0, 0.7), (-0.7, 0.0)])
def test_a_piecewise_course_is_its_geodesics_end_to_end(breaks):
    points, controls, momenta = problem(1, 2)
    course, sign = (
        Course(points, controls, momenta, momenta[:0], np.array(breaks), 1.0, (-2, 2), 0.05),
        np.sign(sum(breaks)),
    )
    middle, moved, (last,) = follow(points, controls, sign * 0.7 * momenta[1], momenta[[2 if sign > 0 else 0]], 1.0)
    np.testing.assert_allclose(
        course.state(sign * 1.5)[0], follow(middle, moved, sign * 0.8 * last, momenta[:0], 1.0)[0], atol=1e-4
    )
    other = follow(points, controls, -sign * momenta[0 if sign > 0 else 2], momenta[:0], 1.0)[0]
    np.testing.assert_allclose(course.state(-sign)[0], other, atol=1e-4)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("midpoint", 2), ("rk4", 4)])
@pytest.mark.parametrize("task", ["shoot", "transport"])
def test_integrators_have_their_order(scheme, order, task):
    points, controls, covectors = map(torch.tensor, problem(2, 2))
    start = (points, controls, 2 * covectors[0]) if task == "shoot" else (controls, 2 * covectors[0], covectors[1:])
    run = getattr(differentiable, task)
    exact = run(*start, 1.0, steps=128)[2]
    errors = [(run(*start, 1.0, steps=steps, scheme=scheme)[2] - exact).norm() for steps in (4, 8, 16)]
    assert -np.polyfit(np.log([4, 8, 16]), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_the_fused_exponential_is_of_fourth_order_and_its_steps_are_enough():
    points, controls, covectors = problem(3, 3)
    batch = Batch(points[None], controls[None], 5 * covectors[:1])
    exact = differentiable.shoot(*map(torch.tensor, batch), 1.0, steps=128)[0].numpy()
    errors = [np.abs(exponential(batch, 1.0, steps).points - exact).max() for steps in (2, 4, 8)]
    assert -np.polyfit(np.log([2, 4, 8]), np.log(errors), 1)[0] == pytest.approx(4, abs=0.5)
    assert np.abs(exponential(batch, 1.0, choose_steps(batch, 1.0, 1e-3)).points - exact).max() < 1.2e-3


def test_the_course_is_of_fourth_order():
    points, controls, covectors = problem(4, 2)
    exact = differentiable.transport(*map(torch.tensor, (controls, 4 * covectors[0], covectors[1:])), 1.0, steps=128)[2]
    courses = (
        Course(points, controls, 4 * covectors[:1], covectors[1:], np.empty(0), 1.0, (0, 1), s) for s in (0.2, 0.025)
    )
    coarse, fine = (np.abs(course.state(1.0)[3] - exact.numpy()).max() for course in courses)
    assert coarse / fine > 8**3.4


@given(seeds, dimensions)
def test_projected_columns_are_orthogonal_to_every_momentum(seed, dimension):
    _, controls, covectors = problem(seed, dimension, 5)
    columns = Projection(covectors[2:], covectors[:2], controls, 1.0).columns
    np.testing.assert_allclose(products(controls, np.r_[covectors[:2], columns])[:2, 2:], 0, atol=1e-12)


@given(seeds, st.sampled_from([(), (0.0,), (0.0, 2.0), (-3.0, 0.0)]))
def test_time_warps_are_continuous_invertible_and_differentiated(seed, breaks):
    rng, breaks = np.random.default_rng(seed), np.array(breaks)
    paces, times = np.tile(rng.uniform(0.3, 3, len(breaks) + 1), (200, 1)), np.linspace(-12, 12, 200)
    stages = stages_after(times, paces, breaks)
    np.testing.assert_allclose(elapsed(stages, paces, breaks), times, atol=1e-10)
    rates = np.diff(stages) / np.diff(times)
    assert rates[[0, -1]] == pytest.approx(paces[0, [0, -1]])
    assert paces.min() - 1e-9 <= rates.min() <= rates.max() <= paces.max() + 1e-9

    values = np.c_[paces, np.full(200, rng.normal(0, 3))]
    stages, derivatives = visit_stages(paces, values[:, -1], times, breaks)
    for step, derivative in zip(1e-7 * np.eye(values.shape[1]), derivatives.T, strict=True):
        moved = visit_stages((values + step)[:, :-1], (values + step)[:, -1], times, breaks)[0]
        np.testing.assert_allclose((moved - stages) / 1e-7, derivative, rtol=1e-4, atol=1e-4)
