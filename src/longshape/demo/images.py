"""T1-like images of the synthetic anatomy. They show its true boundaries, where its labels have errors."""

import numpy as np
from numpy.typing import NDArray

from longshape.core.shapes import Array
from longshape.demo import anatomy
from longshape.demo.anatomy import BRIGHTNESS, Head, Hemisphere

NOISE = 2.0


def paint(
    head: Head, stage: float, bias: float, rng: np.random.Generator, voxel: int = 2
) -> tuple[NDArray[np.uint8], Array]:
    """An image in voxels of 1 or 2 mm, and its affine. `stage` and `bias` are those of `Head.labels`."""
    fine = np.concatenate([_side(half, stage, bias) for half in head.sides])
    coarse = np.mean([fine[i::voxel, j::voxel, k::voxel] for i, j, k in np.ndindex(voxel, voxel, voxel)], axis=0)
    noisy = np.clip(coarse + (coarse > 0) * rng.normal(0, NOISE, coarse.shape), 0, 255).round().astype(np.uint8)
    coarsen = np.diag([voxel, voxel, voxel, 1.0])
    coarsen[:3, 3] = (voxel - 1) / 2
    return noisy, head.affine @ coarsen


def _side(half: Hemisphere, stage: float, bias: float) -> Array:
    """Each structure is laid over the last, and a voxel on its boundary mixes the two."""
    image = half.brain * np.float32(BRIGHTNESS[anatomy.WHITE_MATTER])
    for labels, distance in (
        (anatomy.FLUID, half.hippocampus - anatomy.FLUID_DEPTH),
        (anatomy.HORN, 0.5 - half.horn),
        (anatomy.AMYGDALA, half.amygdala + 0.6 * anatomy.EROSION * stage + bias),
        (anatomy.HIPPOCAMPUS, half.hippocampus + half.rate * stage + bias),
    ):
        image += np.clip(0.5 - distance, 0, 1) * (BRIGHTNESS[labels] - image)
    return image
