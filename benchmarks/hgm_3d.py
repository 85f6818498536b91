"""Regression of three 128³ visits: band-limited and coarse to fine, against full-resolution autograd.

    python benchmarks/hgm_3d.py [--size 128] [--threads 1] [--fast-only]

The first visit is Colin27 from $LONGSHAPE_TEST_DATA. Later ones are synthetic: analytic bumps, which are neither
band-limited nor a geodesic, and fresh noise, smoothed as preprocessing does.
 The full-resolution path has the same energy and optimizer, and stops
as soon as its residual is that of the fast path.
"""

import argparse
import os
import resource
import time
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

from longshape.hgm.imaging.individual import Regression, regress
from longshape.hgm.imaging.levels import grid_of, level_of
from longshape.hgm.imaging.preprocess import normalize, resample
from longshape.hgm.lbfgs import differentiated, minimize
from longshape.hgm.settings import Settings
from longshape.io.images import Image, read_image

AGES, NOISE = [70.0, 72.0, 74.0], 0.02
# Centre and width in mm, and yearly growth: both ventricles, both hippocampi, and the whole brain.
BUMPS = [([x, 0, 5], 16, 0.05) for x in (-13, 13)] + [([x, -2, -28], 10, -0.03) for x in (-28, 28)]
BUMPS += [([0, 0, 0], 70, -0.008)]


class Reached(Exception):
    pass


def make_visits(size, generator):
    brain = normalize(read_image(Path(os.environ["LONGSHAPE_TEST_DATA"], "freesurfer/colin27/mri/norm.mgz")))
    spacing, affine = 204.8 / size, np.eye(4)
    centre = (brain.affine @ [*np.argwhere(brain.values > 0.3).mean(0), 1])[:3]
    affine[:3] = np.column_stack([spacing * np.eye(3), centre - 102.4])
    first = resample(brain, np.eye(4), Image(np.empty((size,) * 3), affine)).values
    voxels, yearly = np.indices(first.shape, dtype=np.float32), 0
    for position, width, growth in BUMPS:
        offsets = voxels - np.reshape(np.float32(position) + 102.4, (3, 1, 1, 1)) / spacing
        yearly = yearly + growth * offsets * np.exp(-np.square(offsets).sum(0) * (spacing / width) ** 2)
    later = (ndimage.map_coordinates(first, voxels - (age - AGES[0]) * yearly, order=3) for age in AGES)
    noisy = (values + NOISE * generator.standard_normal(first.shape, np.float32) for values in later)
    return [Image(ndimage.gaussian_filter(values, 0.5), affine) for values in noisy]


def full_resolution(images, target):
    """Run until the root mean square residual reaches `target`; return the evaluations that it took."""
    settings, grid, count = Settings(wavelength=0.0, levels=(1,)), grid_of(images[0]), 0
    level, stack = level_of(grid, settings, 1), torch.tensor(np.stack([image.values for image in images]))[:, None]
    problem = Regression(level, stack, [0, 0.5, 1], settings.noise_sd, settings.steps)

    def objective(white):
        nonlocal count
        value, gradient = differentiated(problem.energy)(white)
        squares = (2 * value - white.square().sum().item()) * settings.noise_sd**2
        residual, count = (squares / grid.cell / stack.numel()) ** 0.5, count + 1
        print(f"  evaluation {count}: residual {residual:.5f}", flush=True)
        if residual <= target:
            raise Reached
        return value, gradient

    try:
        minimize(objective, level.space.zeros().flatten(), problem.unmoved, settings.iterations, 0.0)
    except Reached:
        return count
    raise SystemExit("the full-resolution path did not reach the fast path's residual")


def timed(name, work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{name}: {cpu:.1f} CPU s, {wall:.1f} s wall, peak of the process so far {peak:.2f} GiB", flush=True)
    return result, cpu


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--fast-only", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    images = make_visits(options.size, np.random.default_rng(0))
    fit, fast = timed("band-limited", lambda: regress("benchmark", AGES, images, Settings()))
    print(fit.facts, flush=True)
    if not options.fast_only:
        _, slow = timed("full resolution", lambda: full_resolution(images, fit.facts["residual"]))
        print(f"ratio of CPU times at an equal residual: {slow / fast:.1f}")
