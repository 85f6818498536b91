"""A subject's visits, from files to aligned meshes.

One visit, the anchor, takes the subject to standard space and onto the reference shape, and the others follow it: all
share one scale, so that no registration can absorb the change between them. The anchor is the first visit unless
something is wrong with it.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import Extracted
from longshape.preprocess.names import MEASURES, file_name
from longshape.preprocess.scans import Scan
from longshape.preprocess.sheets import facing

ANCHORS_TRIED = 3
MAX_ROTATION, MAX_SHIFT, MAX_STRETCH = 45.0, 25.0, 1.7  # degrees, mm and a ratio: past these an affine has failed
MIRRORED = 0.75  # a mirror image that cuts the distance to the reference to this share shows a flip
POOR_FIT = 0.08  # radii between two visits of one person


@dataclass(frozen=True, eq=False)
class Aligned:
    """A visit's aligned shape (None if it failed) and its row of measures."""

    shape: Shape | None
    measures: dict[str, Any]


def preprocess_subject(
    subject: str,
    visits: Sequence[Mapping[str, Any]],
    settings: Mapping[str, Any],
    references: Mapping[str, Shape],
    folders: Mapping[str, str | Path],
    threads: int = 1,
) -> None:
    """Write to each structure's folder a mesh for each visit (given in order of age), and the measures of them all."""
    scans = [Scan(subject, visit, settings, threads) for visit in visits]
    for structure, reference in references.items():
        with atomic_folder(folders[structure]) as folder:
            rows = []
            for result in align_subject(scans, structure, reference, settings["alignment"]):
                rows.append(result.measures)
                if result.shape is not None:
                    rows[-1]["file"] = f"{file_name(result.measures['visit'])}.vtk"
                    write_shape(folder / rows[-1]["file"], result.shape)
            write_json(folder / MEASURES, rows)


def align_subject(
    scans: Sequence[Scan], structure: str, reference: Shape, alignment: Mapping[str, Any]
) -> list[Aligned]:
    """Align one structure of a subject's scans. A visit that fails gets an `error` among its measures."""
    found: dict[Scan, Extracted] = {}
    errors: dict[Scan, InputError] = {}
    for scan in scans:
        if isinstance(item := scan.shapes[structure], InputError):
            errors[scan] = item
            continue
        try:
            rigid.check_comparable(item.shape, reference, alignment["correspondence"])
            found[scan] = facing(item, reference, alignment)
        except InputError as error:
            errors[scan] = scan.located(error)

    attempts, failures = [], []
    for anchor in sorted(found, key=lambda scan: scan.given_affine(reference.dimension) is None):
        try:
            placed = _place(anchor, found, reference, alignment)
        except InputError as error:
            failures.append(error)
            continue
        attempts.append((_faults(anchor, placed, reference), placed))
        if attempts[-1][0] == 0 or len(attempts) == ANCHORS_TRIED:
            break
    best = min(attempts, key=lambda attempt: attempt[0])[1] if attempts else {}
    return [
        best.get(scan) or Aligned(None, {"visit": scan.name, "error": str(errors.get(scan) or failures[0])})
        for scan in scans
    ]


def _place(
    anchor: Scan, found: Mapping[Scan, Extracted], reference: Shape, alignment: Mapping[str, Any]
) -> dict[Scan, Aligned]:
    corresponding, dimension = alignment["correspondence"], reference.dimension
    affine = anchor.affine(dimension)
    standard = topology.transformed(found[anchor].shape, affine)
    position, radius = rigid.centre_and_radius(standard)
    goal, size = rigid.centre_and_radius(reference)
    resize = rigid.motion(np.eye(dimension) * (size / radius if alignment["scale"] else 1), position, position)
    onto: Array = np.eye(dimension + 1)
    if alignment["to_reference"]:
        onto = _to_reference(topology.transformed(standard, resize), reference, corresponding, anchor.method != "none")
    stretches = np.linalg.svd(affine[:-1, :-1], compute_uv=False)
    shared = {
        "anchor": anchor.name,
        "affine": anchor.method,
        "scale": float(np.prod(stretches)),
        "stretch": float(stretches[0] / stretches[-1]),
        "shift": float(np.linalg.norm(position - goal)),
        "rotation": rigid.degrees(onto),
    }

    matrices = {scan: onto @ resize @ affine @ _to_anchor(scan, anchor, found, alignment) for scan in found}
    shapes = {scan: topology.transformed(found[scan].shape, matrix) for scan, matrix in matrices.items()}
    distances = {scan: rigid.distance(shape, reference, corresponding) for scan, shape in shapes.items()}
    steps = {b: rigid.distance(shapes[a], shapes[b], corresponding) for a, b in itertools.pairwise(shapes)}
    centre, placed = rigid.centre_and_radius(shapes[anchor])[0], {}
    for scan, item in found.items():
        shape = shapes[scan]
        if len(shape.cells) and not corresponding:  # shorter files
            shape = shape.moved_to(shape.points.round(6 - int(np.floor(np.log10(size)))))
        unlike_anchor = scan is anchor or distances[scan] > 1.2 * distances[anchor]
        own = scan.given_affine(dimension)
        rightward = None if item.rightward is None else (affine if own is None else own)[0, :3] @ item.rightward
        measures = {
            "visit": scan.name,
            "volume": shape.volume,
            "native_volume": item.shape.volume,
            "distance": distances[scan],
            "mirror_ratio": _mirror_ratio(shape, reference, corresponding, distances[scan]) if unlike_anchor else None,
            "step": steps.get(scan),
            "offset": float(np.linalg.norm(rigid.centre_and_radius(shape)[0] - centre)),
            "swapped": bool(rightward is not None and rightward < 0),
            "fragments": item.fragments,
            "border": item.border,
            "closed": item.closed,
            "handles": topology.handles(shape) if item.closed and shape.cells[:1].size == 3 == dimension else 0,
            "repairs": "; ".join(item.repairs),
            **shared,
            "matrix": matrices[scan],
        }
        placed[scan] = Aligned(shape, measures)
    return placed


