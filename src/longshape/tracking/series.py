"""One structure of one subject: which of its visits can be tracked, and the volumes and shapes that they get."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.io.volumes import Volume
from longshape.preprocess import rigid, topology
from longshape.preprocess.meshing import mesh_labels, with_volume
from longshape.tracking.boxes import Box
from longshape.tracking.model import Fit, fit
from longshape.tracking.names import CLEAN, NOISIER, REVERSED, TRANSITIVITY
from longshape.tracking.space import rigid_fields

LEAST_AGREEMENT = 0.85  # two people's images reach up to 0.8, and one person's 0.9 after a loss of a third
UNSETTLED = 0.005  # a last step that changes the volume by this share
BLURRIER = 1.0  # voxels²
OTHER_CONTRAST = 0.06  # of the range from fluid to white matter
Flag = tuple[str, str]  # a key of `names.MEANINGS`, and the reason in words


@dataclass(frozen=True, eq=False)
class Tracked:
    """`volumes` (mm³) are those of the visits in the `fit`, in its order. Without one, the labels stay."""

    flags: dict[str, Flag]
    fit: Fit | None = None
    volumes: dict[str, float] = field(default_factory=dict)


def track(boxes: Mapping[str, Box], flags: Mapping[str, Flag] = {}) -> Tracked:
    """Fit the visits in `boxes`, leaving out the worst for as long as one fails and most of all visits remain.

    `flags` are those of further visits, which have no box. Images give the volumes' ratios, and labels their level.
    """
    flags, names = dict(flags), list(boxes)
    while len(names) > max(len(flags), 1):
        try:
            found = fit([boxes[name] for name in names])
        except InputError as error:
            return Tracked(flags | dict.fromkeys(names, ("misaligned", error.problem)))
        if failure := _worst(found):
            flags |= dict.fromkeys(names if len(names) == 2 else [names[failure[0]]], failure[1])
            names = [name for name in names if name not in flags]
        elif np.ptp(found.contrast) > OTHER_CONTRAST:
            for name, shift in zip(names, found.contrast - np.median(found.contrast), strict=True):
                if abs(shift) > OTHER_CONTRAST / 2:
                    flags[name] = (
                        "contrast",
                        f"grey matter is {shift:+.0%} of the way from fluid to white off the usual",
                    )
            break
        else:
            ratios = found.ratios
            level = np.median([boxes[name].label_volume for name in names] / ratios)
            return Tracked(flags, found, dict(zip(names, (level * ratios).tolist(), strict=True)))
    return Tracked(flags)


def _worst(found: Fit) -> tuple[int, Flag] | None:
    if not (least := found.agreement.min()) >= LEAST_AGREEMENT:
        reason = f"once aligned, the image correlates only {least:.2f} with the subject's others"
        return int(found.agreement.argmin()), ("misaligned", reason)
    if (blur := found.blur.max() * (1 + (len(found.blur) == 2))) > BLURRIER:  # two visits lie either side of the median
        return int(found.blur.argmax()), ("motion", f"the images differ by a blur of {np.sqrt(blur):.1f} voxels")
    worst = int(found.mismatch.argmax())
    times = found.mismatch[worst] / max(np.median(np.delete(found.mismatch, worst)), CLEAN / NOISIER)
    if times > NOISIER:
        return worst, ("motion", f"the image has {times:.1f} times the error of the subject's others")
    if not found.last_step < UNSETTLED or not (found.ratios > 0).all():
        return worst, ("misaligned", "the deformation did not settle")
    return None


def audit(boxes: Sequence[Box], ratios: Array, test: str) -> dict[str, float]:
    """One test of bias, in % and by its name, on visits in order of age whose fit gave `ratios`.

    Transitivity is the change in two steps less the direct one, from three separate fits. Reversed order, which two
    visits get instead, is the change from first to last plus that of a fit of the visits backward.
    """

    def change(volumes: Array) -> float:
        return 100 * float(np.log(volumes[-1] / volumes[0]))

    with suppress(InputError):
        if test == REVERSED or len(boxes) < 3:
            return {REVERSED: change(ratios) + change(fit(boxes[::-1]).ratios)}
        first, middle, last = boxes[0], boxes[len(boxes) // 2], boxes[-1]
        one, other, direct = (change(fit(pair).ratios) for pair in ((first, middle), (middle, last), (first, last)))
        return {TRANSITIVITY: one + other - direct}
    return {}


def tracked_shapes(tracked: Tracked, placement: Array, **meshing: Any) -> dict[str, Shape]:
    """One mesh of the median label, carried to each visit. The surroundings' rigid motion is taken out.

    `placement` (d + 1, d + 1) leads from the first tracked visit's scanner RAS to the frame of the result.
    """
    found = tracked.fit
    assert found is not None
    elements, matrix = found.elements, placement @ found.poses[0]
    grid = rigid.motion(np.eye(elements.dimension), np.array(elements.places)[:, 0], elements.points[0])
    template = mesh_labels(Volume(np.pad(elements.on_grid(found.inside) > 0.5, (0, 1)), grid), [1], **meshing).shape
    template = with_volume(template, found.inside.sum())
    motions = rigid_fields(elements.points)
    to_motions, shapes = np.linalg.pinv(motions.reshape(len(motions), -1).T), {}
    for (name, volume), own in zip(tracked.volumes.items(), found.displacements, strict=True):
        drift = np.tensordot(to_motions @ elements.at_samples(own).ravel(), rigid_fields(template.points), 1)
        shape = template.moved_to(template.points + elements.at(template.points, own) - drift)
        shapes[name] = with_volume(topology.transformed(shape, matrix), volume * abs(np.linalg.det(placement)))
    return shapes
