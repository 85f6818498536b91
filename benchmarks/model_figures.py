"""Synthetic shapes and models that the model benchmarks share."""

import numpy as np
from scipy.spatial import ConvexHull

from longshape.core.shapes import Shape
from longshape.geometry.control_points import Projection, place_control_points
from longshape.models.longitudinal import Cluster, Frame, Model, Noise
from longshape.models.simulation import draw_parameters, render


def _model(shape, controls, momenta, columns, width, metric, onset_sd, pace_sd, noise):
    frame = Frame(shape.points, controls, momenta[None], Projection(columns, momenta[None], controls, width).columns)
    variances = np.r_[pace_sd**2, onset_sd**2, np.ones(len(columns))]
    cluster = Cluster(0, (0,), np.empty(0), np.r_[1.0, 70.0, np.zeros(len(columns))], np.diag(variances))
    size = shape.points.size
    return Model((frame,), (cluster,), shape.cells, Noise(noise**2, size, 0.0, size), width, metric, width / 2)


def starman(noise=0.02):
    """A five-limbed outline, 3 units across: one arm rises with time, and a source swings each other limb."""
    angles = np.pi / 2 + 2 * np.pi * np.arange(80) / 80
    points = (1.05 + 0.45 * np.cos(5 * (angles - np.pi / 2)))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    controls, shape = 0.95 * points[::16], Shape(points, np.c_[np.arange(80), (np.arange(80) + 1) % 80])
    swings = np.eye(5)[:, :, None] * (controls @ [[0, 1], [-1, 0]]) / np.linalg.norm(controls[0])
    return _model(shape, controls, 0.1 * swings[4], 0.15 * swings[:4], 1.0, "landmark", 2.0, 0.2, noise)


def bent_ellipsoid(sources=8, spacing=10.0):
    """A mesh of 1,000 triangles, the size of a hippocampus, that loses about 3 % of its volume a year."""
    heights, angles = np.linspace(-1, 1, 1005)[1::2], np.arange(502) * np.pi * (3 - np.sqrt(5))
    sphere = np.c_[np.sqrt(1 - heights**2) * np.cos(angles), heights, np.sqrt(1 - heights**2) * np.sin(angles)]
    cells = ConvexHull(sphere).simplices.astype(np.int64)
    cells = np.where(np.linalg.det(sphere[cells])[:, None] < 0, cells[:, ::-1], cells)
    points = sphere * [9, 21, 6] + np.outer(sphere[:, 1] ** 2, [5, 0, 0]) - np.outer(sphere[:, 1], [0, 0, 9])
    controls = place_control_points(points, spacing)
    columns = np.random.default_rng(0).normal(0, 0.4, (sources, *controls.shape))
    momenta = -0.003 * (controls - controls.mean(0))
    return _model(Shape(points, cells), controls, momenta, columns, 10.0, "current", 5.0, 0.3, 1.0)


def draw_cohort(model, subjects, rng, mean_visits=7, jitter=0.02):
    """The schedule of Bône 2020, section 5.1.1: 2 or more evenly spaced visits in a window of about 5 years."""
    centres = rng.normal(model.reference_age, model.onset_sd, subjects)
    windows, counts = np.abs(rng.normal(5, 2, subjects)), 2 + rng.poisson(mean_visits - 2, subjects)
    ages = [c + w * np.linspace(-0.5, 0.5, n) for c, w, n in zip(centres, windows, counts, strict=True)]
    return render(model, *draw_parameters(model, subjects, rng), ages, rng, jitter)