def _to_reference(shape: Shape, reference: Shape, corresponding: bool, standard: bool) -> Array:
    """The rigid motion onto the reference. In `standard` space, a large turn has to earn its place.

    A round or broken structure hardly determines its own orientation; the affine then knows better.
    """
    matrix = rigid.fit(shape, reference, corresponding, search=not standard)
    if standard and not corresponding and len(shape.cells) and rigid.degrees(matrix) > MAX_ROTATION:
        centred = rigid.motion(np.eye(3), *(rigid.centre_and_radius(one)[0] for one in (shape, reference)))
        turned, unturned = (rigid.distance(topology.transformed(shape, one), reference) for one in (matrix, centred))
        return centred if turned > 0.5 * unturned else matrix
    return matrix


def _to_anchor(scan: Scan, anchor: Scan, found: Mapping[Scan, Extracted], alignment: Mapping[str, Any]) -> Array:
    """The rigid motion from a visit's frame to the anchor's. It is fitted before any scaling, where heads are rigid."""
    moving, fixed, corresponding = found[scan].shape, found[anchor].shape, alignment["correspondence"]
    shared = alignment["within_subject"] == "auto" and scan.visit["shared_space"] and anchor.visit["shared_space"]
    if scan is anchor or shared or alignment["within_subject"] == "none":
        return np.eye(moving.dimension + 1)
    own, theirs = scan.given_affine(moving.dimension), anchor.given_affine(moving.dimension)
    if own is None or theirs is None:
        return rigid.fit(moving, fixed, corresponding, search=True)
    rotation = rigid.nearest_rotation(np.linalg.solve(theirs, own)[:3, :3])
    matrix = rigid.fit(moving, fixed, corresponding, rotation)
    gap = rigid.distance(topology.transformed(moving, matrix), fixed, corresponding)
    if gap > POOR_FIT * rigid.centre_and_radius(fixed)[1]:  # this visit's transform may have failed
        return rigid.fit(moving, fixed, corresponding, rotation, search=True)
    return matrix


def _mirror_ratio(shape: Shape, reference: Shape, corresponding: bool, distance: float) -> float:
    """How close to the reference the shape's mirror image gets, over how close the shape gets (`distance` so far)."""
    mirror_image = topology.transformed(shape, np.diag([-1.0] + [1] * shape.dimension))
    mirrored = rigid.least_distance(mirror_image, reference, corresponding)
    if mirrored < distance:  # the shape may only be out of place
        distance = min(distance, rigid.least_distance(shape, reference, corresponding))
    least = 0.005 * rigid.centre_and_radius(reference)[1]
    return max(mirrored, least) / max(distance, least)


def _faults(anchor: Scan, placed: Mapping[Scan, Aligned], reference: Shape) -> int:
    """The number of reasons to prefer another anchor."""
    own, scans = placed[anchor].measures, list(placed)
    faults = [own["swapped"], own["border"], own["mirror_ratio"] < MIRRORED]
    if anchor.method != "none":
        faults += [own["rotation"] > MAX_ROTATION, own["shift"] > MAX_SHIFT, own["stretch"] > MAX_STRETCH]
        scales = [abs(np.linalg.det(affine)) for scan in scans if (affine := scan.given_affine(3)) is not None]
        faults.append(len(scales) > 2 and abs(np.log(own["scale"] / np.median(scales))) > 0.1)
    if len(scans) > 2:
        steps, at = [placed[scan].measures["step"] for scan in scans[1:]], scans.index(anchor)
        nearest = min(steps[max(at - 1, 0) : at + 1])
        faults.append(nearest > max(3 * min(steps), POOR_FIT * rigid.centre_and_radius(reference)[1]))
    return sum(faults)
