"""Peak memory of a subject's jobs in an HGM of images, on synthetic balls: python benchmarks/image_memory.py [SIDE]."""

import multiprocessing
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.hgm.settings import Preparation, Settings
from longshape.io.images import Image, read_image, write_image

AGES = [70.0, 71.0, 72.0]
SETTINGS = Settings(levels=(1,), iterations=1, steps=4)


def write_scans(folder: Path, name: str, side: int, radius: float) -> list[Path]:
    distance = np.sqrt(sum(axis**2 for axis in np.ogrid[(slice(-1, 1, side * 1j),) * 3]))
    paths = [folder / f"{name}_{age}.nii" for age in AGES]
    for year, path in enumerate(paths):
        values = 1 / (1 + np.exp(30 * (distance - radius + 0.01 * year)))
        write_image(path, Image(values.astype(np.float32), np.eye(4)))
    return paths


def prepare(folder: Path, paths: list[Path]) -> None:
    from longshape.hgm.imaging.preprocess import prepare_subject

    visits = pd.DataFrame({"subject": "a", "age": AGES, "path": map(str, paths), "transform": "", "shared_space": ""})
    prepare_subject(visits, read_image(paths[0]), Preparation(within="none"), folder / "prepared")


def regress(folder: Path, name: str, paths: list[Path]) -> None:
    from longshape.hgm.imaging.individual import regress_files

    regress_files(name, AGES, paths, SETTINGS, folder / f"{name}.npz")


def peak(job, *arguments) -> float:
    job(*arguments)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    side = int(sys.argv[1]) if sys.argv[1:] else 64
    with (
        tempfile.TemporaryDirectory() as name,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        folder = Path(name)
        jobs = {
            f"prepare 3 scans of {2 * side}³": (prepare, folder, write_scans(folder, "scan", 2 * side, 0.8)),
            f"regress 3 images of {side}³": (regress, folder, "a", write_scans(folder, "a", side, 0.6)),
        }
        for title, job in jobs.items():
            print(f"{title}: {pool.apply(peak, job):.0f} MiB", flush=True)
