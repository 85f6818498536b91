"""Distances between two shapes: in a model's metric, and in the data's units."""

from typing import Any

import numpy as np

from longshape.core.shapes import Array, Shape
from longshape.geometry.features import FeatureSpace
from longshape.models.longitudinal import Model
from longshape.preprocess import topology


def metric_distance(shape: Shape, other: Shape, model: Model) -> float:
    space = FeatureSpace.around([shape, other], model.metric, model.metric_width)
    ours, theirs = (space.embed(own.points[None], own.cells) for own in (shape, other))
    return float(np.linalg.norm(ours - theirs))


def closest_points(points: Array, shape: Shape) -> Array:
    """The point (n, d) on the triangles or segments of `shape` that is closest to each of `points`."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import reference, vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell, vtkPolyData, vtkStaticCellLocator

    padding = [(0, 0), (0, 3 - shape.dimension)]
    corners, cells, data, locator = vtkPoints(), vtkCellArray(), vtkPolyData(), vtkStaticCellLocator()
    corners.SetData(numpy_to_vtk(np.pad(shape.points, padding), deep=True))
    cells.SetData(shape.cells.shape[1], numpy_to_vtkIdTypeArray(shape.cells.astype(np.int64).ravel(), deep=True))
    data.SetPoints(corners)
    (data.SetPolys if shape.cells.shape[1] == 3 else data.SetLines)(cells)
    locator.SetDataSet(data)
    locator.BuildLocator()
    found = [[0.0] * 3 for _ in points]
    unused: tuple[Any, ...] = vtkGenericCell(), reference(0), reference(0), reference(0.0)
    for point, closest in zip(np.pad(points, padding).tolist(), found, strict=True):
        locator.FindClosestPoint(point, closest, *unused)
    return np.array(found)[:, : shape.dimension]


def mean_distance(shape: Shape, other: Shape, model: Model) -> float:
    """The mean distance from each surface to the other, by area; for landmarks, between corresponding points."""
    if model.metric == "landmark":
        return float(np.linalg.norm(shape.points - other.points, axis=1).mean())
    gaps = [
        np.average(np.linalg.norm(closest_points(own.points, goal) - own.points, axis=1), weights=_point_weights(own))
        for own, goal in ((shape, other), (other, shape))
    ]
    return float(np.mean(gaps))


def _point_weights(shape: Shape) -> Array:
    """The area, or length, of the cells around each point."""
    sides = (
        topology.cell_normals(shape) if topology.bounds_region(shape) else np.diff(shape.points[shape.cells], axis=1)
    )
    sizes = np.linalg.norm(sides.reshape(len(sides), -1), axis=1)
    return np.bincount(shape.cells.ravel(), np.repeat(sizes, shape.cells.shape[1]), len(shape.points))


def has_volume(shape: Shape) -> bool:
    """Whether the shape encloses something: a closed surface, or a closed outline in 2D."""
    return topology.bounds_region(shape) and topology.is_closed(shape) and shape.volume != 0


def with_volume(shape: Shape, volume: float) -> Shape:
    """The shape, resized about its centre to enclose `volume`."""
    centre = shape.points.mean(0)
    return shape.moved_to(centre + (shape.points - centre) * abs(volume / shape.volume) ** (1 / shape.dimension))
