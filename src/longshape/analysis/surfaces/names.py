"""The names of standard surfaces, and of a question's folders of maps. Light enough for planning."""

from collections.abc import Sequence

from longshape.core.errors import InputError
from longshape.preprocess.structures import PAIRED, aseg_labels

STANDARD = ("hippocampus", "amygdala", "accumbens", "caudate", "putamen", "pallidum", "thalamus", "lateral_ventricle")
ASYMMETRY, EQUAL_SIZE = "_asymmetry", "_at_equal_size"
_BY_LABELS: dict[tuple[int, ...], str] = {
    (label,): f"{side}_{name}" for name in STANDARD for side, label in zip(("left", "right"), PAIRED[name], strict=True)
}


def standard_name(structure: str) -> str | None:
    """Our spelling of a structure that has a standard surface."""
    try:
        return _BY_LABELS.get(aseg_labels(structure))
    except InputError:
        return None


def mapped(structures: Sequence[str]) -> dict[str, list[str]]:
    """Each folder of maps with its structures: one, or a left and a right one for their asymmetry."""
    spelt = {standard_name(name): name for name in structures}
    pairs = {part: [spelt[key] for key in (f"left_{part}", f"right_{part}") if key in spelt] for part in STANDARD}
    return {name: [name] for name in structures} | {
        part + ASYMMETRY: own for part, own in pairs.items() if len(own) == 2
    }
