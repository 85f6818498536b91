"""The files, words and limits that tracking's jobs share with their readers."""

import json
from pathlib import Path
from typing import Any

from longshape.preprocess.names import file_name

FOLDER, RECORD, SLICES = "tracked", "tracked.json", "slices.png"
TABLE, BIAS, PRECISION = "tracking.tsv", "tracking_bias.tsv", "tracking_precision.tsv"
IMAGES, LABELS = "images", "labels"  # what a volume is `measured_from`
NOISIER, CLEAN = 2.0, 0.1  # times the usual mismatch that is motion, and a mismatch that never is
REVERSED, TRANSITIVITY, RESCANS, ZERO_TIME = "reversed order", "transitivity", "same-day rescans", "change at zero time"
MEANINGS = {
    "no_label": "the structure's label cannot be read",
    "no_image": "the image is missing, or cannot be read",
    "misaligned": "the image could not be aligned with the subject's others",
    "motion": "the image is far noisier or blurrier than usual, as after motion",
    "field_strength": "the subject's scans differ in field strength",
    "contrast": "the subject's images differ in contrast, as after a change of protocol",
}


def subject_folder(subject: str) -> Path:
    """Below the structure's folder."""
    return Path(FOLDER, file_name(subject))


def read_record(folder: Path, subject: str) -> dict[str, Any]:
    """What a subject's job wrote below the structure's `folder`: its `visits`, and the result of its `audit`."""
    return json.loads((folder / subject_folder(subject) / RECORD).read_text(encoding="utf-8"))
