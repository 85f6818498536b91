"""A subject's job, from its files to a folder for each structure.

A job has `visits` in order of age (`subject`, `visit`, `path`, `image`, `transform`, `shared_space`, `tesla`), and
`structures`. Each of those has `labels`, the names of its `visits`, and for meshes `meshing` and each visit's matrix to
the aligned frame, `placements`. `audit` names the test of bias that this subject is fitted again for, if any.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.segmentations import read_segmentation
from longshape.io.shapes import write_shape
from longshape.io.transforms import read_transform
from longshape.io.volumes import Volume, read_volume
from longshape.preprocess.names import file_name
from longshape.tracking.boxes import Box, cut_image, cut_mask, mask_volume
from longshape.tracking.names import RECORD, SLICES
from longshape.tracking.pictures import slices
from longshape.tracking.series import Flag, Tracked, audit, track, tracked_shapes
from longshape.tracking.space import find_poses

Settings = Mapping[str, Any]


class Cuts:
    """What each visit gave of one structure: a box, or else a flag; and the volume of its label, if it has one."""

    def __init__(self) -> None:
        self.boxes: dict[str, Box] = {}
        self.flags: dict[str, Flag] = {}
        self.label_volumes: dict[str, float] = {}


def track_subject(job: Settings, folders: Mapping[str, Path]) -> None:
    """Write the structures that `folders` names. Each file is read once, and only boxes are kept of it."""
    structures, cuts = {name: job["structures"][name] for name in folders}, {name: Cuts() for name in folders}
    for visit in job["visits"]:
        _cut(visit, {name: own for name, own in structures.items() if visit["visit"] in own["visits"]}, cuts)
    for name, structure in structures.items():
        visits = [visit for visit in job["visits"] if visit["visit"] in structure["visits"]]
        with atomic_folder(folders[name]) as folder:
            _write(visits, structure, cuts[name], job["audit"], folder)


def _cut(visit: Settings, structures: Mapping[str, Settings], cuts: Mapping[str, Cuts]) -> None:
    name, masks = visit["visit"], dict[str, Volume]()
    labels = image = None
    for key, structure in structures.items():
        try:
            labels = labels or read_segmentation(visit["path"])
            masks[key] = cut_mask(labels.showing(structure["labels"], key), structure["labels"])
            cuts[key].label_volumes[name] = mask_volume(masks[key])
        except InputError as error:
            cuts[key].flags[name] = "no_label", f"{visit['path']}: {error.problem}"
    del labels
    for key, mask in masks.items():
        try:
            if not visit["image"]:
                raise InputError("it has no image, such as mri/norm.mgz")
            image = image or read_volume(visit["image"])
            cuts[key].boxes[name] = Box(cut_image(image, mask), mask, _to_standard(visit, mask.data.ndim))
        except InputError as error:
            cuts[key].flags[name] = "no_image", ": ".join(filter(None, [visit["image"], error.problem]))


def _to_standard(visit: Settings, dimension: int) -> Array | None:
    if visit["shared_space"]:
        return None
    if visit["transform"] and dimension == 3:
        with suppress(InputError):  # it only hints at how the head was turned
            return read_transform(visit["transform"])
    return np.eye(dimension + 1)


def _other_field_strengths(visits: Sequence[Settings]) -> dict[str, Flag]:
    known = [visit for visit in visits if visit["tesla"]]
    return {
        visit["visit"]: (
            "field_strength",
            f"it has {visit['tesla']:g} T, and {known[0]['visit']} {known[0]['tesla']:g}",
        )
        for visit in known
        if visit["tesla"] != known[0]["tesla"]
    }


def _write(visits: Sequence[Settings], structure: Settings, cuts: Cuts, test: str, folder: Path) -> None:
    names, boxes = [visit["visit"] for visit in visits], cuts.boxes
    if changed := _other_field_strengths([visit for visit in visits if visit["visit"] in boxes]):
        tracked = Tracked(cuts.flags | changed)
    else:
        tracked = track(boxes, cuts.flags)
    placements, shapes = structure.get("placements"), dict[str, Shape]()
    if placements and tracked.fit:
        try:
            shapes = tracked_shapes(tracked, np.array(placements[next(iter(tracked.volumes))]), **structure["meshing"])
        except InputError as error:
            tracked = Tracked(dict.fromkeys(names, ("misaligned", error.problem)) | tracked.flags)
    mismatch = dict(zip(tracked.volumes, tracked.fit.mismatch if tracked.fit else (), strict=True))
    rows = []
    for name in names:
        scale = abs(np.linalg.det(placements[name])) if placements else 1
        flag, reason = tracked.flags.get(name, ("", ""))
        volume, label_volume = (
            scale * own[name] if name in own else None for own in (tracked.volumes, cuts.label_volumes)
        )
        rows.append({"visit": name, "volume": volume, "label_volume": label_volume, "flag": flag, "reason": reason})
        rows[-1] |= {"mismatch": mismatch.get(name), "file": f"{file_name(name)}.vtk" * (name in shapes)}
        if name in shapes:
            write_shape(folder / rows[-1]["file"], shapes[name])
    poses = tracked.fit.poses if tracked.fit and not tracked.flags else []
    with suppress(InputError):
        poses = poses or (find_poses(list(boxes.values()))[0] if boxes else [])
    slices(names, boxes if poses else {}, poses).save(folder / SLICES)
    found = audit([boxes[name] for name in tracked.volumes], tracked.fit.ratios, test) if test and tracked.fit else {}
    write_json(folder / RECORD, {"visits": rows, "audit": found})
