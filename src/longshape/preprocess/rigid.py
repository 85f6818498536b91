"""Rigid alignment: of surfaces and outlines without correspondence, and of corresponding points (Procrustes).

Without correspondence, the fit minimizes the area-weighted squared gap between the two surfaces along their normals
(iterated closest points, in both directions). On a closed surface an even loss of tissue is orthogonal to every rigid
motion in that measure, so atrophy moves the fit far less than it moves the centroid or the principal axes.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.preprocess import topology

FINE, COARSE = 1500, 200  # cells used for the fit, and for comparing starts
NORMAL_WEIGHT = 0.15  # radii; keeps the two faces of a thin sheet from matching each other
SETTLED = 1e-3  # radii; a step this short ends a fit
OTHER_START = 0.8  # a start other than the given pose must cut the distance to this share


@dataclass(frozen=True, eq=False)
class Surface:
    """Cell centres (m, d), unit normals (m, d; zero for curves in 3D) and weights (m,) that sum to 1."""

    points: Array
    normals: Array
    weights: Array
    spacing: float

    @classmethod
    @lru_cache(maxsize=32)  # a visit is measured several times, and the reference all the time
    def of(cls, shape: Shape, size: int = FINE) -> Self:
        corners = shape.points.take(shape.cells.T, 0)
        if topology.bounds_region(shape):
            normals = topology.cell_normals(shape)
            areas = np.linalg.norm(normals, axis=1)
        else:
            normals, areas = np.zeros_like(corners[0]), np.linalg.norm(corners[1] - corners[0], axis=1)
        chosen, weights = np.arange(len(areas)), areas
        if len(areas) > size:
            stops = (np.arange(size) + 0.5) / size * areas.sum()
            chosen, counts = np.unique(np.searchsorted(areas.cumsum(), stops), return_counts=True)
            weights = counts.astype(float)
        unit = normals[chosen] / np.maximum(areas[chosen, None], 1e-30)
        spacing = (areas.sum() / len(chosen)) ** (1 / (len(corners) - 1))
        return cls(corners.mean(0).take(chosen, 0), unit, weights / weights.sum(), spacing)

    @cached_property
    def centre(self) -> Array:
        return self.weights @ self.points

    @cached_property
    def radius(self) -> float:
        return float(np.sqrt(self.weights @ ((self.points - self.centre) ** 2).sum(1)))

    @cached_property
    def axes(self) -> Array:
        """Principal directions as columns, the longest last."""
        offsets = self.points - self.centre
        return np.linalg.eigh(offsets.T * self.weights @ offsets)[1]

    def after(self, motion: Array) -> Self:
        normals = self.normals @ motion[:-1, :-1].T
        return type(self)(topology.moved(self.points, motion), normals, self.weights, self.spacing)


def centre_and_radius(shape: Shape) -> tuple[Array, float]:
    """The centre of a shape's surface (or landmarks), and the root mean square distance from it."""
    if len(shape.cells):
        surface = Surface.of(shape, max(len(shape.cells), FINE))
        return surface.centre, surface.radius
    return shape.points.mean(0), float(np.sqrt(shape.points.var(0).sum()))


def motion(linear: Array, source: Array, target: Array) -> Array:
    """The homogeneous matrix that applies `linear` about the point `source` and takes it to `target`."""
    matrix = np.eye(len(linear) + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = linear, target - linear @ source
    return matrix


def nearest_rotation(linear: Array) -> Array:
    left, _, right = np.linalg.svd(linear)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def degrees(matrix: Array) -> float:
    """The angle by which a homogeneous matrix turns."""
    rotation = nearest_rotation(matrix[:-1, :-1])
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation) - len(rotation) + 2) / 2, -1, 1))))


def kind(shape: Shape, corresponding: bool) -> str:
    """Words for what a shape is; shapes can be aligned if theirs are the same."""
    name = "landmarks" if len(shape.cells) == 0 else {2: "curves", 3: "triangles"}[shape.cells.shape[1]]
    count = f" on {len(shape.points)} points" if corresponding or len(shape.cells) == 0 else ""
    return f"{shape.dimension}D {name}{count}"


def check_comparable(shape: Shape, reference: Shape, corresponding: bool) -> None:
    ours, theirs = kind(shape, corresponding), kind(reference, corresponding)
    if ours != theirs:
        raise InputError(f"the shape is {ours}, and the reference {theirs}", "Give shapes of one kind")


def fit(
    moving: Shape,
    fixed: Shape,
    corresponding: bool = False,
    rotation: Array | None = None,
    search: bool = False,
    size: int = FINE,
) -> Array:
    """The rigid motion (d + 1, d + 1) that lays `moving` on `fixed`.

    The fit starts with the centres together, after `rotation` (d, d). With `search` it also starts from each way of
    matching the principal axes. Landmarks and `corresponding` points need no start. At most `size` cells of
    each shape take part.
    """
    if corresponding or len(moving.cells) == 0:
        source, target = moving.points.mean(0), fixed.points.mean(0)
        return motion(nearest_rotation((fixed.points - target).T @ (moving.points - source)), source, target)
    fine, goal = Surface.of(moving, size), Surface.of(fixed, size)
    start = motion(np.eye(moving.dimension) if rotation is None else rotation, fine.centre, goal.centre)
    if search:
        starts = [start, *_axes_matched(fine, goal)]
        coarse = Surface.of(moving, COARSE), Surface.of(fixed, COARSE)
        ends = [_descend(*coarse, start, 12) for start in starts]
        gaps = np.array([_distance(fine.after(end), goal) for end in ends])
        start = ends[0 if gaps.min() > OTHER_START * gaps[0] else gaps.argmin()]
    return _descend(fine, goal, start, 40)


