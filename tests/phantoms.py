"""Synthetic shapes and volumes, and the preprocessing jobs run in one process."""

import json
import sys

import nibabel
import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from longshape.core.config import load_config
from longshape.core.shapes import Shape
from longshape.io.tables import write_table
from longshape.io.transforms import xfm_text
from longshape.io.volumes import Volume
from longshape.preprocess.batches import mesh_subjects
from longshape.preprocess.names import RECORD
from longshape.preprocess.plan import Plan
from longshape.preprocess.quality import assess
from longshape.preprocess.reference import read_reference, write_reference
from longshape.preprocess.rigid import centre_and_radius

CENTRE = np.array([-25.0, -20, -15])
AXES = {
    "RAS": np.eye(3),
    "LAS": np.diag([-1.0, 1, 1]),
    "LIA": np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "oblique": Rotation.from_rotvec([20, -15, 30], degrees=True).as_matrix(),
    "anisotropic": np.diag([0.8, -1.0, 1.6]),
}


def pose(degrees=(0, 0, 0), shift=(0, 0, 0), scale=1.0):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = scale * Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift
    return matrix


def inside(points, size=1.0):
    """A twisted, tapering bean about `CENTRE`, unlike its mirror image."""
    x, y, z = np.moveaxis(points - CENTRE, -1, 0)
    t = y / 13
    return ((x - 4 * t**2) / (5 + 1.5 * np.tanh(t))) ** 2 + ((z - 5 * t**3 + 2 * t) / 3.5) ** 2 < size * (1 - t**4)


def phantom(axes=AXES["RAS"], to_standard=None, size=1.0):
    """The bean with label 17, in a head that `to_standard` takes to standard space."""
    to_standard = np.eye(4) if to_standard is None else to_standard
    counts = np.ceil(40 / np.linalg.norm(axes, axis=0)).astype(int)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, np.linalg.solve(to_standard, [*CENTRE, 1])[:3] - axes @ counts / 2 + 0.3
    points = nibabel.affines.apply_affine(to_standard @ affine, np.moveaxis(np.indices(counts), 0, -1))
    return Volume(17 * inside(points, size).astype(np.uint8), affine)


def save(path, volume):
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = nibabel.MGHImage if path.suffix in (".mgz", ".mgh") else nibabel.Nifti1Image
    kind(volume.data, volume.affine).to_filename(path)
    return str(path)


def visit(folder, subject, age, volume, to_standard=None, shared_space=False):
    """Write a visit's files; returns its row of a tidy table."""
    path, transform = save(folder / f"{subject}_{age}.mgz", volume), ""
    if to_standard is not None:
        transform = folder / f"{subject}_{age}.xfm"
        transform.write_text(xfm_text(to_standard, "synthetic"))
    return {"subject": subject, "age": age, "path": path, "transform": str(transform), "shared_space": shared_space}


def box(size=(1, 2, 3)):
    points = np.array(list(np.ndindex(2, 2, 2)), dtype=float) * size + 1
    quads = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
    return Shape(points, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))


def outline(count=40, start=0.0):
    angle = start + np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 10 + 3 * np.cos(2 * angle) + 1.5 * np.sin(3 * angle) + np.cos(angle)
    numbers = np.arange(count)
    return Shape(radius[:, None] * np.c_[np.cos(angle), np.sin(angle)], np.c_[numbers, np.roll(numbers, -1)])


def make_plan(results, rows, **config):
    visits = pd.DataFrame([{"transform": "", "image": "", "shared_space": False, **row} for row in rows])
    if "visit" not in visits:
        visits["visit"] = [f"v{age}" for age in visits["age"]]
    return Plan(load_config({"results": str(results), **config}), visits)


def preprocess(results, rows, **config):
    """Do what the rules do; returns each structure's quality table."""
    plan = make_plan(results, rows, **config)
    references = {}
    for name in plan.config["structures"]:
        write_reference(plan.reference(name), results / name / "reference.vtk", results / name / "meshes" / RECORD)
        references[name] = read_reference(results / name / "meshes" / RECORD)
    mesh_subjects(json.loads(plan.jobs(plan.subjects)), results, sys.stderr)
    visits, tables = pd.DataFrame(json.loads(plan.listing())), {}
    for name, reference in references.items():
        tables[name] = assess(visits, results / name, centre_and_radius(reference)[1], plan.config["quality"])
        write_table(results / name / "quality.tsv", tables[name])
    return tables
