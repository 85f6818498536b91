"""The model and its building blocks on public data: rat skulls, Decathlon hippocampi and fetal cerebella.

python benchmarks/public_shapes.py $LONGSHAPE_TEST_DATA [rats] [decathlon] [fetal]
"""

import argparse
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd

import longshape
from longshape import blocks
from longshape.core.shapes import Shape, enclosed_volume
from longshape.estimation.start.atlas import repeated
from longshape.geometry.backends import exponential
from longshape.geometry.features import FeatureSpace
from longshape.io.volumes import read_volume
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import mesh_labels


def aligned(shapes, **options):
    return [topology.transformed(shape, rigid.fit(shape, shapes[0], **options)) for shape in shapes]


def rms(differences):
    return float(np.sqrt(np.square(differences).sum(-1).mean()))


def rats(folder, threads):
    """Three folds of six rats, in days and in log days. The mean curve is the training rats' mean at each age."""
    groups = list(pd.read_csv(folder / "rats" / "rats.csv").groupby(["rat", "age_days"]))
    shapes = aligned([Shape(rows[["x", "y"]].to_numpy(), np.empty((0, 2), int)) for _, rows in groups])
    names, days = np.array([key for key, _ in groups]).T
    points = np.array([shape.points for shape in shapes])
    for scale, ages in ("days", days), ("log days", np.log(days)):
        misses = {"personalized": [], "the model's mean curve": [], "mean at each age": []}
        for fold in range(3):
            held = np.isin(names, np.unique(names)[fold::3])
            train, test = (
                longshape.Dataset.of((f"{names[i]:02d}", ages[i], shapes[i]) for i in np.flatnonzero(rows))
                for rows in (~held, held)
            )
            fit = longshape.calibrate(train, sources=3, threads=threads)
            misses["personalized"].append(
                longshape.personalize(fit, test, threads=threads).reconstruct() - points[held]
            )
            misses["the model's mean curve"].append(fit.model.points(fit.model.typical(), test.ages) - points[held])
            misses["mean at each age"].append([points[~held & (days == d)].mean(0) for d in days[held]] - points[held])
            print(f"rats, {scale}, fold {fold + 1}: converged {fit.summary['converged']}", *fit.summary["warnings"])
        print(
            f"rats, {scale}, rms landmark error:",
            {name: round(rms(np.concatenate(m)), 1) for name, m in misses.items()},
        )


def report(name, data, fit, shots, width, began):
    space = FeatureSpace.around(data.shapes, "current", width / 2)
    features = np.concatenate([space.embed(shape.points[None], shape.cells) for shape in data.shapes])
    volumes = enclosed_volume(exponential(repeated(fit.template, fit.controls, shots), width, 6).points, fit.cells)
    observed = np.array([shape.volume for shape in data.shapes])
    print(
        f"{name}: {len(observed)} shapes in {time.process_time() - began:.0f} CPU s; explains "
        f"{1 - fit.squares.mean() / features.var(0).sum():.0%} of the variance as currents; volumes of "
        f"{observed.min():.0f} to {observed.max():.0f} mm³ within "
        f"{np.median(np.abs(volumes / observed - 1)):.1%} (median)"
    )


def decathlon(folder, threads):
    """The crops mix left and right hippocampi: each is mirrored if that lays it better on the first."""
    shapes = [mesh_labels(read_volume(path), [1, 2]).shape for path in sorted((folder / "decathlon").glob("*.nii.gz"))]
    mirrored = [topology.transformed(shape, np.diag([-1.0, 1, 1, 1])) for shape in shapes]
    pairs = zip(aligned(shapes), aligned([shapes[0], *mirrored])[1:], strict=True)
    shapes = [min(pair, key=lambda shape: rigid.distance(shape, shapes[0])) for pair in pairs]
    data, began = longshape.Dataset.of((f"{i:03d}", 0, shape) for i, shape in enumerate(shapes)), time.process_time()
    fit = blocks.atlas(data, deformation_width=10.0, metric_width=5.0, threads=threads)
    report("decathlon atlas", data, fit, fit.momenta, 10.0, began)


def fetal(folder, threads):
    paths = sorted((folder / "fetal").glob("*.nii.gz"))
    shapes = aligned([mesh_labels(read_volume(path), [3]).shape for path in paths])
    weeks = [int(re.search(r"GA(\d+)", path.name)[1]) for path in paths]
    data, began = (
        longshape.Dataset.of(("atlas", *pair) for pair in zip(weeks, shapes, strict=True)),
        time.process_time(),
    )
    fit = blocks.regress(data, deformation_width=12.0, metric_width=6.0, threads=threads)
    report("fetal cerebellum regression", data, fit, fit.momenta * (data.ages - fit.age)[:, None, None], 12.0, began)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (rats, decathlon, fetal)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    for name in options.studies:
        studies[name](options.data, options.threads)
