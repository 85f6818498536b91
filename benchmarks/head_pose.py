"""How much the estimated paces change when every visit has its own head pose and voxel grid.

    python benchmarks/head_pose.py OUT [--subjects 40] [--seed 1]

The demo's left hippocampi are turned into voxels twice, with the same segmentation noise: on one grid a subject, as
FreeSurfer's longitudinal stream would, and on a new grid at every visit, with a transform that has errors of its own.
Both cohorts go through the workflow and `longshape calibrate`.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import yaml
from scipy.ndimage import affine_transform
from scipy.spatial.transform import Rotation

from longshape.demo import design
from longshape.demo.anatomy import Head
from longshape.io.tables import read_result
from longshape.io.transforms import xfm_text
from longshape.preprocess.rigid import motion

SNAKEFILE = Path(__file__).resolve().parents[1] / "Snakefile"
ARMS = ("shared", "posed")


def turn(rng: np.random.Generator, degrees: float) -> np.ndarray:
    return Rotation.from_rotvec(rng.normal(0, degrees, 3), degrees=True).as_matrix()


def rescan(head: Head, level: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The level set on a new grid with the head in a new pose; that grid's affine; an estimate of its transform."""
    centre = nibabel.affines.apply_affine(head.affine, np.argwhere(level < 0).mean(0))
    placed = centre + rng.normal(0, 15, 3)
    to_head = motion(turn(rng, 8), placed, centre)
    axes = np.diag(rng.uniform(0.9, 1.2, 3) * rng.choice([-1, 1], 3))[:, rng.permutation(3)]
    affine = motion(axes, 36 + rng.uniform(size=3), placed)
    level = affine_transform(level, np.linalg.inv(head.affine) @ to_head @ affine, output_shape=(72,) * 3, cval=5)
    error = motion(turn(rng, 1) * rng.normal(1, 0.005, 3), centre, centre + rng.normal(0, 1, 3))
    return level, affine, head.to_standard @ error @ to_head


def write_cohorts(out: Path, people: list[design.Person], rng: np.random.Generator) -> None:
    rows = {arm: [] for arm in ARMS}
    for person in people:
        head = Head(person.bend, rng)
        left = head.sides[0]
        for visit in person.days:
            level = left.hippocampus + left.rate * person.stage(visit) + left.noise(rng)
            scans = (level, head.affine, head.to_standard), rescan(head, level, rng)
            for arm, (values, affine, transform) in zip(ARMS, scans, strict=True):
                stem = out / arm / f"{person.name}_{visit}"
                stem.parent.mkdir(parents=True, exist_ok=True)
                nibabel.MGHImage(np.uint8(17) * (values < 0), affine).to_filename(f"{stem}.mgz")
                Path(f"{stem}.xfm").write_text(xfm_text(transform, "synthetic"))
                files = {"path": f"{stem.name}.mgz", "transform": f"{stem.name}.xfm"}
                place = {"subject": person.name, "visit": visit, "age": person.age(visit)}
                rows[arm].append(place | files | {"shared_space": "yes" if arm == "shared" else "no"})
    for arm in ARMS:
        pd.DataFrame(rows[arm]).to_csv(out / arm / "table.csv", index=False)


def estimate(folder: Path, cores: int) -> pd.DataFrame:
    (folder / "config.yaml").write_text(yaml.safe_dump({"cohort": {"table": "table.csv"}}))
    visits = "results/left_hippocampus/visits.tsv"
    for command in (
        ["snakemake", visits, "-s", SNAKEFILE, "--configfile", "config.yaml", "--cores", cores, "--quiet", "all"],
        ["longshape", "calibrate", visits, "--out", "model", "--threads", cores],
    ):
        subprocess.run([sys.executable, "-m", *map(str, command)], cwd=folder, check=True)
    return read_result(folder / "model" / "individuals.tsv").set_index("subject")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--subjects", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    people = design.draw_people({"subjects": options.subjects, "seed": options.seed, "controls": 0.2})
    write_cohorts(options.out, people, np.random.default_rng(options.seed))
    truth = design.truth_table(people).set_index("subject")
    shared, posed = (estimate(options.out / arm, options.cores).loc[truth.index] for arm in ARMS)
    for name in ("acceleration", "onset_age"):
        change = posed[name] - shared[name]
        print(
            f"{name}: mean change {change.mean():.3f}, rms {np.sqrt((change**2).mean()):.3f}, largest "
            f"{change.abs().max():.3f}; sd between subjects {shared[name].std():.3f}; correlation "
            f"{posed[name].corr(shared[name]):.3f}; with the truth {shared[name].corr(truth[name]):.3f} shared and "
            f"{posed[name].corr(truth[name]):.3f} posed"
        )
