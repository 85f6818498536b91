"""The jobs of tracking, which are known before any runs. They hold the order of the visits, but not their ages."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.io.volumes import is_volume
from longshape.preprocess.names import file_name
from longshape.preprocess.plan import Plan, selected
from longshape.tracking.names import FOLDER, RECORD, REVERSED, TRANSITIVITY

AUDITS = (REVERSED, TRANSITIVITY, TRANSITIVITY) * 5  # the tests of bias that need further fits, a subject each
FIELD_COLUMNS = ("FLDSTRENG", "field_strength", "MagneticFieldStrength")


def described(visits: pd.DataFrame, details: pd.DataFrame) -> pd.DataFrame:
    """A cohort's `visits`, sorted, with the name of each `scan` and its field strength in `tesla` (0 if unknown)."""
    if not all(map(is_volume, visits["path"])):
        raise InputError("tracking needs label volumes, and the cohort has ready shapes", "Give the segmentations")
    if (visits["image"] == "").all():
        remedy = "Keep mri/norm.mgz in the FreeSurfer folders, or give the table a column `image`"
        raise InputError("tracking needs images, and no visit has one", remedy)
    visits = visits.sort_values(["subject", "age", "visit"], ignore_index=True)
    texts = visits[["subject", "visit"]].merge(details, how="left").fillna("")
    strengths = pd.Series(0.0, visits.index)
    for column in texts:
        if keyword(str(column)) in map(keyword, FIELD_COLUMNS):
            strengths = strengths.where(strengths > 0, texts[column].map(_tesla))
    scans = visits["path"].map(_scan_name)
    return visits.assign(
        tesla=strengths, scan=texts["scan"].replace("", None).fillna(scans) if "scan" in texts else scans
    )


def _tesla(text: str) -> float:
    """To the nearest half: Siemens' 3 T is 2.89. Old scanners give gauss."""
    found = re.search(r"\d+(?:[.,]\d+)?", text)
    value = float(found[0].replace(",", ".")) if found else 0.0
    return round(2 * (value / 10_000 if value > 1000 else value)) / 2


def _scan_name(path: str) -> str:
    file = Path(path)
    return file.parents[1].name.partition(".long.")[0] if file.parent.name == "mri" else file.name.partition(".")[0]


def subject_jobs(
    visits: pd.DataFrame, structures: Mapping[str, Mapping[str, Any]], exclude: Sequence[Any] = ()
) -> dict[str, dict[str, Any]]:
    """Each subject's job (see `longshape.tracking.subject`), by the name of its folder.

    `visits` are `described`, and `exclude` is the config's `quality.exclude`.
    """
    columns = ["subject", "visit", "path", "image", "transform", "shared_space", "tesla"]
    excluded = {name: selected(exclude, visits, name).to_numpy() for name in structures}
    subjects: dict[str, dict[int, Any]] = {}
    for at, row in enumerate(visits[columns].to_dict("records")):
        subjects.setdefault(file_name(row["subject"]), {})[at] = row

    def unfit(key: str) -> tuple[bool, int, bytes]:
        rows = [row for row in subjects[key].values() if row["image"]]
        return len({row["tesla"] for row in rows} - {0}) > 1, -min(len(rows), 3), hashlib.sha256(key.encode()).digest()

    audits = dict(zip(sorted(subjects, key=unfit), AUDITS, strict=False))
    return {
        key: {
            "visits": _with_like_images(list(rows.values())),
            "audit": audits.get(key, ""),
            "structures": {
                name: {**own, "visits": [row["visit"] for at, row in rows.items() if not excluded[name][at]]}
                for name, own in structures.items()
            },
        }
        for key, rows in subjects.items()
    }


def _with_like_images(visits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """FreeSurfer's images are filtered differently, so all visits take one that all of their folders have."""
    images = [Path(visit["image"]) for visit in visits if visit["image"]]
    names = sorted({image.name for image in images})
    if len(names) > 1 and all(image.parent.name == "mri" for image in images):
        for name in names:
            if all(image.with_name(name).is_file() for image in images):
                return [own | {"image": own["image"] and str(Path(own["image"]).with_name(name))} for own in visits]
    return visits


class TrackingPlan:
    """The workflow's jobs, in the batches of the `meshes`' plan. `details` are the cohort's."""

    def __init__(self, meshes: Plan, details: pd.DataFrame) -> None:
        self.batches, self.quality, self.results = meshes.batches, meshes.config["quality"], meshes.config["results"]
        self.visits = described(meshes.visits[~selected(self.quality["exclude"], meshes.visits)], details)
        self.structures = {
            name: {"labels": own["labels"], "meshing": meshes.settings["meshing"] | {"triangles": own["triangles"]}}
            for name, own in meshes.settings["structures"].items()
        }
        self.subjects = subject_jobs(self.visits, self.structures, self.quality["exclude"])

    def files(self, batch: str) -> list[str]:
        """The labels and images that a batch reads."""
        visits = [visit for key in self.batches[batch] for visit in self.subjects[key]["visits"]]
        return [visit[key] for visit in visits for key in ("path", "image") if visit[key]]

    def jobs(self, batch: str) -> str:
        """A batch's jobs by key, as JSON."""
        return json.dumps({key: self.subjects[key] for key in self.batches[batch]}, sort_keys=True)

    def receipt(self, batch: str) -> Path:
        return Path(self.results, "cohort", FOLDER, f"{batch}.json")

    @cached_property
    def receipts(self) -> list[Path]:
        """All batches' receipts. A batch that has lost a subject's folder loses its receipt, and so runs again."""
        for batch, keys in self.batches.items():
            with suppress(OSError, ValueError, KeyError):
                made = set(json.loads(self.receipt(batch).read_bytes())["subjects"]).intersection(keys)
                folders = [Path(self.results, name, FOLDER, key) for name in self.structures for key in made]
                if not all((folder / RECORD).exists() for folder in folders):
                    self.receipt(batch).unlink()
        return [self.receipt(batch) for batch in self.batches]

    def listing(self, structure: str) -> str:
        """Each visit's `subject`, `visit`, `scan` and `age`, and whether the config `kept` it, as JSON."""
        visits = self.visits.assign(kept=selected(self.quality["keep"], self.visits, structure))
        visits = visits[~selected(self.quality["exclude"], visits, structure)]
        return json.dumps(visits[["subject", "visit", "scan", "age", "kept"]].to_dict("list"))
