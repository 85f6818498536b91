"""How large the images of an HGM are, and so what its jobs need."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.hgm.settings import Preparation

_CONFORMED = 256  # voxels of 1 mm a side: FreeSurfer's grid, assumed for scans that are yet to be made
_DEMO_SIDE = 96
_MARGINS = 1.16  # the common grid's extent over the tissue's
_COARSEST = 2.0  # mm; 3D scans get no finer grid unless the config asks for one
_IN_A_BATCH = 500_000  # voxels of the subjects that a group's fit holds at once, unless one has more
_LARGEST_BATCH = 12


class Request(NamedTuple):
    memory: float  # MB
    minutes: float


@dataclass(frozen=True)
class ImageSizes:
    """Millions of voxels of the largest `scan` and of the `grid` of the fits, and the most `visits` of a subject."""

    scan: float
    grid: float
    visits: int
    subjects: int

    @classmethod
    def of(cls, scans: pd.DataFrame, preparation: Preparation | None, demo: bool = False) -> "ImageSizes":
        """From the largest file of `scans`, a table of `subject` and `path`; those of the `demo` will be small."""
        voxels, extent, spacing = _measured(max(scans["path"], key=_bytes), _DEMO_SIDE if demo else _CONFORMED)
        counts = scans["subject"].value_counts()
        grid = voxels if preparation is None else _grid_voxels(extent, spacing, preparation)
        return cls(voxels / 1e6, grid / 1e6, int(counts.max()), len(counts))

    def request(self, rule: str, block: Mapping[str, Any]) -> Request | None:
        """What a job of this rule needs under the config's `hgm`; None if it handles no images."""
        batch = block.get("batch") or min(max(_IN_A_BATCH / 1e6 // self.grid, 1), _LARGEST_BATCH)
        held = self.grid * min(batch, self.subjects)
        processes = block["processes"] if block["device"] == "cpu" and rule != "hgm_trial" else 1
        prepare = Request(700 + 20 * self.scan * self.visits + 100 * self.grid, 10 + self.scan * self.visits / 2)
        regress = Request(1000 + 300 * self.grid * self.visits, 10 + 10 * self.grid * self.visits)
        group = Request(processes * (1000 + 2500 * held), 20 + self.subjects * (1 + 15 * self.grid))
        trials = len(block.get("validation", {}).get("slope_sd", []))
        trials *= block.get("validation", {}).get("folds") or self.subjects
        whole = Request(
            max(processes * max(prepare.memory, regress.memory), group.memory),
            self.subjects * (prepare.minutes + regress.minutes - 20) + (2 + trials) * group.minutes,
        )
        requests = {"hgm_reference": prepare, "hgm_prepare": prepare, "hgm_regress": regress, "hgm_images": whole}
        return (requests | dict.fromkeys(["hgm_group", "hgm_trial"], group)).get(rule)


def _bytes(path: str) -> int:
    return os.path.getsize(path) if os.path.isfile(path) else 0  # noqa: PTH113, PTH202 (never raises)


def _measured(path: str, usual_side: int) -> tuple[int, list[float], float]:
    """An image's voxels, the extent in mm of what is not zero along each axis, and its finest spacing."""
    from longshape.io.images import read_image

    try:
        image = read_image(path)
    except InputError:  # not made yet, or damaged, which its job will say
        return usual_side**3, [usual_side / _MARGINS] * 3, 1.0
    filled, axes = image.values != 0, set(range(image.values.ndim))
    lengths = [np.ptp(np.flatnonzero(filled.any(tuple(axes - {axis})))) + 1 if filled.any() else 1 for axis in axes]
    return filled.size, (np.array(lengths) * image.spacing).tolist(), min(image.spacing)


def _grid_voxels(extent: list[float], spacing: float, preparation: Preparation) -> float:
    lengths = np.multiply(extent, _MARGINS) if preparation.crop is None else np.diff(preparation.crop)[::2]
    dimension = 2 if preparation.slice_plane else len(extent)
    step = preparation.spacing or max(spacing, _COARSEST * (len(extent) == 3))
    return math.prod(length / step + 1 for length in sorted(lengths)[-dimension:])
