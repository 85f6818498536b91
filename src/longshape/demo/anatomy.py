"""A synthetic medial temporal lobe: hippocampi, amygdalae and the ventricles' temporal horns.

Each structure is the inside of a level set that is roughly a signed distance in mm. Atrophy erodes the boundary,
fastest at the head of the hippocampus, and fluid takes its place: the data do not come from the model that reads them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from longshape.core.shapes import Array

SIZE = (96, 72, 56)  # voxels of 1 mm, in RAS order
CENTRE = np.array([0.0, -18.0, -14.0])  # of the image, in standard space
LOBE = np.array([25.0, -18.0, -14.0])  # the middle of one side, about which size scales
EROSION = 0.07  # mm a year at acceleration 1: about 3 % of the volume
SEGMENTATION_NOISE = 0.15  # mm
WHITE_MATTER, HORN, HIPPOCAMPUS, AMYGDALA = (2, 41), (5, 44), (17, 53), (18, 54)
FLUID = (24, 24)
FLUID_DEPTH = 2.5  # mm around the hippocampus; a rim thinner than two voxels cannot be seen to widen
BRIGHTNESS = {WHITE_MATTER: 110, FLUID: 25, HORN: 25, HIPPOCAMPUS: 70, AMYGDALA: 78}


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    """A random field of unit variance that is smooth over `width` voxels."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape, dtype=np.float32), width, mode="wrap", truncate=2.5)
    return field / field.std()


def _as_distance(radius: Array) -> Array:
    """Rescale a field that is 1 on a boundary, so that near it the field is the signed distance."""
    slope = np.sqrt(sum(component**2 for component in np.gradient(radius)))
    return np.where(radius < 0.4, -6.0, (radius - 1) / np.maximum(slope, 0.02)).astype(np.float32)


def _ellipsoid(points: Array, centre: tuple[float, ...], radii: tuple[float, ...]) -> Array:
    return np.sqrt(sum(((points[..., axis] - centre[axis]) / radii[axis]) ** 2 for axis in range(3)))


class Hemisphere:
    """One side of a subject, on `points` (i, j, k, 3) in standard space with x measured outward from the midline."""

    def __init__(self, points: Array, bend: float, rng: np.random.Generator) -> None:
        x, y, z = np.moveaxis(points, -1, 0)
        length, width, curl, hook = rng.normal([1, 1, 0, 0], [0.03, 0.05, 1.0, 1.0])
        along = (y + 23) / (20 * length)  # −1 at the tail, 1 at the head
        fourth = np.square(along**2)  # a power of negative numbers is slow
        t = np.clip(along, -1.2, 1.2)
        tail = np.minimum(t, 0) ** 2
        across = x - (27 - (8 + curl) * tail - 2 * np.maximum(t, 0) ** 2)
        up = z - (-14 - 8 * t + 3 * tail + bend * (t**2 - 0.3) * 1.5)
        body = (across / ((7.3 + 2.2 * t) * width)) ** 2 + (
            up / ((4.4 + 0.8 * t) * (1 + tail / 3) / width / length)
        ) ** 2
        body = np.sqrt(body + np.minimum(fourth, 4 * along**2))
        uncus = _ellipsoid(points, (19 + hook, -23 + 11 * length, -17.5), (6, 5.5, 4))
        self.hippocampus = _as_distance((body**-8 + uncus**-8) ** -0.125) + 0.2 * smooth_noise(rng, x.shape, 3.5)
        self.amygdala = _as_distance(_ellipsoid(points, (22, -2 + curl / 2, -14), (8 * width, 7, 6.5 / width)))
        self.horn = np.hypot((across - 8 - 2 * t) / 2.5, (up - 2) / 2.8) ** 2 + np.minimum(fourth, 4) < 1
        self.rate = (EROSION * (1 + 0.6 * t)).astype(np.float32)
        self.brain = _ellipsoid(points, (0, -18, -14), (52, 42, 33)) < 1

    def noise(self, rng: np.random.Generator) -> Array:
        """One visit's error in the boundaries, in mm."""
        return SEGMENTATION_NOISE * smooth_noise(rng, self.rate.shape, 1.5) + rng.normal(0, 0.015)

    def labels(
        self, side: int, stage: float, rng: np.random.Generator, bias: float = 0, leak: bool = False
    ) -> NDArray[np.uint8]:
        """The segmentation after `stage` years of atrophy; `side` is 0 for left and 1 for right.

        The scanner erodes it by `bias` mm. With a `leak`, the hippocampus takes in the fluid and tissue beside it.
        """
        noise = self.noise(rng) + bias
        labels = self.brain * np.uint8(WHITE_MATTER[side])
        labels[self.hippocampus < FLUID_DEPTH] = FLUID[side]
        labels[self.horn | (self.hippocampus - 10 * self.rate < 0)] = HORN[side]
        labels[self.amygdala + 0.6 * EROSION * stage + noise < 0] = AMYGDALA[side]
        labels[self.hippocampus + self.rate * stage + noise < 0] = HIPPOCAMPUS[side]
        if leak:
            labels[(self.hippocampus < 2.5) & (np.abs(self.rate - EROSION) < 0.15 * EROSION)] = HIPPOCAMPUS[side]
        return labels


class Head:
    """A subject's anatomy on a voxel grid of its own. `size` scales its structures' volumes.

    Attributes
    ----------
    affine : (4, 4) from voxels to scanner RAS.
    to_standard : (4, 4) from scanner RAS to standard space; it holds the head's pose and size.
    """

    def __init__(self, bend: float, rng: np.random.Generator, size: float = 1.0) -> None:
        self.affine, self.to_standard = np.eye(4), np.eye(4)
        middle = rng.normal(0, 10, 3)
        self.affine[:3, 3] = middle - (np.array(SIZE) - 1) / 2
        turn = Rotation.from_rotvec(rng.normal(0, [4, 2, 2]), degrees=True).as_matrix()
        self.to_standard[:3, :3] = rng.normal(1.08, 0.025, 3)[:, None] * turn
        self.to_standard[:3, 3] = CENTRE - self.to_standard[:3, :3] @ middle
        matrix = self.to_standard @ self.affine
        points = np.moveaxis(np.indices(SIZE), 0, -1) @ matrix[:3, :3].T + matrix[:3, 3]
        points += rng.normal(0, 0.8, 3)  # no affine puts a structure exactly in its place
        left, right = np.split(points, 2)
        halves = (LOBE + (half - LOBE) / size ** (1 / 3) for half in (left * [-1, 1, 1], right))
        self.sides = tuple(Hemisphere(half, bend, rng) for half in halves)

    def labels(self, stage: float, rng: np.random.Generator, bias: float = 0, leak: bool = False) -> NDArray[np.uint8]:
        return np.concatenate([half.labels(side, stage, rng, bias, leak) for side, half in enumerate(self.sides)])
