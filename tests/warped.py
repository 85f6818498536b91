"""Synthetic follow-up scans, made by resampling a brain through a smooth random deformation with a known Jacobian.

The deformation is a sum of Gaussian bumps. It has curl, knows nothing of tissue or fluid, and moves the structure's
neighbours too. A scan is acquired in k-space, in its own pose of the head, with its own resolution, contrast, shading
and noise; a head that moves spoils some of its lines. Labels are the true boundary with random errors.
"""

from dataclasses import dataclass

import nibabel
import numpy as np
import pandas as pd
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from longshape.io.volumes import Volume

LABEL, SCANS = 17, {"bl": 0, "again": 0, "m12": 1, "m24": 2}


@dataclass
class Brain:
    """An image of 1 mm voxels with white matter at 110, and a structure's mask."""

    image: np.ndarray
    mask: np.ndarray


def phantom(seed=0, radii=(9, 6, 5)):
    """A grey body with fluid on one side, among folds of grey and white matter. Two radii give a slice."""
    rng, shape = np.random.default_rng(seed), tuple(2 * radius + 22 for radius in radii)
    offsets = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    offsets[..., 1] += 0.03 * offsets[..., 0] ** 2 - 1
    radius = np.linalg.norm(offsets / radii, axis=-1) + 0.05 * smooth(rng, shape, 3)
    image = np.where((smooth(rng, shape, 2.5) > 0.3) & (radius > 1.4), 72.0, 110)
    image[(radius < 1.45) & (offsets[..., 1] > 1)] = 25
    image[radius < 1] = 70
    return Brain(ndimage.gaussian_filter(image + 4 * smooth(rng, shape, 1), 0.6), radius < 1)


def real_brain(folder, label):
    """A box about one structure of a FreeSurfer folder."""
    labels = np.asarray(nibabel.load(folder / "mri/aseg.mgz").dataobj)
    image = nibabel.load(max(set(folder.glob("mri/*.mgz")) - {folder / "mri/aseg.mgz"})).get_fdata(dtype=np.float32)
    box = tuple(slice(part.start - 14, part.stop + 14) for part in ndimage.find_objects((labels == label) * 1)[0])
    return Brain(ndimage.median_filter(image[box], 3) * 110 / np.median(image[labels == 2]), labels[box] == label)


def smooth(rng, shape, width):
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
    return field / field.std()


class Warp:
    """A displacement of which one unit changes the structure's volume by about 1 %.

    Bumps of 5 to 10 mm about points of the structure swell it, and as many push it in random directions.
    """

    def __init__(self, rng, brain, bumps=8):
        self.inside = np.argwhere(brain.mask).astype(float)
        self.centres, self.widths = rng.choice(self.inside, bumps), rng.uniform(5, 10, bumps)
        self.swell, self.push = rng.uniform(0.3, 1, bumps), rng.normal(0, 2, self.centres.shape)
        unit = 0.01 / np.trace(self.gradients(self.inside), axis1=1, axis2=2).mean()
        self.swell, self.push = self.swell * unit, self.push * unit
        self.field = np.zeros((brain.mask.ndim, *brain.mask.shape), np.float32)
        for _, height, vectors, _, _ in self.bumps(np.indices(brain.mask.shape).reshape(brain.mask.ndim, -1).T):
            self.field += (height[:, None] * vectors).T.reshape(self.field.shape)

    def bumps(self, points):
        for centre, width, swell, push in zip(self.centres, self.widths, self.swell, self.push, strict=True):
            offsets = points - centre
            yield offsets, np.exp(-(offsets**2).sum(1) / (2 * width**2)), swell * offsets + push, width, swell

    def gradients(self, points):
        return sum(
            height[:, None, None] * (swell * np.eye(points.shape[1]) - vectors[..., None] * offsets[:, None] / width**2)
            for offsets, height, vectors, width, swell in self.bumps(points)
        )

    def volume(self, amount):
        """The structure's volume after `amount` units: the sum of the Jacobian over it."""
        return np.linalg.det(np.eye(self.inside.shape[1]) + amount * self.gradients(self.inside)).sum()

    def origins(self, places, amount):
        """Where the tissue at `places` (d, ...) came from."""
        origins = places
        for _ in range(0 if amount == 0 else 2 + int(abs(amount) / 8)):
            shifts = [ndimage.map_coordinates(part, origins, order=1, mode="nearest") for part in self.field]
            origins = places - amount * np.array(shifts)
        return origins


