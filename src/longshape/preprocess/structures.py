"""Structures by name, and the labels that make them."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from longshape.core.errors import InputError

PAIRED = {
    "cerebral_white_matter": (2, 41),
    "cerebral_cortex": (3, 42),
    "lateral_ventricle": (4, 43),
    "inferior_lateral_ventricle": (5, 44),
    "cerebellum_white_matter": (7, 46),
    "cerebellum_cortex": (8, 47),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "ventral_dc": (28, 60),
    "vessel": (30, 62),
    "choroid_plexus": (31, 63),
}
ASEG = {f"{side}_{name}": (pair[i],) for name, pair in PAIRED.items() for i, side in enumerate(("left", "right"))} | {
    "third_ventricle": (14,),
    "fourth_ventricle": (15,),
    "fifth_ventricle": (72,),
    "brainstem": (16,),
    "csf": (24,),
    "wm_hypointensities": (77,),
    "optic_chiasm": (85,),
    "cc_posterior": (251,),
    "cc_mid_posterior": (252,),
    "cc_central": (253,),
    "cc_mid_anterior": (254,),
    "cc_anterior": (255,),
    "corpus_callosum": (251, 252, 253, 254, 255),
}
FREESURFER_SPELLINGS = {
    "inflatvent": "inferiorlateralventricle",
    "thalamusproper": "thalamus",
    "accumbensarea": "accumbens",
    "3rd": "third",
    "4th": "fourth",
    "5th": "fifth",
}


def aseg_labels(name: str) -> tuple[int, ...]:
    """The labels of an aseg structure, spelled as here (`left_thalamus`) or by FreeSurfer (`Left-Thalamus-Proper`)."""
    bare = re.sub(r"[^a-z0-9]", "", name.lower())
    for theirs, ours in FREESURFER_SPELLINGS.items():
        bare = bare.replace(theirs, ours)
    for known, labels in ASEG.items():
        if known.replace("_", "") == bare:
            return labels
    close = difflib.get_close_matches(name.lower(), ASEG, n=2)
    advice = f"Write `{'` or `'.join(close)}`" if close else "Use a name from docs/preprocessing.md"
    raise InputError(f"unknown structure `{name}`", f"{advice}, or define it under the config key `labels`")


def describe(name: str, definitions: Mapping[str, Sequence[int | str] | str]) -> dict[str, Any]:
    """What to look for in a label volume.

    Returns
    -------
    `labels` (empty for every voxel that is not 0); for aseg structures of one hemisphere also `side` (−1 left,
    1 right) and `opposite`, the labels of their twins.
    """
    parts = definitions.get(name, [name])
    if parts == "nonzero":
        return {"labels": [], "side": 0, "opposite": []}
    labels = sorted({label for part in parts for label in (aseg_labels(part) if isinstance(part, str) else [part])})
    if all(isinstance(part, str) for part in parts):  # bare numbers may come from any atlas
        for side in (-1, 1):
            twins = {own: other for own, other in (pair[::-side] for pair in PAIRED.values())}
            if all(label in twins for label in labels):
                return {"labels": labels, "side": side, "opposite": [twins[label] for label in labels]}
    return {"labels": labels, "side": 0, "opposite": []}
