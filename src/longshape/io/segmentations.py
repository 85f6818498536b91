"""Label volumes as segmentation tools save them: rescaled, or in layers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.io.volumes import Volume, nrrd_header, read_layers, read_volume

_DRIFT = 0.1  # how far from a whole number a label may lie, where the file no longer tells its slope


@dataclass(frozen=True)
class Segment:
    """One of 3D Slicer's segments: the voxels of one layer that have one value."""

    name: str
    layer: int
    label: int


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A label volume. With `segments`, its data have a last axis of layers."""

    volume: Volume
    segments: tuple[Segment, ...] = ()

    def showing(self, labels: Sequence[int], name: str) -> Volume:
        """A plain volume in which the structure `name` is whole. No `labels` stand for all."""
        if not self.segments:
            return self.volume
        wanted = [segment for segment in self.segments if segment.label in labels or not labels]
        if labels and len({segment.label for segment in wanted}) < len(wanted):
            wanted = [segment for segment in wanted if keyword(segment.name) == keyword(name)]
        if not wanted or (labels and len({segment.label for segment in wanted}) < len(wanted)):
            listed = "; ".join(f"`{one.name}` is {one.label} in layer {one.layer}" for one in self.segments[:12])
            problem = f"the segments overlap, so they lie in layers, and the labels do not single one out: {listed}"
            raise InputError(problem, "Name the structure after its segment, and give its value in `labels`")
        data = np.zeros_like(self.volume.data[..., 0])
        for segment in wanted:
            data[self.volume.data[..., segment.layer] == segment.label] = segment.label
        return replace(self.volume, data=data)


def read_segmentation(path: str | PathLike[str]) -> Segmentation:
    """Read a label volume in any format of `read_volume`, or a segmentation of 3D Slicer."""
    path = Path(path)
    if segments := _segments(path):
        layers = read_layers(path)
        if max(segment.layer for segment in segments) >= layers.data.shape[-1]:
            raise InputError("the header lists more layers than the file has", "Save it again", file=path)
        return Segmentation(layers, segments)
    return Segmentation(_with_whole_labels(read_volume(path)))


def _segments(path: Path) -> tuple[Segment, ...]:
    """The segments of a layered NRRD file. Before Slicer 4.11, each had a layer to itself and the value 1."""
    header = nrrd_header(path)
    if not re.search(r"(?m)^dimension: *4", header):
        return ()
    fields: dict[int, dict[str, str]] = {}
    for number, key, value in re.findall(r"(?m)^Segment(\d{1,6})_(\w+):=(.*)", header):
        fields.setdefault(int(number), {})[key] = value.strip()

    def whole(text: str, default: int) -> int:
        return int(text) if text.isdecimal() else default

    return tuple(
        Segment(own.get("Name", ""), whole(own.get("Layer", ""), number), whole(own.get("LabelValue", ""), 1))
        for number, own in sorted(fields.items())
    )


def _with_whole_labels(volume: Volume) -> Volume:
    """Undo a slope, which moves all voxels of a label alike. Interpolation does not, and is left to be refused."""
    if volume.data.dtype.kind != "f":
        return volume
    rounded = np.rint(volume.data)
    if not 0 < np.abs(volume.data - rounded).max() <= (_DRIFT if volume.step == 0 else 0.501 * volume.step):
        return volume
    values = np.unique(volume.data)
    if volume.step >= 1 or len(np.unique(np.rint(values))) < len(values):
        return volume
    return replace(volume, data=rounded)