def acquire(rng, image, noise=4.0, motion=0.0, contrast=0.0):
    """`motion` is how far, in mm, the head strays during some lines, and `contrast` is added to grey matter."""
    shape, axes = image.shape, range(image.ndim)
    image = np.interp(
        image, [0, 25, 70, 110, 255], [0, 25 + rng.normal(0, 2), 70 + contrast + rng.normal(0, 1.5), 110, 255]
    )
    ramps = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True)
    image = (
        image * rng.uniform(0.9, 1.1) * np.exp(sum(0.03 * np.sin(rng.normal(0, 1.5) * x + rng.normal()) for x in ramps))
    )
    waves = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij", sparse=True)
    lines = fft.fftn(image) / (1 + sum((wave / rng.uniform(0.4, 0.6)) ** 4 for wave in waves))
    if motion:
        strays = rng.normal(0, motion, (image.ndim, shape[1])) * (rng.random(shape[1]) < 0.5)
        lines *= np.exp(2j * np.pi * sum(waves[axis] * strays[axis].reshape(waves[1].shape) for axis in axes))
    return np.abs(fft.ifftn(lines) + rng.normal(0, noise, shape) + 1j * rng.normal(0, noise, shape)).astype(np.float32)


def scan(rng, brain, warp, amount, turn=0.0, **troubles):
    """An image and its labels after `amount` units of `warp`, with the head turned by about `turn` degrees an axis."""
    shape, d = brain.mask.shape, brain.mask.ndim
    angles = rng.normal(0, turn + 0.1, 3) * [d == 3, d == 3, 1]
    centre = (np.array(shape) - 1).reshape(d, *[1] * d) / 2
    places = np.tensordot(Rotation.from_rotvec(angles, degrees=True).as_matrix()[:d, :d], np.indices(shape) - centre, 1)
    origins = warp.origins(places + centre + rng.normal(0, 0.3, centre.shape), amount)
    image = acquire(rng, ndimage.map_coordinates(brain.image, origins, order=3, mode="nearest"), **troubles)
    soft = ndimage.map_coordinates(ndimage.gaussian_filter(brain.mask * 1.0, 0.8), origins, order=1)
    labels = soft + (soft > 0.1) * (0.06 * smooth(rng, shape, 2) + rng.normal(0, 0.008)) > 0.47
    affine = np.eye(d + 1)
    affine[:d, d] = rng.normal(0, 3 * turn, d)
    return Volume(image, affine), Volume(labels * np.uint8(LABEL), affine)


def write_scan(folder, image, labels):
    (folder / "mri").mkdir(parents=True, exist_ok=True)
    nibabel.MGHImage(image.data.clip(0, 255).round().astype(np.uint8), image.affine).to_filename(
        folder / "mri/norm.mgz"
    )
    nibabel.MGHImage(labels.data, labels.affine).to_filename(folder / "mri/aseg.mgz")


def write_cohort(folder, brains, rates, seed=1, scans=SCANS, turn=4.0):
    """Write cross-sectional folders and `cohort.tsv`, a subject for each yearly rate in %; returns the true volumes."""
    rng, rows = np.random.default_rng(seed), []
    for number, rate in enumerate(rates):
        brain, subject = brains[number % len(brains)], f"s{number:02d}"
        warp = Warp(rng, brain)
        for visit, years in scans.items():
            write_scan(folder / "freesurfer" / f"{subject}_{visit}", *scan(rng, brain, warp, rate * years, turn))
            row = {"subject": subject, "scan": f"{subject}_{visit}", "age": 70.0 + number + years}
            rows.append(row | {"true": warp.volume(rate * years)})
    pd.DataFrame(rows).drop(columns="true").to_csv(folder / "cohort.tsv", sep="\t", index=False)
    return pd.DataFrame(rows)
