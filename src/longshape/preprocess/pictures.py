"""Small pictures of shapes, quick enough to draw every visit of a large cohort."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from longshape.core.shapes import Array, Indices, Shape
from longshape.preprocess import topology

WIDTH, HEIGHT = 132, 72  # pixels of one view
WHITE, SHADOW, MISSING = 255, 232, 245


class Camera:
    """Two fixed views, across the two shorter axes of the reference shape (one view in 2D), at one scale."""

    def __init__(self, reference: Shape) -> None:
        self.centre = (reference.points.min(0) + reference.points.max(0)) / 2
        offsets = reference.points - reference.points.mean(0)
        if reference.dimension == 2:
            self.frames = [np.eye(2)]
        else:
            _, middle, long = np.linalg.eigh(offsets.T @ offsets)[1].T
            short = np.cross(long, middle)
            self.frames = [np.array([long, middle, short]), np.array([long, short, -middle])]
        self.size = WIDTH, HEIGHT * 2 // len(self.frames)
        reach = np.max([np.abs((reference.points - self.centre) @ frame[:2].T).max(0) for frame in self.frames], axis=0)
        self.zoom = (np.array(self.size) / (2.6 * np.maximum(reach, 1e-9 * reach.max()))).min()
        self.backdrop = Image.new("L", (WIDTH, 2 * HEIGHT), WHITE)
        self._draw(self.backdrop, reference, SHADOW)

    def picture(self, shape: Shape | None) -> Image.Image:
        """The shaded shape, in front of the reference's pale silhouette."""
        if shape is None:
            return Image.new("L", self.backdrop.size, MISSING)
        image = self.backdrop.copy()
        self._draw(image, shape, None)
        return image

    def strip(self, shapes: Sequence[Shape | None]) -> Image.Image:
        """Pictures side by side."""
        return Image.fromarray(np.hstack([np.asarray(self.picture(shape)) for shape in shapes]))

    def _draw(self, image: Image.Image, shape: Shape, flat: int | None) -> None:
        for number, frame in enumerate(self.frames):
            box = 0, number * self.size[1], WIDTH, (number + 1) * self.size[1]
            view = image.crop(box)
            self._draw_view(view, shape, frame, flat)
            image.paste(view, box)

    def _draw_view(self, view: Image.Image, shape: Shape, frame: Array, flat: int | None) -> None:
        seen = (shape.points - self.centre) @ frame.T
        pixels = np.clip(seen[:, :2] * [self.zoom, -self.zoom] + np.array(self.size) / 2, -1e4, 1e4)
        pen = ImageDraw.Draw(view)
        if len(shape.cells) == 0:
            for x, y in pixels.tolist():
                pen.ellipse([x - 2, y - 2, x + 2, y + 2], fill=flat or 0)
        elif shape.cells.shape[1] == 2:
            for ends in pixels[shape.cells].reshape(-1, 4).tolist():
                pen.line(ends, fill=flat or 0, width=3 if flat else 1)
        else:
            normals = topology.cell_normals(shape) @ frame.T
            light = np.abs(normals @ [-0.35, 0.45, 0.82]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
            shades = np.full(len(light), flat) if flat else 56 + 12 * np.round(13 * light)
            order = np.argsort(seen[:, 2][shape.cells.T].sum(0))
            front = topmost(pixels.take(shape.cells.take(order, 0).T, 0), view.size)
            greys = np.where(front < 0, np.asarray(view), shades[order][front])
            view.paste(Image.fromarray(greys.astype(np.uint8)))


def topmost(corners: Array, size: tuple[int, int]) -> Indices:
    """For each pixel (height, width), the last of the triangles `corners` (3, m, 2) that covers its centre, or −1.

    All triangles are cut into rows of pixels at once: drawing them one by one takes several times as long.
    """
    width, height = size
    x, y = corners[..., 0], corners[..., 1]
    triangle, row = _centres_between(y.min(0), y.max(0), height)
    x, y = x.take(triangle, 1), y.take(triangle, 1) - (row + 0.5)
    left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
    for a, b in (0, 1), (1, 2), (2, 0):
        crosses = (y[a] > 0) != (y[b] > 0)
        at = (x[a] * y[b] - x[b] * y[a]) / np.where(crosses, y[b] - y[a], np.nan)
        left, right = np.fmin(left, at), np.fmax(right, at)
    span, column = _centres_between(left, right, width)
    front = np.full(height * width, -1)
    np.maximum.at(front, row[span] * width + column, triangle[span])
    return front.reshape(height, width)


def _centres_between(low: Array, high: Array, count: int) -> tuple[Indices, Indices]:
    """Each pair of an interval's number and one of `count` pixels whose centre lies in it."""
    first, end = (np.ceil(np.clip(bound - 0.5, 0, count)).astype(int) for bound in (low, high))
    lengths = np.maximum(end - first, 0)
    interval = np.repeat(np.arange(len(lengths)), lengths)
    return interval, np.arange(len(interval)) + (first + lengths - lengths.cumsum())[interval]
