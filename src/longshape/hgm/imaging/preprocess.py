"""From scans to images on one grid: normalized, aligned within and between subjects, and interpolated once."""

import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage
from skimage.filters import threshold_otsu

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.hgm.imaging.alignment import register
from longshape.hgm.settings import PLANES, Preparation
from longshape.hgm.study import reference_visit, scan_name, stored_transform
from longshape.io.images import Image, read_image, write_image
from longshape.io.tables import write_table
from longshape.io.transforms import read_transform

SPACING_3D = 2.0  # mm
MARGIN = 0.08  # of the reference's extent, on each side
BIAS_WIDTH = 15.0  # mm
TISSUE = 0.3  # normalized intensity
LEAST_CORRELATION = 0.5
MOST_VOXELS = 512**3


def normalize(image: Image) -> Image:
    """Scale intensities so that the image's border is 0 and bright tissue (white matter, in T1) is 1."""
    values = image.values
    border = [values.take([0, -1], axis).ravel() for axis in range(values.ndim)]
    darker = values[values <= (threshold := threshold_otsu(values.ravel()))]
    background = min(np.median(np.concatenate(border)), np.median(darker))  # a crop may have tissue at its border
    bright = np.percentile(values[values > threshold], 75)
    return Image(((values - background) / (bright - background)).astype(np.float32), image.affine)


def make_reference(visits: pd.DataFrame, preparation: Preparation) -> Image:
    """The image that defines the common space: the given one, or else a scan moved by its transform."""
    if preparation.reference is not None:
        return normalize(read_image(preparation.reference))
    first = reference_visit(visits, preparation)
    image = normalize(read_image(first["path"], first["subject"]))
    stored = stored_transform(first, preparation)
    return image if stored is None else Image(image.values, read_transform(stored) @ image.affine)


def target_grid(reference: Image, preparation: Preparation) -> Image:
    """The reference on the output grid, whose box is the crop, or the reference's tissue with a margin.

    A 3D grid follows the RAS axes. A 2D grid keeps the axes of a 2D reference.
    """
    dimension = reference.values.ndim
    if dimension == 2 and preparation.slice_plane is not None:
        raise InputError("the images are 2D already", "Do not ask for a slice")
    axes = np.eye(3) if dimension == 3 else reference.directions
    spacing = preparation.spacing or max(min(reference.spacing), SPACING_3D * (dimension == 3))
    indices = np.argwhere(reference.values > TISSUE)
    tissue = indices @ reference.affine[:3, :dimension].T + reference.affine[:3, 3]
    if preparation.crop is None:
        low, high = (tissue @ axes).min(0), (tissue @ axes).max(0)
        low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    else:
        corners = np.array(list(itertools.product(*np.reshape(preparation.crop, (3, 2))))) @ axes
        low, high = corners.min(0), corners.max(0)
    centre = tissue.mean(0)
    origin = centre + axes @ (low - centre @ axes)
    kept = list(range(dimension))
    if preparation.slice_plane is not None:
        normal = kept.pop(PLANES.index(preparation.slice_plane))
        origin[normal] = centre[normal] if preparation.slice_position is None else preparation.slice_position
    shape = [math.floor((high - low)[axis] / spacing + 1e-6) + 1 for axis in kept]
    if min(shape) < 8 or math.prod(shape) > MOST_VOXELS:
        raise InputError(f"the output grid would have {shape} voxels", "Change `spacing` or `crop`")
    affine = np.eye(4)
    affine[:3, : len(kept)], affine[:3, 3] = axes[:, kept] * spacing, origin
    if len(kept) == 2:
        affine[:3, 2] = np.cross(*axes[:, kept].T) * spacing
    grid = resample(reference, np.eye(4), Image(np.empty(shape, np.float32), affine))
    if not (grid.values > TISSUE).any():
        span = ", ".join(f"{a:.0f} to {b:.0f}" for a, b in zip(tissue.min(0), tissue.max(0), strict=True))
        raise InputError("the crop or slice holds no tissue", f"The reference's tissue spans {span} mm in x, y and z")
    return grid


