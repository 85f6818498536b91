"""The part of a visit's image and labels that lies about one structure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.volumes import Volume
from longshape.preprocess.meshing import find_voxels
from longshape.preprocess.topology import moved

MARGIN = 16  # voxels kept about the structure


@dataclass(frozen=True, eq=False)
class Box:
    """A visit's `image` and the structure's `mask`, each with its own affine to the visit's scanner RAS.

    `to_standard` (d + 1, d + 1) leads from there to a frame in which the subject's visits roughly agree. It is None
    for visits that share one frame already.
    """

    image: Volume
    mask: Volume
    to_standard: Array | None = None

    @property
    def points(self) -> Array:
        """The centres (n, d) of the labelled voxels, in mm."""
        return moved(np.argwhere(self.mask.data), self.mask.affine)

    @property
    def label_volume(self) -> float:
        return mask_volume(self.mask)


def mask_volume(mask: Volume) -> float:
    return float(np.count_nonzero(mask.data) * abs(np.linalg.det(mask.affine)))


def voxel_sizes(volume: Volume) -> Array:
    return np.linalg.norm(volume.affine[:-1, :-1], axis=0)


def cut_mask(labels: Volume, wanted: Sequence[int]) -> Volume:
    """The voxels that have one of the labels `wanted`, as 1 within a rim of 0."""
    voxels = find_voxels(labels, wanted)
    if len(voxels) == 0:
        raise InputError("no voxel has the structure's label", "Check the segmentation")
    corner = voxels.min(0) - 1
    mask = np.zeros(voxels.max(0) - corner + 2, np.float32)
    mask[tuple((voxels - corner).T)] = 1
    return Volume(mask, _from_corner(labels.affine, corner))


def cut_image(image: Volume, mask: Volume) -> Volume:
    """A copy of the image's voxels about `mask`."""
    if image.data.ndim != mask.data.ndim:
        raise InputError(f"the image is {image.data.ndim}D and the labels {mask.data.ndim}D", "Give a matching image")
    voxels = moved(np.argwhere(mask.data), np.linalg.solve(image.affine, mask.affine)).round().astype(int)
    if ((voxels < 0) | (voxels >= image.data.shape)).any(1).mean() > 0.1:
        raise InputError("the structure lies outside the image", "Give the image that the labels were made from")
    margin = np.ceil(MARGIN * voxel_sizes(image).prod() ** (1 / image.data.ndim) / voxel_sizes(image)).astype(int)
    corner = np.maximum(voxels.min(0) - margin, 0)
    data = np.array(image.data[tuple(map(slice, corner, voxels.max(0) + margin + 1))], np.float32, order="C")
    data[~np.isfinite(data)] = 0
    if np.ptp(data) == 0:
        raise InputError("the image is blank about the structure", "Give the image that the labels were made from")
    return Volume(data, _from_corner(image.affine, corner))


def _from_corner(affine: Array, corner: Array) -> Array:
    shifted = affine.copy()
    shifted[:-1, -1] += affine[:-1, :-1] @ corner
    return shifted


class Interpolator:
    """A volume's values between its voxels, by a spline of this `order`, after a Gaussian of `width` mm."""

    def __init__(self, volume: Volume, width: float = 0, order: int = 1) -> None:
        self.order, self.to_voxels = order, np.linalg.inv(volume.affine)
        self.data = ndimage.gaussian_filter(volume.data, width / voxel_sizes(volume), mode="nearest")
        if order > 1:
            self.data = ndimage.spline_filter(self.data, order, np.float32)

    def __call__(self, points: Array, pose: Array) -> Array:
        """The values (n,) at `points` (n, d), which `pose` takes to scanner RAS."""
        voxels = np.clip(moved(points, self.to_voxels @ pose), 0, np.subtract(self.data.shape, 1))
        return ndimage.map_coordinates(self.data, voxels.T, float, self.order, "mirror", prefilter=False)

    def covers(self, points: Array, pose: Array) -> Array:
        """Which points (n,) lie a voxel or more within the volume."""
        voxels = moved(points, self.to_voxels @ pose)
        return ((voxels >= 1) & (voxels <= np.subtract(self.data.shape, 2))).all(1)
