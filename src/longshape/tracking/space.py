"""A subject's own space: a grid that is tied to the structure, and to none of the visits' voxels.

Its origin is the centre of all visits' labels and its axes are their principal axes, the longest first. So every image
is interpolated, once, at places that lie obliquely to its voxels.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from longshape.core.shapes import Array
from longshape.preprocess import rigid
from longshape.preprocess.meshing import mesh_labels
from longshape.preprocess.topology import moved
from longshape.tracking.boxes import Box, Interpolator, voxel_sizes

MOST_INSIDE = 60_000  # samples in a structure; a larger one is sampled more coarsely than its voxels
SURROUNDINGS = 10  # samples about the structure that take part in the rigid alignment
COARSE = 2  # samples to a step of the grid on which they do
RIGID_STEPS, SETTLED = 30, 0.02  # the most steps, and the movement in samples that ends them


def find_poses(boxes: Sequence[Box]) -> tuple[list[Array], float]:
    """Each visit's matrix (d + 1, d + 1) from the subject's grid to its scanner RAS, and the grid's spacing in mm."""
    dimension = boxes[0].mask.data.ndim
    voxel = np.median([voxel_sizes(box.image).prod() for box in boxes])
    spacing = float(max(voxel, np.median([box.label_volume for box in boxes]) / MOST_INSIDE) ** (1 / dimension))
    poses = _on_principal_axes(boxes, _from_labels(boxes), spacing)
    return _on_principal_axes(boxes, _from_images(boxes, poses, spacing), spacing), spacing


def grid_about(boxes: Sequence[Box], poses: Sequence[Array], margin: int, step: int) -> tuple[Array, tuple[int, ...]]:
    """The first corner (d,) and the number of cells of `step` samples that hold the labels, with a margin."""
    ends = np.array([(own.min(0), own.max(0)) for own in _labelled_points(boxes, poses)])
    low, high = (
        np.floor((np.median(ends[:, 0], 0) - margin) / step),
        np.ceil((np.median(ends[:, 1], 0) + margin) / step),
    )
    return low * step, tuple((high - low).astype(int).tolist())


def rigid_fields(points: Array) -> Array:
    """The displacements (modes, n, d) of `points` (n, d) by each small translation, then by each small rotation."""
    dimension = points.shape[1]
    planes = list(itertools.combinations(range(dimension), 2))
    fields = np.zeros((dimension + len(planes), *points.shape))
    fields[:dimension] = np.eye(dimension)[:, None]
    for field, (a, b) in zip(fields[dimension:], planes, strict=True):
        field[:, a], field[:, b] = points[:, b], -points[:, a]
    return fields


def _labelled_points(boxes: Sequence[Box], poses: Sequence[Array]) -> list[Array]:
    return [moved(box.points, np.linalg.inv(pose)) for box, pose in zip(boxes, poses, strict=True)]


def _on_principal_axes(boxes: Sequence[Box], poses: Sequence[Array], spacing: float) -> list[Array]:
    points = np.vstack(_labelled_points(boxes, poses))
    axes = np.linalg.eigh(np.cov(points.T))[1][:, ::-1]
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    scale = spacing / np.linalg.norm(poses[0][:-1, 0])
    return [pose @ rigid.motion(scale * axes, np.zeros(len(axes)), points.mean(0)) for pose in poses]


def _from_labels(boxes: Sequence[Box]) -> list[Array]:
    """A start: the rigid motions from the visit of median volume to each."""
    same = np.eye(boxes[0].mask.data.ndim + 1)
    if all(box.to_standard is None for box in boxes):
        return [same] * len(boxes)
    middle = np.argsort([box.label_volume for box in boxes])[len(boxes) // 2]
    shapes = [mesh_labels(box.mask, [1], 2 * rigid.COARSE).shape for box in boxes]
    standard = [same if box.to_standard is None else box.to_standard for box in boxes]
    turns = [rigid.nearest_rotation(np.linalg.solve(own, standard[middle])[:-1, :-1]) for own in standard]
    return [
        rigid.fit(shapes[middle], shape, rotation=turn, search=True) for shape, turn in zip(shapes, turns, strict=True)
    ]


def _from_images(boxes: Sequence[Box], poses: Sequence[Array], spacing: float) -> list[Array]:
    """Gauss-Newton steps that move each smoothed image rigidly toward the mean of all."""
    corner, shape = grid_about(boxes, poses, SURROUNDINGS, COARSE)
    points = corner + COARSE * (np.indices(shape).reshape(len(shape), -1).T + 0.5)
    labelled = np.zeros(shape, bool)
    cells = (np.vstack(_labelled_points(boxes, poses)) - corner) // COARSE
    labelled[tuple(np.clip(cells, 0, np.subtract(shape, 1)).astype(int).T)] = True
    used = ndimage.distance_transform_edt(~labelled).ravel() * COARSE <= SURROUNDINGS
    images = [Interpolator(box.image, 0.75 * COARSE * spacing) for box in boxes]
    used &= np.mean([image.covers(points, pose) for image, pose in zip(images, poses, strict=True)], 0) > 0.5
    fields, dimension, poses = rigid_fields(points[used]), len(shape), list(poses)
    for _ in range(RIGID_STEPS):
        values = np.array([image(points, pose) for image, pose in zip(images, poses, strict=True)])
        values = (values - values[:, used].mean(1, keepdims=True)) / (values[:, used].std(1, keepdims=True) + 1e-12)
        mean = values.mean(0)
        slopes = np.stack(np.gradient(mean.reshape(shape), COARSE), -1).reshape(-1, dimension)[used]
        shading = np.vstack([np.ones(used.sum()), points[used].T])
        design = np.vstack([np.einsum("mnd,nd->mn", fields, slopes), shading, shading * mean[used]])
        steps = np.linalg.lstsq(design @ design.T, design @ (mean - values)[:, used].T)[0][: len(fields)].T
        spins = np.tensordot(steps[:, dimension:], rigid_fields(np.eye(dimension))[dimension:], 1)
        for number, (step, spin) in enumerate(zip(steps, spins, strict=True)):
            turn = rigid.nearest_rotation(np.eye(dimension) + spin.T)
            poses[number] = poses[number] @ rigid.motion(turn, np.zeros(dimension), step[:dimension])
        if np.abs(np.tensordot(steps, fields, 1)).max() < SETTLED:
            break
    return poses
