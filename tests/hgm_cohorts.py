"""Tiny synthetic cohorts of images for the tests of hierarchical geodesic models."""

import os

import numpy as np
import pandas as pd

from longshape.hgm.imaging.synthetic import disc
from longshape.hgm.settings import Settings
from longshape.io.images import Image, write_image

QUICK = Settings(levels=(1,), iterations=12, wavelength=16.0, steps=1, noise_sd=0.3)
QUICK_OPTIONS = ["--levels", "1", "--iterations", "6", "--wavelength", "16", "--steps", "1", "--noise-sd", "0.3"]
SIZE = 24


def write_cohort(folder, growths, affine=None):
    """One subject for each yearly growth of a disc; None is a single visit. Fast growers are in the group `fast`."""
    rows = []
    for number, growth in enumerate(growths):
        entry = 60 + 7 * number % 17
        for year in [0] if growth is None else [0, 3]:
            image = disc(0.35 + 0.004 * (entry - 60) + (growth or 0) * year, SIZE)
            name = f"s{number}-{year}.nii.gz"
            placed = image.affine if affine is None else affine
            write_image(folder / name, Image(image.values, placed))
            write_image(folder / f"labels-{name}", Image(7.0 * (image.values > 0.5), placed))
            rows.append(
                (f"s/{number}", entry + year, name, f"labels-{name}", "fast" if (growth or 0) > 0.01 else "slow")
            )
    columns = ["subject", "age", "path", "segmentation", "group"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "visits.csv", index=False)
    return folder / "visits.csv"


def relative_error(found, wanted):
    return np.linalg.norm(np.asarray(found) - np.asarray(wanted)) / np.linalg.norm(wanted)


def signed_out(team):
    """A team's job in which the second process dies without a word."""
    if team.rank == 1:
        os._exit(9)
    team.wait()
