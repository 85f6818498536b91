"""Slices of a subject's aligned images, in which motion or a failed alignment can be seen."""

from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from longshape.core.shapes import Array
from longshape.preprocess.pictures import HEIGHT, MISSING, WIDTH
from longshape.tracking.boxes import Box, Interpolator
from longshape.tracking.space import grid_about

CAPTION = 14  # pixels


def slices(visits: Sequence[str], boxes: Mapping[str, Box], poses: Sequence[Array]) -> Image.Image:
    """A column a visit: two slices along the structure with its label's outline, then both less the median image.

    `poses` are those of `boxes`. A visit without a box is left pale.
    """
    picture = Image.new("L", (WIDTH * len(visits), CAPTION + 4 * HEIGHT), MISSING)
    tiles = _tiles(list(boxes.values()), poses) if boxes else []
    for name, tile in zip(boxes, tiles, strict=True):
        picture.paste(Image.fromarray(tile.clip(0, 255).astype(np.uint8)), (WIDTH * visits.index(name), CAPTION))
    for number, name in enumerate(visits):
        ImageDraw.Draw(picture).text((WIDTH * number + 2, 1), name[-20:], fill=0)
    return picture


def _tiles(boxes: Sequence[Box], poses: Sequence[Array]) -> list[Array]:
    corner, shape = grid_about(boxes, poses, 6, 1)
    step = max(shape[0] / WIDTH, shape[1] / HEIGHT)
    down, along = step * (np.indices((HEIGHT, WIDTH)) - np.array([HEIGHT, WIDTH])[:, None, None] / 2)
    points: Array = np.zeros((2, HEIGHT, WIDTH, len(shape)))
    points[..., 0], points[0, ..., 1], points[1, ..., -1] = along + corner[0] + shape[0] / 2, down, down
    points, images, outlines = points.reshape(-1, len(shape)), [], []
    for box, pose in zip(boxes, poses, strict=True):
        values = Interpolator(box.image)(points, pose).reshape(-1, WIDTH)
        images.append((values - values.mean()) / (values.std() + 1e-12))
        inside = Interpolator(box.mask)(points, pose).reshape(-1, WIDTH) > 0.5
        outlines.append(inside & ~ndimage.binary_erosion(inside))
    return [
        np.vstack([np.where(outline, 255, 135 + 45 * image), 128 + 90 * (image - np.median(images, 0))])
        for image, outline in zip(images, outlines, strict=True)
    ]
