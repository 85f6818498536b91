"""Image files: 2D or 3D arrays with a voxel-to-RAS affine."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.atomic import atomic_file
from longshape.io.volumes import nifti_affine, read_volume

IMAGE_SUFFIXES = (".nii", ".nii.gz", ".mgz", ".mgh", ".img", ".hdr")
PREPROCESS_REMEDY = "Put the images on one grid with `longshape hgm --preprocess`, or `hgm.preprocess` in the config"


@dataclass(frozen=True, eq=False)
class Image:
    """`values` has two or three axes. `affine` (4, 4) maps voxels to RAS in mm; a 2D image's third index is 0."""

    values: Array
    affine: Array

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(np.linalg.norm(self.affine[:3, : self.values.ndim], axis=0).tolist())

    @property
    def directions(self) -> Array:
        """Unit vectors (3, d) of the array's axes in RAS."""
        return self.affine[:3, : self.values.ndim] / self.spacing


def read_image(path: str | PathLike[str], subject: str | None = None) -> Image:
    """Read a scalar image as float32; a volume one voxel thick becomes 2D."""

    def refusal(problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=path, subject=subject)

    try:
        values, affine = _load(path)
    except InputError as error:
        raise refusal(error.problem, error.remedy) from error
    except (OSError, EOFError, ValueError, TypeError, zlib.error, nibabel.filebasedimages.ImageFileError) as error:
        raise refusal(f"cannot read the image ({error})", "Give a whole NIfTI or MGZ file") from error
    shape = (*values.shape, 1, 1)[:3]
    long_axes = [axis for axis in range(3) if shape[axis] > 1]
    if values.size != np.prod(shape) or len(long_axes) < 2 or min(shape[axis] for axis in long_axes) < 4:
        raise refusal(f"the image has shape {values.shape}", "Give one 2D or 3D scan, at least 4 voxels wide")
    if count := int((~np.isfinite(values)).sum()):
        raise refusal(f"{count} voxels are NaN or infinite", "Replace them, for example with the background value")
    if values.min() == values.max():
        raise refusal(f"every voxel is {values.min():g}", "Replace the scan, or remove its row")
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, long_axes]) < len(long_axes):
        raise refusal("the affine is singular", "Repair the header")
    order = [*long_axes, *(axis for axis in range(3) if axis not in long_axes), 3]
    return Image(np.ascontiguousarray(values.reshape([shape[axis] for axis in long_axes])), affine[:, order])


def _load(path: str | PathLike[str]) -> tuple[Array, Array]:
    """MGH volumes go through our own reader, since nibabel refuses some of FreeSurfer 8's."""
    if str(path).lower().endswith((".mgz", ".mgh")) and (volume := read_volume(path)).data.ndim == 3:
        return volume.data.astype(np.float32), np.array(volume.affine, dtype=float)
    loaded: Any = nibabel.load(path)
    return np.asarray(loaded.dataobj, dtype=np.float32), nifti_affine(Path(path), loaded)


def read_on_one_grid(paths: Sequence[str | PathLike[str]], subject: str | None = None) -> list[Image]:
    images = [read_image(path, subject) for path in paths]
    for path, image in zip(paths, images, strict=True):
        require_same_grid(image, images[0], path, paths[0], subject)
    directions = images[0].directions
    if not np.allclose(directions.T @ directions, np.eye(directions.shape[1]), atol=1e-3):
        raise InputError("the voxel axes are sheared", PREPROCESS_REMEDY, file=paths[0], subject=subject)
    return images


def require_same_grid(
    image: Image, other: Image, path: str | PathLike[str], other_name: str | PathLike[str], subject: str | None
) -> None:
    if image.values.shape != other.values.shape:
        difference = f"{image.values.shape} voxels against {other.values.shape}"
    else:
        used = [*range(image.values.ndim), 3]
        gap = np.abs(image.affine - other.affine)[:3, used] @ [*image.values.shape, 1]
        if gap.max() < 0.01 * min(image.spacing):
            return
        difference = f"their affines place voxels up to {gap.max():.3g} mm apart"
    problem = f"the grid differs from that of {other_name}: {difference}"
    raise InputError(problem, PREPROCESS_REMEDY, file=path, subject=subject)


def write_image(path: str | PathLike[str], image: Image) -> None:
    _write(path, _volume(image.values), image.affine)


def write_series(path: str | PathLike[str], frames: Sequence[Array], affine: Array) -> None:
    """Write images of one grid along the fourth axis."""
    _write(path, np.stack([_volume(frame) for frame in frames], -1), affine)


def write_vectors(path: str | PathLike[str], field: Array, like: Image) -> None:
    """Write a field (d, *shape) whose components follow `like`'s axes as NIfTI vectors (x, y, z, 1, 3) in RAS."""
    world = np.tensordot(like.directions, field, 1)
    _write(path, np.stack([_volume(component) for component in world], -1)[..., None, :], like.affine, "vector")


def _volume(values: Array) -> Array:
    return values if values.ndim == 3 else values[..., None]


def _write(path: str | PathLike[str], values: Array, affine: Array, intent: str = "none") -> None:
    affine = affine.copy()
    if not affine[:3, 2].any():
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / np.linalg.norm(normal)
    image = nibabel.Nifti1Image(np.asarray(values, dtype=np.float32), affine)
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm")
    image.header.set_intent(intent)
    with atomic_file(path) as scratch:
        nibabel.save(image, scratch)
