"""The frames and units of other programs, as (4, 4) matrices that lead to scanner RAS in mm."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.limits import numeric_text
from longshape.io.volumes import LPS, Volume, read_grid

_HEADER = 1024  # bytes within which a mesh file names its frame


def ras_to_fsl(volume: Volume) -> Array:
    """From scanner RAS to FSL's scaled voxels, whose x runs leftward however the image is stored."""
    scaled = np.diag([*np.linalg.norm(volume.affine[:3, :3], axis=0) / volume.unit, 1])
    if np.linalg.det(volume.affine) > 0:
        scaled[0] = [-scaled[0, 0], 0, 0, (volume.data.shape[0] - 1) * scaled[0, 0]]
    return scaled @ np.linalg.inv(volume.affine)


def mesh_frame(path: Path, content: bytes, image: str | PathLike[str] | None) -> Array | None:
    """The frame that 3D Slicer or FSL named in a mesh's header; None for RAS, and where there is no such name."""
    header = content[:_HEADER].decode("latin-1")
    if "\0" in header[:4] or header.startswith(("\xff\xfe", "\xfe\xff")):
        header += numeric_text(content[:_HEADER])
    if "fslvtkio" in header:
        return np.linalg.inv(ras_to_fsl(_first_image(path, image)))
    lps = "SPACE=LPS" in header
    scale = re.search(r"SPACE=\w+;SCALE=([\d.]*[1-9][\d.]*(?:e[-+]?\d\d?)?)", header)  # of an exported segment
    if not (lps or scale):
        return None
    try:
        return (LPS if lps else np.eye(4)) @ np.diag([1 / float(scale[1]) if scale else 1] * 3 + [1])
    except ValueError:
        raise InputError("the scale in the header is not a number", "Export it again", file=path) from None


def _first_image(path: Path, image: str | PathLike[str] | None) -> Volume:
    """The image that a mesh of FSL FIRST belongs to. The labels that FIRST wrote beside it have the same grid."""
    if not image:
        start = f"{path.name.rpartition('-')[0]}_all_"
        beside = path.parent.glob("*_firstseg.nii*")
        image = min((file for file in beside if file.name.startswith(start)), default=None)
    if not image:
        problem = "this mesh of FSL FIRST is in the scaled voxels of its image, which mirror it"
        remedy = "Name that image in the cohort's `image` column or in `cohort.patterns.image`"
        raise InputError(problem, f"{remedy}, or keep FIRST's firstseg.nii.gz beside the mesh", file=path)
    grid = read_grid(image)
    if grid.data.ndim != 3:
        raise InputError("a mesh of FSL FIRST needs its 3D image, not a slice", "Correct the `image`", file=image)
    return grid
