"""Our geometry against numbers computed by another implementation. Sizes and tolerances come from the files."""

import numpy as np
import pytest
import torch

from longshape.core.shapes import Shape
from longshape.geometry import differentiable
from longshape.geometry.backends import Backend, Batch, exponential
from longshape.geometry.control_points import Projection, regular_grid
from longshape.geometry.course import Course
from longshape.geometry.features import FeatureSpace, Targets, nominal_dimension
from longshape.models.longitudinal import Cluster, Frame, Model, Noise

pytestmark = [pytest.mark.reference, pytest.mark.parametrize("dimension", [2, 3])]
NO_BREAKS = np.empty(0)


def load(folder, name, dimension):
    return dict(np.load(folder / "reference" / f"{name}_{dimension}d.npz"))


def agrees(found, file, name, own_error, index=...):
    np.testing.assert_allclose(found, file[name][index], rtol=0, atol=2 * file[f"error_{name}"] + own_error)


def tensors(file, *names):
    return [torch.tensor(file[name]) for name in names]


def test_shooting(real_data, dimension):
    file = load(real_data, "shoot", dimension)
    width, start = float(file["sigma"]), tensors(file, "points", "control_points", "momenta")
    assert differentiable.inner_product(start[1], start[2], start[2], width) == pytest.approx(file["norm_squared"])
    for index, time in enumerate(file["times"]):
        exact = differentiable.shoot(*start, width, time, steps=50)
        fused = exponential(
            Batch(file["points"][None], file["control_points"][None], time * file["momenta"][None]), width, 12
        )
        for name, slow, fast, scale in zip(
            ("points_t", "control_points_t", "momenta_t"), exact, fused, (1, 1, time), strict=True
        ):
            agrees(slow, file, name, 1e-8 * width, index)
            agrees(fast[0] / scale, file, name, 2e-5 * width, index)
    coarse = differentiable.shoot(*start, width, steps=10, scheme="euler")
    for name, found in zip(("points", "control_points", "momenta"), coarse, strict=True):
        np.testing.assert_allclose(found, file[f"euler10_{name}"], atol=1e-10)


def test_transport(real_data, dimension):
    file = load(real_data, "transport", dimension)
    width, (controls, momenta, vector) = float(file["sigma"]), tensors(file, "control_points", "momenta", "vector")
    start = file["control_points"], file["control_points"], file["momenta"][None], file["vector"][None]
    course = Course(*start, NO_BREAKS, width, (0, file["times"].max()), stride=0.02)
    for index, time in enumerate(file["times"]):
        exact = differentiable.transport(controls, momenta, vector[None], width, time, steps=40)
        for found in exact, course.state(time)[1:]:
            for name, value in zip(("control_points_t", "momenta_t", "transported_t"), found, strict=True):
                error = 2 * file.get(f"error_{name}", file["error_transported_t"]) + 1e-6 * width
                np.testing.assert_allclose(np.squeeze(value), file[name][index], rtol=0, atol=error)


def test_exp_parallel_curves(real_data, dimension):
    file = load(real_data, "exp_parallel", dimension)
    width, controls, momenta = float(file["sigma"]), file["control_points"], file["momenta"][None]
    columns = file["modulation_matrix"].T.reshape(-1, *controls.shape)
    projected = Projection(columns, momenta, controls, width).columns
    np.testing.assert_allclose(projected.reshape(len(columns), -1).T, file["projected_modulation_matrix"], atol=1e-10)

    cluster = Cluster(0, (0,), NO_BREAKS, np.r_[1, file["t0"], np.zeros(len(columns))], np.eye(2 + len(columns)))
    frame = Frame(file["template"], controls, momenta, columns)
    model = Model((frame,), (cluster,), file["cells"], Noise(1, 1, 0, 1), width, "landmark", 1.0)
    for subject, ages in enumerate(file["ages"]):
        parameters = np.r_[file["accelerations"][subject], file["onset_ages"][subject], file["sources"][subject]]
        stages = model.stages(parameters, ages)
        np.testing.assert_allclose(stages + file["t0"], file["warped_times"][subject], atol=1e-10)
        course = Course(
            frame.template, controls, momenta, projected, NO_BREAKS, width, (stages.min(), stages.max()), 0.02
        )
        batch = course.batch(course.weights(stages)[0], np.tile(parameters[2:], (len(ages), 1)))
        agrees(batch.momenta, file, "space_shifts", 1e-6 * width, subject)
        agrees(exponential(batch, width, 12).points, file, "shapes", 2e-5 * width, subject)
        agrees(model.points(parameters, ages), file, "shapes", 1e-3 * width, subject)  # at the default resolution


@pytest.mark.parametrize("metric", ["current", "varifold"])
def test_distances(real_data, dimension, metric):
    file = load(real_data, "distances", dimension)
    source, target = (Shape(file[f"{name}_points"], file[f"{name}_cells"]) for name in ("source", "target"))
    for index, width in enumerate(file["widths"]):
        points, cells, *other = tensors(file, "source_points", "source_cells", "target_points", "target_cells")
        distance = differentiable.squared_distance((points.requires_grad_(), cells), other, metric, width)
        flipped = differentiable.squared_distance((points, cells), (other[0], other[1].flip(1)), metric, width)
        norm = differentiable.shape_product(other, other, metric, width)
        for suffix, found in ("", distance), ("_target_flipped", flipped), ("_target_norm_squared", norm):
            assert found.item() == pytest.approx(file[metric + suffix][index], rel=1e-10)
        gradient = file[f"{metric}_gradient"][index]
        np.testing.assert_allclose(
            torch.autograd.grad(distance, points)[0], gradient, atol=1e-9 * np.abs(gradient).max()
        )

        space, still = FeatureSpace.around([source, target], metric, width), np.zeros((1, 1, dimension))
        backend = Backend(space, Targets.of([target], space), source.cells, 1.0)
        squares, fused = backend.misfit(Batch(source.points[None], still, still), 1, [0], [0, 1], np.full((1, 2), 2.0))
        assert squares[0, 1] == pytest.approx(file[metric][index], rel=1e-2)
        assert np.linalg.norm(fused.points[0] - gradient) < 0.04 * np.linalg.norm(gradient)
        assert nominal_dimension(source, metric, width) == file["noise_dimension"][index]


def test_landmarks_and_grid(real_data, dimension):
    file = load(real_data, "distances", dimension)
    source, target = tensors(file, "source_points", "landmark_target")
    assert differentiable.squared_distance((source, None), (target, None), "landmark") == pytest.approx(
        file["landmark"]
    )
    grid = regular_grid(file["source_points"], float(file["grid_spacing"]))
    np.testing.assert_allclose(np.unique(grid.round(9), axis=0), np.unique(file["grid"].round(9), axis=0), atol=1e-8)
