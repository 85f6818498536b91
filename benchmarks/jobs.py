"""What the workflow adds to the work of preprocessing, and how planning grows with the cohort.

    python benchmarks/jobs.py [--subjects 200] [--planned 300 3000]

The subjects are synthetic outlines with five visits each, for which the work itself is least. Times are CPU seconds
on one core: of Snakemake and all of its jobs, and of one process that calls the same functions.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from longshape.core.config import load_config, workflow_folder
from longshape.core.shapes import Shape
from longshape.io.shapes import write_shape
from longshape.preprocess.batches import mesh_subjects
from longshape.preprocess.names import RECORD
from longshape.preprocess.plan import Plan
from longshape.preprocess.quality import assess
from longshape.preprocess.quality_page import quality_page
from longshape.preprocess.reference import read_reference, write_reference
from longshape.preprocess.rigid import centre_and_radius
from longshape.preprocess.source import open_cohort


def write_study(folder: Path, subjects: int) -> dict:
    """Write shrinking outlines of 100 segments, their table and a config; returns the config."""
    rng, rows, angles = np.random.default_rng(0), [], np.linspace(0, 2 * np.pi, 100, endpoint=False)
    cells = np.c_[np.arange(100), np.roll(np.arange(100), -1)]
    for subject in range(subjects):
        length, bend = rng.normal([16, 3], 0.5)
        for year in range(5):
            points = np.c_[length * np.cos(angles), (8 - 0.2 * year) * np.sin(angles) + bend * np.cos(angles + 1) ** 2]
            write_shape(folder / f"{len(rows)}.vtk", Shape(points + rng.normal(0, 0.03, points.shape), cells))
            rows.append({"subject": f"s{subject}", "age": 70 + year, "path": f"{len(rows)}.vtk"})
    pd.DataFrame(rows).to_csv(folder / "visits.csv", index=False)
    config = {"cohort": {"table": str(folder / "visits.csv")}, "structures": ["blob"], "labels": {"blob": "nonzero"}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return config


def workflow_seconds(folder: Path, *arguments: str) -> float:
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", workflow_folder() / "Snakefile", "--cores", "1"]
    began = sum(os.times()[2:4])
    subprocess.run([*command, "--configfile", "config.yaml"], cwd=folder, check=True, capture_output=True)
    return sum(os.times()[2:4]) - began


def direct_seconds(config: dict, results: Path) -> float:
    began, folder = sum(os.times()[:2]), results / "blob"
    config = load_config(config | {"results": str(results)})
    plan = Plan(config, open_cohort(config).visits)
    write_reference(plan.reference("blob"), folder / "reference.vtk", folder / "meshes" / RECORD)
    with (results / "log").open("w") as log:
        mesh_subjects(json.loads(plan.jobs(plan.subjects)), results, log)
    reference, visits = read_reference(folder / "meshes" / RECORD), pd.DataFrame(json.loads(plan.listing()))
    quality_page(assess(visits, folder, centre_and_radius(reference)[1], config["quality"]), folder, reference)
    return sum(os.times()[:2]) - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=200)
    parser.add_argument("--planned", type=int, nargs="*", default=[300, 3000])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        direct = direct_seconds(write_study(Path(name), options.subjects), Path(name, "direct"))
        whole = workflow_seconds(Path(name), "results/blob/visits.tsv")
        print(f"{options.subjects} subjects: {whole:.1f} s in the workflow, {direct:.1f} s in one process", flush=True)
    for subjects in options.planned:
        with tempfile.TemporaryDirectory() as name:
            write_study(Path(name), subjects)
            print(f"planning {subjects} subjects: {workflow_seconds(Path(name), '--dry-run'):.1f} s", flush=True)