def resample(image: Image, matrix: Array, grid: Image) -> Image:
    """`image`, moved by the RAS `matrix`, on `grid`; smoothed by half an output voxel against aliasing and noise."""
    dimension = image.values.ndim
    smooth = ndimage.gaussian_filter(image.values, [0.5 * min(grid.spacing) / step for step in image.spacing])
    to_world = np.linalg.inv(matrix) @ grid.affine
    to_voxels = np.linalg.pinv(image.affine[:3, :dimension])
    offset = to_voxels @ (to_world - image.affine)[:3, 3]
    shape = (*grid.values.shape, 1)[:dimension]
    linear = to_voxels @ to_world[:3, :dimension]
    values = ndimage.affine_transform(smooth, linear, offset, shape, order=1, mode="grid-constant")
    return Image(values.reshape(grid.values.shape), grid.affine)


def match_shading(images: Sequence[Image]) -> list[Image]:
    """Remove the smooth differences in brightness between a subject's visits, judged where all show bright tissue."""
    stack = np.stack([image.values for image in images])
    shared = (stack > 0.7).all(0)
    widths = [BIAS_WIDTH / step for step in images[0].spacing]
    local = np.stack([ndimage.gaussian_filter(values * shared, widths, truncate=3) for values in stack]) + 1e-3
    return [Image(values, images[0].affine) for values in stack * local.mean(0) / local]


def prepare_subject(visits: pd.DataFrame, reference: Image, preparation: Preparation, folder: Path) -> pd.DataFrame:
    """Write a subject's images on the common grid and their `visits.tsv` into `folder`; return that table.

    Scale and shear are taken once for the subject, so that they cannot absorb change between visits.
    """
    subject, paths = visits["subject"].iloc[0], list(visits["path"])
    scans = [read_image(path, subject) for path in paths]
    scaled = [normalize(scan) for scan in scans]
    for path, scan in zip(paths, scans, strict=True):
        if scan.values.ndim != reference.values.ndim:
            problem = f"the image is {scan.values.ndim}D and the reference {reference.values.ndim}D"
            raise InputError(problem, "Give images of one kind", file=path, subject=subject)
    matrices = placements(visits, scaled, reference, preparation)
    grid = target_grid(reference, preparation)
    sources = scaled if preparation.normalize else scans
    images = [resample(source, matrix, grid) for source, matrix in zip(sources, matrices, strict=True)]
    if preparation.normalize and len(images) > 1:
        images = match_shading(images)
    table = pd.DataFrame(
        {
            "subject": subject,
            "age": list(visits["age"]),
            "path": [scan_name(number) for number in range(len(paths))],
            "source": paths,
            "reference_correlation": [_correlation(image, grid) for image in images],
            "first_visit_correlation": [_correlation(image, images[0]) for image in images],
            "to_common": [json.dumps(matrix.tolist()) for matrix in matrices],
        }
    )
    for path, correlation in zip(paths, table["first_visit_correlation"], strict=True):
        if not correlation > LEAST_CORRELATION:
            problem = f"after alignment the image correlates only {correlation:.2f} with the subject's first"
            remedy = "Check that both show this subject and that their headers give the right orientation"
            raise InputError(problem, remedy, file=path, subject=subject)
    for name, image in zip(table["path"], images, strict=True):
        write_image(folder / name, image)
    write_table(folder / "visits.tsv", table)
    return table


def placements(
    visits: pd.DataFrame, scaled: Sequence[Image], reference: Image, preparation: Preparation
) -> list[Array]:
    """The matrices (4, 4) from the scanner RAS of each of a subject's normalized scans to the common space."""
    subject, paths = visits["subject"].iloc[0], list(visits["path"])
    aligned = "shared_space" in visits and all(str(flag).lower() == "true" for flag in visits["shared_space"])
    within = "none" if aligned else preparation.within
    to_first = [np.eye(4), *(_register(scaled[n], scaled[0], within, paths[n], subject) for n in range(1, len(paths)))]
    if stored := stored_transform(visits.iloc[0], preparation):
        to_common = read_transform(stored)
    else:
        to_common = _register(scaled[0], reference, preparation.between, paths[0], subject)
    return [to_common @ move for move in to_first]


def _register(moving: Image, fixed: Image, kind: str, path: str, subject: str) -> Array:
    try:
        return register(moving, fixed, kind)
    except RuntimeError as error:
        problem = f"the alignment failed ({str(error).strip().splitlines()[-1][-150:]})"
        raise InputError(problem, "Check the image and its header", file=path, subject=subject) from error


def _correlation(image: Image, other: Image) -> float:
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.nan_to_num(np.corrcoef(image.values.ravel(), other.values.ravel())[0, 1]))
