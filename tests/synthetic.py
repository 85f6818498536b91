"""Small synthetic models with known parameters, and cohorts drawn from them."""

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from longshape.core.shapes import Shape
from longshape.geometry.control_points import Projection
from longshape.io.shapes import write_shape
from longshape.models.longitudinal import Cluster, Frame, Model, Noise
from longshape.models.simulation import draw_parameters, render


def outline(count=40, lobes=0.3):
    """A closed anticlockwise curve with three lobes and a radius of about 1."""
    angles = 2 * np.pi * np.arange(count) / count
    points = (1 + lobes * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return Shape(points, np.c_[np.arange(count), (np.arange(count) + 1) % count])


def ellipsoid(count=60, radii=(16, 8, 6)):
    """A closed outward-facing mesh of `count` points and 2·count − 4 triangles."""
    heights, angles = np.linspace(-1, 1, 2 * count + 1)[1::2], np.arange(count) * np.pi * (3 - np.sqrt(5))
    sphere = np.c_[heights, np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(angles), np.sin(angles)]]
    cells = ConvexHull(sphere).simplices.astype(np.int64)
    inward = np.linalg.det(sphere[cells]) < 0
    cells[inward] = cells[inward, ::-1]
    return Shape(sphere * radii, cells)


def _model(shape, controls, momenta, columns, width, metric, noise):
    frame = Frame(shape.points, controls, momenta[None], Projection(columns, momenta[None], controls, width).columns)
    mean, variances = np.r_[1.0, 70.0, np.zeros(len(columns))], np.r_[0.2**2, 2.0**2, np.ones(len(columns))]
    cluster, size = Cluster(0, (0,), np.empty(0), mean, np.diag(variances)), shape.points.size
    return Model((frame,), (cluster,), shape.cells, Noise(noise**2, size, 0.0, size), width, metric, width / 2)


def star_model(sources=2, points=40, metric="landmark", noise=0.01):
    """2D: the first lobe grows outward; sources move the others. Reference age 70, onset sd 2, pace sd 0.2; width 1."""
    shape, rng = outline(points), np.random.default_rng(0)
    angles = 2 * np.pi * np.arange(3) / 3
    controls, momenta = 1.2 * np.c_[np.cos(angles), np.sin(angles)], np.zeros((3, 2))
    momenta[0] = 0.05, 0.02
    columns = rng.normal(0, 0.01, (sources, 3, 2))
    for source in range(sources):
        columns[source, 1 + source % 2, (source // 2 + source) % 2] += 0.12 - 0.02 * source
    return _model(shape, controls, momenta, columns, 1.0, metric, noise)


def blob_model(sources=2, points=60, metric="current", noise=0.3):
    """3D, in mm: an ellipsoid that loses about 3 % of its volume a year. Times as in `star_model`; width 10."""
    shape, rng = ellipsoid(points), np.random.default_rng(0)
    controls = np.r_[np.diag([14.0, 8, 7]), -np.diag([14.0, 8, 7])]
    momenta = -0.1 * np.sign(controls)
    return _model(shape, controls, momenta, rng.normal(0, 0.6, (sources, 6, 3)), 10.0, metric, noise)


def cohort(model, subjects=20, visits=4, jitter=0.01, seed=0, span=4.0):
    """A `Dataset` and its true parameters; each subject has evenly spaced visits over `span` years."""
    rng = np.random.default_rng(seed)
    ages = rng.normal(model.reference_age, 2, (subjects, 1)) + span * np.linspace(-0.5, 0.5, visits)
    return render(model, *draw_parameters(model, subjects, rng), list(ages), rng, jitter)


def write_visits(folder, data):
    """Write a `Dataset` as VTK files and return the path of its visits table."""
    paths = [f"shapes/{index}.vtk" for index in range(len(data.ages))]
    for path, shape in zip(paths, data.shapes, strict=True):
        write_shape(folder / path, shape)
    table = pd.DataFrame({"subject": np.array(data.subjects)[data.owners], "age": data.ages, "path": paths})
    table.to_csv(folder / "visits.tsv", sep="\t", index=False)
    return folder / "visits.tsv"
