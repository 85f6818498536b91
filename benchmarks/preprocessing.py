"""The cost of preprocessing, and the noise that meshing adds.

    python benchmarks/preprocessing.py SUBJECT_FOLDER

SUBJECT_FOLDER is a FreeSurfer subject with a 256³ aseg.mgz. It stands in for every visit of a cohort.
Times are CPU seconds of Snakemake and all of its jobs, on one core.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from longshape.demo.anatomy import Head
from longshape.io.volumes import Volume
from longshape.preprocess import topology
from longshape.preprocess.meshing import mesh_labels

SNAKEFILE = Path(__file__).resolve().parents[1] / "Snakefile"
MONTHS = (0, 6, 12, 24, 36, 48)


def run(source: Path, subjects: int, longitudinal: bool, *options: str) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), ["PTID,VISCODE,AGE,Years_bl"]
        for number in range(1, subjects + 1):
            for month in MONTHS:
                subject, visit = f"900_S_{number:04d}", f"m{month:02d}" if month else "bl"
                mri = folder / "subjects" / (f"{subject}_{visit}" + f".long.{subject}" * longitudinal) / "mri"
                (mri / "transforms").mkdir(parents=True)
                for file in ("aseg.mgz", "transforms/talairach.xfm"):
                    (mri / file).symlink_to(source.resolve() / "mri" / file)
                rows.append(f"{subject},{visit},70.5,{month / 12}")
        (folder / "table.csv").write_text("\n".join(rows))
        (folder / "config.yaml").write_text(
            yaml.safe_dump({"cohort": {"table": "table.csv", "freesurfer": "subjects"}})
        )
        command = [
            "results/left_hippocampus/visits.tsv",
            "-s",
            SNAKEFILE,
            "--configfile",
            "config.yaml",
            "-c1",
            *options,
        ]
        start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([sys.executable, "-m", "snakemake", *command], cwd=folder, check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def added_noise(triangles: int, width: float = 5.0) -> float:
    """The squared error of the change between two scans, over that change, both as currents of that width."""

    def field(centres: np.ndarray, normals: np.ndarray) -> np.ndarray:
        squares = (grid**2).sum(1)[:, None] + (centres**2).sum(1) - 2 * grid @ centres.T
        return np.exp(-2 * squares / width**2) @ normals

    rng, error, change = np.random.default_rng(0), 0.0, 0.0
    for _ in range(3):
        head, exact, meshed = Head(0.0, rng), [], []
        masks = [head.labels(stage, rng) == 17 for stage in (0, 1, 2)]
        inside = np.argwhere(masks[0])
        box = [slice(low - 5, high + 6, 3) for low, high in zip(inside.min(0), inside.max(0), strict=True)]
        grid = np.mgrid[tuple(box)].reshape(3, -1).T.astype(float)
        for mask in masks:
            steps = [(np.diff(mask.astype(int), axis=axis), np.eye(3)[axis]) for axis in range(3)]
            exact.append(
                sum(field(np.argwhere(step) + unit / 2, -np.outer(step[step != 0], unit)) for step, unit in steps)
            )
            shape = mesh_labels(Volume(mask, np.eye(4)), [], triangles).shape
            meshed.append(field(shape.points[shape.cells].mean(1), topology.cell_normals(shape)))
        error += (np.diff(np.subtract(meshed, exact), axis=0) ** 2).sum()
        change += (np.diff(exact, axis=0) ** 2).sum()
    return error / change


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subject", type=Path)
    parser.add_argument("--cross-sectional", action="store_true", help="also align the visits within each subject")
    options = parser.parse_args()
    print(f"planning {334 * len(MONTHS)} visits: {run(options.subject, 334, True, '--dry-run'):.1f} s", flush=True)
    small, large = (run(options.subject, count, not options.cross_sectional) for count in (12, 24))
    visits = 12 * len(MONTHS)
    print(f"{large / (2 * visits):.2f} s a visit among {2 * visits}; {(large - small) / visits:.2f} s each further one")
    for triangles in (500, 1000, 2000):
        print(f"{triangles} triangles: meshing adds {added_noise(triangles):.1%} to the squared change in a year")
