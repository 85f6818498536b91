"""A first template taken from the data, the widths that suit it, and the smooth ways in which it may change."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.core.threads import Workers
from longshape.geometry.control_points import gaussian, place_control_points
from longshape.geometry.features import FeatureSpace
from longshape.models.dataset import Dataset
from longshape.models.observations import Observations
from longshape.models.settings import Settings

MOST_CONTROL_POINTS = 400
_CANDIDATES = 200
_BASIS_SIZE = 160


def chosen_metric(data: Dataset, settings: Settings) -> str:
    """The settings' metric, once the shapes are known to suit it."""
    metric = settings.metric
    if metric == "auto":
        metric = "current" if len(data.shapes[0].cells) else "landmark"
    data.require_comparable(data.shapes[0], metric)
    if metric == "current":
        _require_one_orientation(data)
    return metric


def observe(data: Dataset, settings: Settings, workers: Workers, template: Shape | None = None) -> Observations:
    """Settle the metric, the widths and a first template, where they are not given."""
    baselines = [data.shapes[visit] for visit in data.bounds[:-1]]
    baselines = [baselines[i] for i in np.linspace(0, len(baselines) - 1, min(_CANDIDATES, len(baselines))).astype(int)]
    metric = chosen_metric(data, settings)
    radius = float(np.median([np.sqrt(shape.points.var(0).sum()) for shape in baselines]))
    if radius == 0:
        raise InputError("the shapes have no extent", "Give shapes of two or more distinct points", file=data.files[0])
    width = settings.deformation_width or float(f"{0.7 * radius:.2g}")
    metric_width = settings.metric_width or float(f"{0.35 * radius:.2g}")
    if template is None and metric == "landmark":
        template = baselines[0].moved_to(np.mean([shape.points for shape in baselines], axis=0))
    elif template is None:
        template = smoothed(_most_typical(baselines, metric, metric_width))
    return Observations(data, template, metric, metric_width, width, workers, settings.backend)


def control_points(template: Shape, width: float, spacing: float | None) -> Array:
    """A grid around the template, at the kernel width unless that leaves too few points for a small shape."""
    if np.prod(np.ptp(template.points, axis=0) / (spacing or width) + 2) < 1e6:
        controls = place_control_points(template.points, spacing or width)
        if spacing is None and len(controls) < 8 * template.dimension:
            controls = place_control_points(template.points, 0.75 * width)
        if len(controls) <= MOST_CONTROL_POINTS:
            return controls
    raise InputError(
        f"a spacing of {spacing or width:g} needs more than {MOST_CONTROL_POINTS} control points on shapes that "
        f"measure {np.ptp(template.points, axis=0).max():g}",
        "Give a larger deformation width or control point spacing",
    )


def _edges(shape: Shape) -> csr_array:
    """The symmetric adjacency matrix of the points."""
    starts, ends, count = shape.cells.ravel(), np.roll(shape.cells, 1, axis=1).ravel(), len(shape.points)
    edges = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count)).tocsr()
    return ((edges + edges.T) > 0).astype(float)


def _is_closed(shape: Shape) -> bool:
    if shape.cells.shape[1] == 2:
        return bool((np.bincount(shape.cells.ravel()) % 2 == 0).all())
    return bool(_edges(shape).nnz == shape.cells.size)


def _require_one_orientation(data: Dataset) -> None:
    signs = np.sign(np.nan_to_num([shape.volume for shape in data.shapes]))
    for visit in np.flatnonzero(signs == (-1 if signs.sum() >= 0 else 1)):
        if _is_closed(data.shapes[visit]):
            raise InputError(
                "the shape is wound the other way round than most, and currents depend on that",
                "Reverse its cells, or use the metric `varifold`",
                file=data.files[visit] or None,
                subject=data.subjects[data.owners[visit]],
            )


def _most_typical(shapes: list[Shape], metric: str, width: float) -> Shape:
    """The shape nearest to the mean, among those with the commonest number of parts and the fewest handles."""
    parts, handles = np.zeros((2, len(shapes)), int)
    for index, shape in enumerate(shapes):
        edges = _edges(shape)
        parts[index] = connected_components(edges, return_labels=False)
        if shape.cells.shape[1] == 3:
            handles[index] = 2 * parts[index] - (len(shape.points) - edges.nnz // 2 + len(shape.cells))
    space = FeatureSpace.around(shapes, metric, width)
    mean = sum(space.embed(shape.points[None], shape.cells) for shape in shapes) / len(shapes)
    distances = [np.square(space.embed(shape.points[None], shape.cells) - mean).sum() for shape in shapes]
    return shapes[np.lexsort([np.array(distances), handles, parts != np.bincount(parts).argmax()])[0]]


def smoothed(shape: Shape, passes: int = 10) -> Shape:
    """Taubin's smoothing, which removes one subject's small bumps without shrinking the shape."""
    edges, points = _edges(shape), shape.points
    degrees = edges.sum(1)[:, None]
    for factor in (0.5, -0.53) * passes:
        points = points + factor * (degrees > 1) * (edges @ points / np.maximum(degrees, 1) - points)
    return shape.moved_to(points)


def template_basis(observations: Observations) -> Array:
    """Displacements (n, b) whose coefficients are standard normal under the template's prior.

    Few landmarks move freely. Other templates move by a Gaussian process as smooth as the metric, which keeps a mesh
    regular although the metric does not see its points slide.
    """
    points, width = observations.template.points, observations.width
    if observations.metric == "landmark" and len(points) <= _BASIS_SIZE:
        return width * np.eye(len(points))
    scale = width / 2 if observations.metric == "landmark" else observations.metric_width
    basis, left = np.empty((len(points), 0)), np.ones(len(points))
    while basis.shape[1] < _BASIS_SIZE and left.max() > 0.05:  # pivoted Cholesky factor of the kernel matrix
        pivot = left.argmax()
        column = (gaussian(points, points[[pivot]], scale)[:, 0] - basis @ basis[pivot]) / np.sqrt(left[pivot])
        basis, left = np.column_stack([basis, column]), left - column**2
    return 0.15 * scale * basis


def folded_share(shape: Shape) -> float:
    """The share of the surface (or length) that faces against its neighbourhood."""
    if len(shape.cells) == 0:
        return 0.0
    edges = shape.points[shape.cells[:, 1:]] - shape.points[shape.cells[:, :1]]
    if shape.cells.shape[1] > shape.dimension:
        return 0.0
    vectors = edges[:, 0] if shape.cells.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1])
    at_points = np.zeros_like(shape.points)
    np.add.at(at_points, shape.cells, vectors[:, None])
    sizes = np.linalg.norm(vectors, axis=1)
    return float(sizes[(vectors * at_points[shape.cells].sum(1)).sum(1) < 0].sum() / sizes.sum())
