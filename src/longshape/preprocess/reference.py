"""The shape that every subject is aligned to."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.io.atomic import write_json
from longshape.io.shapes import read_shape, write_shape
from longshape.preprocess import rigid, topology
from longshape.preprocess.scans import Scan


def choose_reference(
    candidates: Sequence[Mapping[str, Any]], structure: str, settings: Mapping[str, Any], threads: int = 1
) -> tuple[Shape, str]:
    """The most typical of some visits (each with its `subject`), in standard space; and words that name it.

    Typical means close to the others after rigid alignment and, in standard space, also before it, so that a visit
    with a failed affine is not chosen. A closed mesh in one piece without handles is preferred. It takes the visits'
    median pose, so that the aligned cohort lies where it did in standard space.
    """
    corresponding, standard = settings["alignment"]["correspondence"], settings["alignment"]["affine"] != "none"
    shapes, names, penalties, errors = [], [], [], []
    for visit in candidates:
        scan = Scan(visit["subject"], visit, settings, threads)
        try:
            if isinstance(found := scan.shapes[structure], InputError):
                raise found
            shapes.append(topology.transformed(found.shape, scan.affine(found.shape.dimension)))
        except InputError as error:
            errors.append(error)
            continue
        names.append(f"subject {scan.subject}, visit {scan.name}")
        tunnels = found.shape.cells.shape[1] == 3 and len(found.shape.cells) > 0 and topology.handles(found.shape) > 0
        penalties.append(1 + 0.2 * tunnels + found.fragments + found.border + (not found.closed))
    if not shapes:
        first = errors[0]
        remedy = f"{first.remedy}. None of the {len(errors)} visits tried gave a shape for {structure}"
        raise InputError(first.problem, remedy, file=first.file, subject=first.subject)

    kinds = [rigid.kind(shape, corresponding) for shape in shapes]
    usual = [number for number, kind in enumerate(kinds) if kind == max(kinds, key=kinds.count)]
    best, pose = _medoid([shapes[number] for number in usual], np.array(penalties)[usual], corresponding, standard)
    return topology.transformed(shapes[usual[best]], pose), names[usual[best]]


def _medoid(shapes: Sequence[Shape], penalties: Array, corresponding: bool, standard: bool) -> tuple[int, Array]:
    """The number of the most central shape, and the motion that gives it the shapes' median pose in standard space."""
    count, dimension = len(shapes), shapes[0].dimension
    gaps, motions = np.zeros((count, count)), np.tile(np.eye(dimension + 1), (count, count, 1, 1))
    for i, j in itertools.combinations(range(count), 2):
        motions[i, j] = rigid.fit(shapes[i], shapes[j], corresponding, search=not standard, size=rigid.COARSE)
        motions[j, i] = np.linalg.inv(motions[i, j])
        gap = rigid.distance(topology.transformed(shapes[i], motions[i, j]), shapes[j], corresponding)
        gaps[i, j] = gaps[j, i] = gap + (0.1 * rigid.distance(shapes[i], shapes[j], corresponding) if standard else 0)
    best = int(np.argmin((gaps.mean(1) + 1e-12) * penalties))
    if not standard or count < 3:
        return best, np.eye(dimension + 1)
    centre = np.append(rigid.centre_and_radius(shapes[best])[0], 1)
    rotation = rigid.nearest_rotation(np.median(motions[best, :, :-1, :-1], axis=0))
    return best, rigid.motion(rotation, centre[:-1], np.median(motions[best] @ centre, axis=0)[:-1])


def write_reference(plan: Mapping[str, Any], shape_file: str, record_file: str, threads: int = 1) -> None:
    """Carry out `Plan.reference`. The record repeats the shape, so that subjects' jobs need not load VTK."""
    if plan["file"]:
        shape, origin = read_shape(plan["file"]), plan["file"]
    else:
        shape, origin = choose_reference(plan["candidates"], plan["structure"], plan["settings"], threads)
    if np.ptp(shape.points, axis=0).max() == 0:
        raise InputError("all points of the reference coincide", "Give another shape", file=origin)
    if shape.volume < 0 and topology.is_closed(shape):
        shape = Shape(shape.points, shape.cells[:, ::-1])
    write_shape(shape_file, shape)
    write_json(record_file, {"plan": plan, "origin": origin, "points": shape.points, "cells": shape.cells})


def read_reference(record_file: str | Path) -> Shape:
    record = json.loads(Path(record_file).read_text(encoding="utf-8"))
    points = np.array(record["points"], dtype=float)
    return Shape(points, np.array(record["cells"] or np.empty((0, points.shape[1])), dtype=np.int64))