def _axes_matched(moving: Surface, fixed: Surface) -> list[Array]:
    """Each rigid motion that lays the centre and the principal axes of `moving` on those of `fixed`."""
    signs = itertools.product((1, -1), repeat=moving.points.shape[1])
    turns = [fixed.axes * sign @ moving.axes.T for sign in signs]
    return [motion(turn, moving.centre, fixed.centre) for turn in turns if np.linalg.det(turn) > 0]


def least_distance(moving: Shape, fixed: Shape, corresponding: bool = False) -> float:
    """About the least `distance` that a rigid motion can reach, for a fifth of the work of `fit` with `search`."""
    if corresponding or len(moving.cells) == 0:
        return distance(topology.transformed(moving, fit(moving, fixed, True)), fixed, True)
    fine, goal = Surface.of(moving, FINE), Surface.of(fixed, FINE)
    coarse, target = Surface.of(moving, COARSE), Surface.of(fixed, COARSE)
    starts = [motion(np.eye(moving.dimension), fine.centre, goal.centre), *_axes_matched(fine, goal)]
    ends = [_descend(coarse, target, start, 3) for start in starts]
    best = min(ends, key=lambda end: _distance(coarse.after(end), target))
    return _distance(fine.after(_descend(fine, goal, _descend(coarse, target, best, 6), 1)), goal)


def distance(shape: Shape, other: Shape, corresponding: bool = False) -> float:
    """The root mean square distance between two shapes as they lie."""
    if corresponding or len(shape.cells) == 0:
        return float(np.sqrt(((shape.points - other.points) ** 2).sum(1).mean()))
    return _distance(Surface.of(shape, FINE), Surface.of(other, FINE))


def _nearest(queries: Array, targets: Array) -> Indices:
    """For each row of `queries`, the row of `targets` with the largest product. At these sizes a tree is no quicker."""
    blocks = range(0, len(queries), 128)
    return np.concatenate([(queries[row : row + 128] @ targets.T).argmax(1) for row in blocks])


def _features(surface: Surface, fixed: Surface, side: int) -> Array:
    """Rows (m, 2 d + 2) whose products with those of the other `side` (0 or 1) are −½ the squared distances."""
    dimension = surface.points.shape[1]
    rows = np.ones((2 * dimension + 2, len(surface.points)), dtype=np.float32)
    rows[:dimension] = (surface.points.T - fixed.centre[:, None]) / fixed.radius
    rows[dimension:-2] = NORMAL_WEIGHT * surface.normals.T
    rows[side - 2] = -(rows[:-2] ** 2).sum(0) / 2
    return rows.T


def _pairs(moving: Surface, fixed: Surface) -> tuple[Array, Array, Array, Array]:
    """Closest pairs both ways: the moving points, their offsets to the fixed ones, mean normals, and weights."""
    ours, theirs = _features(moving, fixed, 0), _features(fixed, fixed, 1)
    i = np.concatenate([np.arange(len(ours)), _nearest(theirs, ours)])
    j = np.concatenate([_nearest(ours, theirs), np.arange(len(theirs))])
    points = moving.points.take(i, 0)
    offsets = fixed.points.take(j, 0) - points
    normals = (moving.normals.take(i, 0) + fixed.normals.take(j, 0)) / 2
    if not normals.any():  # curves in space
        normals = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-30)
    return points, offsets, normals, np.concatenate([moving.weights, fixed.weights]) / 2


def _distance(moving: Surface, fixed: Surface) -> float:
    _, offsets, normals, weights = _pairs(moving, fixed)
    across = (offsets * normals).sum(1) ** 2
    along = np.sqrt(np.maximum((offsets**2).sum(1) - across, 0))
    return float(np.sqrt(weights @ (across + np.maximum(along - max(moving.spacing, fixed.spacing), 0) ** 2)))


def _descend(moving: Surface, fixed: Surface, matrix: Array, iterations: int) -> Array:
    """Damped Gauss-Newton steps on the gaps along the normals; gaps far above the usual count less."""
    centre, radius, dimension = fixed.centre, fixed.radius, fixed.points.shape[1]
    axes = tuple(np.array(list(itertools.combinations(range(dimension), 2))).T)
    for iteration in range(iterations):
        points, offsets, normals, weights = _pairs(moving.after(matrix), fixed)
        gaps, arms = np.einsum("ij,ij->i", offsets, normals), (points - centre) / radius
        weights = weights / (1 + (gaps / (4 * weights @ np.abs(gaps) + 1e-9 * radius)) ** 2)
        torques = normals[:, axes[0]] * arms[:, axes[1]] - normals[:, axes[1]] * arms[:, axes[0]]
        jacobian = np.hstack([normals, torques])
        normal_matrix = jacobian.T * weights @ jacobian + 1e-3 * np.eye(jacobian.shape[1])
        step = np.linalg.solve(normal_matrix, jacobian.T @ (weights * gaps))
        step *= 0.8 ** max(0, iteration - 20)  # ends cycles between two sets of pairs
        spin = np.zeros((dimension, dimension))
        spin[axes] = step[dimension:] / radius
        matrix = motion(nearest_rotation(np.eye(dimension) + spin - spin.T), centre, centre + step[:dimension]) @ matrix
        if np.linalg.norm(step) < SETTLED * radius:
            break
    return matrix
