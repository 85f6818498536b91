"""Shapes as a few smooth numbers that need no registration."""

from itertools import pairwise

import numpy as np
from scipy.special import erf

from longshape.core.shapes import Array, Shape
from longshape.geometry.control_points import gaussian, place_control_points
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.preprocess.topology import cell_normals

_BUMP = 1.5  # the features' width, in deformation widths


def _sizes(shape: Shape) -> Array:
    """Each cell's area or length, up to a factor."""
    if shape.cells.shape[1] == shape.dimension:
        return np.linalg.norm(cell_normals(shape), axis=1)
    return np.linalg.norm(np.subtract(*shape.points[shape.cells[:, :2].T]), axis=1)


def _pose(shapes: list[Shape]) -> tuple[Array, Array]:
    """The centre (d,) of the shapes' cells, and the symmetric root (d, d) of their covariance."""
    places = np.concatenate([shape.points[shape.cells].mean(1) for shape in shapes])
    sizes = np.concatenate([_sizes(shape) for shape in shapes])
    variances, axes = np.linalg.eigh(np.cov(places.T, aweights=sizes))
    return np.average(places, 0, sizes), axes * np.sqrt(variances + 1e-3 * variances.max()) @ axes.T


def smooth_features(data: Dataset, model: Model, aligned: bool = True) -> Array:
    """For each visit (v, f), how much of its shape lies under Gaussians about the template; or its landmarks.

    That is volume for a closed shape, and else area or length. If `aligned`, one affine map for each subject first
    brings its shapes onto the template, so that the same change gives about the same numbers in any anatomy.
    """
    if model.metric == "landmark":
        return np.array([shape.points.ravel() for shape in data.shapes])
    template = model.template
    width = model.deformation_width
    centres = place_control_points(template.points, width)
    middle, spread = _pose([template])
    sided = template.cells.shape[1] == template.dimension
    closed = sided and np.abs(cell_normals(template).sum(0)).max() < 1e-6 * _sizes(template).sum()
    rows = []
    for first, last in pairwise(data.bounds):
        own_middle, own_spread = _pose(data.shapes[first:last]) if aligned else (middle, spread)
        for own in data.shapes[first:last]:
            shape = Shape(middle + (own.points - own_middle) @ np.linalg.solve(own_spread, spread), own.cells)
            places = shape.points[shape.cells].mean(1)
            if closed:  # by the divergence theorem, along the first axis
                along = erf((places[:, :1] - centres[:, 0]) / (_BUMP * width))
                across = gaussian(places[:, 1:], centres[:, 1:], _BUMP * width)
                rows.append(np.sign(shape.volume) * cell_normals(shape)[:, 0] @ (along * across))
            else:
                rows.append(_sizes(shape) @ gaussian(places, centres, _BUMP * width))
    return np.array(rows)
