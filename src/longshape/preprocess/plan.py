"""What the workflow needs to know before any job runs: which files each job reads, and with which settings.

A job's plan holds only what its result depends on. Ages and cofactors are no part of a subject's, so editing them
meshes nothing again.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.io.volumes import is_volume
from longshape.preprocess.names import MEASURES, RECORD, file_name
from longshape.preprocess.structures import describe

FORMAT_VERSION = 2
CANDIDATES = 12  # subjects among whom the reference is chosen
SMALL_BATCH, LARGE_BATCH = 8, 64  # the most subjects in a job: of a tiny cohort or with registrations, and otherwise
Visit = dict[str, Any]


def job_settings(config: Mapping[str, Any], visits: pd.DataFrame) -> dict[str, Any]:
    """The config's `structures`, `labels`, `meshing` and `alignment`, with every choice made for this cohort."""
    meshing, alignment = dict(config["meshing"]), dict(config["alignment"])
    alignment.pop("reference", None)
    volumes = any(map(is_volume, visits["path"]))
    if not all(map(is_volume, visits["path"])) and len(config["structures"]) > 1:
        raise InputError("a ready shape is one structure, but the config names several", "Run each with its own table")
    triangles, structures = meshing.pop("triangles"), {}
    for name in config["structures"]:
        labels = describe(name, config["labels"] if volumes else {name: "nonzero"})
        structures[name] = labels | {
            "triangles": triangles.get(name, 1000) if isinstance(triangles, dict) else triangles
        }
    for key, values in ("meshing.triangles", triangles), ("alignment.reference", config["alignment"].get("reference")):
        if isinstance(values, dict) and (unknown := sorted(set(values) - set(structures))):
            raise InputError(f"`{key}` names `{unknown[0]}`, which is not in `structures`", "Correct the name")
    if isinstance(config["alignment"].get("reference"), str) and len(structures) > 1:
        raise InputError("one reference shape cannot serve several structures", "Write `reference: {NAME: FILE, ...}`")

    template = ""
    if "template" in alignment:
        template = alignment["template"] = _template_image(Path(alignment["template"]).expanduser())
        if not template:
            remedy = "Set `alignment.template` to an image, or a FreeSurfer subject with mri/brain.mgz"
            raise InputError("the template does not exist", remedy, file=config["alignment"]["template"])
    elif folder := config.get("cohort", {}).get("freesurfer"):
        template = _template_image(Path(folder, "fsaverage"))
    if alignment["affine"] == "auto":
        given = (visits["transform"] != "").groupby(visits["subject"]).any().mean()
        registrable = template and (volumes or (visits["image"] != "").any())
        alignment["affine"] = "transform" if given >= 0.5 else "builtin" if registrable else "none"
    if alignment["affine"] in ("builtin", "flirt") and not template:
        remedy = "Set `alignment.template` to a T1 image of a brain without its skull, such as fsaverage or Colin27"
        raise InputError(f"`alignment.affine: {alignment['affine']}` needs a template", remedy)
    alignment["registration_template"] = template
    return {"structures": structures, "meshing": meshing, "alignment": alignment}


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """A `preprocessing.json` in today's format. All meshes of format 1 were decimated by pymeshlab."""
    return record | {"meshing": {"decimation": "pymeshlab"} | record["meshing"]}


def _template_image(path: Path) -> str:
    options = path, path / "mri" / "brain.mgz", path / "mri" / "norm.mgz"
    return next((str(option.absolute()) for option in options if option.is_file()), "")


def selected(entries: Iterable[Any], visits: pd.DataFrame, structure: str | None = None) -> "pd.Series[bool]":
    """The visits that `quality.exclude` or `quality.keep` lists for `structure`; with None, for all structures."""
    chosen = pd.Series(False, index=visits.index)
    for entry in entries:
        entry = entry if isinstance(entry, Mapping) else {"subject": entry}
        if entry.get("structure", structure) == structure:
            same_visit = visits["visit"] == str(entry["visit"]) if "visit" in entry else True
            chosen |= (visits["subject"] == str(entry["subject"])) & same_visit
    return chosen


def batched(keys: Iterable[str], most: int = LARGE_BATCH) -> dict[str, list[str]]:
    """Share out subjects, by the first bits of their names' hashes, which also name the batches.

    A batch is halved when it outgrows its limit, so adding a subject leaves all batches but one as they are. The
    limit doubles with each halving up to `most`, so that a small cohort still keeps several cores busy.
    """
    bits = {key: f"{int.from_bytes(hashlib.sha256(key.encode()).digest()):0256b}" for key in keys}
    batches, pending = {}, [("", sorted(bits))]
    while pending:
        prefix, members = pending.pop()
        if len(members) > min(SMALL_BATCH << len(prefix), most):
            pending += [(prefix + bit, [key for key in members if bits[key][len(prefix)] == bit]) for bit in "10"]
        elif members:
            batches[f"batch{prefix}"] = members
    return batches


class Plan:
    """The preprocessing jobs for a cohort's `visits`, under a checked config."""

    def __init__(self, config: Mapping[str, Any], visits: pd.DataFrame) -> None:
        self.config = config
        self.visits = visits.sort_values(["subject", "age", "visit"], ignore_index=True)
        self._check_lists()
        used = self.visits[~selected(config["quality"]["exclude"], self.visits)]
        if used.empty:
            raise InputError("no visit is left to mesh", "Check `cohort` and `quality.exclude` in the config")
        self.settings = job_settings(config, used)
        self.subjects: dict[str, list[Visit]] = {}
        method, template = (self.settings["alignment"].get(key) for key in ("affine", "template"))
        for row in used.to_dict("records"):
            transform = str(row["transform"]) if method == "transform" else ""
            needs_image = method != "none" and (template or not transform)  # to register, or to read a FLIRT matrix
            needs_image = needs_image or str(row["path"]).lower().endswith(".vtk")  # FSL FIRST's frame is its image's
            visit = {key: str(row[key]) for key in ("subject", "visit", "path")}
            visit |= {"transform": transform, "image": str(row["image"]) if needs_image else ""}
            self.subjects.setdefault(file_name(visit["subject"]), []).append(
                {**visit, "shared_space": bool(row["shared_space"])}
            )
        self._check_names()
        self.batches = batched(self.subjects, SMALL_BATCH if method in ("builtin", "flirt") else LARGE_BATCH)

    def _check_lists(self) -> None:
        for key in ("exclude", "keep"):
            for entry in self.config["quality"][key]:
                structure = entry.get("structure") if isinstance(entry, Mapping) else None
                known = structure is None or structure in self.config["structures"]
                if not (known and selected([entry], self.visits, structure).any()):
                    remedy = "Copy the subject and visit from quality.tsv, in quotes if they look like numbers"
                    raise InputError(f"`quality.{key}` lists {entry}, which matches no visit", remedy)

    def _check_names(self) -> None:
        for visits in self.subjects.values():
            name, count = Counter(visit["visit"] for visit in visits).most_common(1)[0]
            if count > 1:
                raise InputError(f"{count} visits are named {name}", "Name each its own", subject=visits[0]["subject"])

    def files(self, visits: Iterable[Visit]) -> list[str]:
        """The files that these visits' meshes are made from."""
        paths = [visit[key] for visit in visits for key in ("path", "transform", "image")]
        return [path for path in dict.fromkeys([*paths, self.settings["alignment"].get("template")]) if path]

    def batch_files(self, batch: str) -> list[str]:
        """The files that a batch's meshes are made from."""
        return self.files(visit for key in self.batches[batch] for visit in self.subjects[key])

    def jobs(self, keys: Iterable[str]) -> str:
        """The `visits` and `settings` of the subjects whose folders are named `keys`, by key, as JSON."""
        jobs = {key: {"visits": self.subjects[key], "settings": self._settings_for(self.subjects[key])} for key in keys}
        return json.dumps(jobs, sort_keys=True)

    def receipt(self, batch: str) -> Path:
        """The file that says that a batch's meshes are made."""
        return Path(self.config["results"], "cohort", "batches", f"{batch}.json")

    @cached_property
    def receipts(self) -> list[Path]:
        """All batches' receipts. A batch that has lost a subject's folder loses its receipt, and so runs again."""
        folders = [Path(self.config["results"], name, "meshes") for name in self.settings["structures"]]
        for batch, keys in self.batches.items():
            with suppress(OSError, ValueError, KeyError):
                made = set(json.loads(self.receipt(batch).read_bytes())["subjects"]).intersection(keys)
                if not all((folder / key / MEASURES).exists() for folder in folders if folder.exists() for key in made):
                    self.receipt(batch).unlink()
        return [self.receipt(batch) for batch in self.batches]

    def _settings_for(self, visits: list[Visit]) -> dict[str, Any]:
        """Visits that all have their transforms do not depend on a template to fall back on."""
        alignment = self.settings["alignment"]
        if alignment["affine"] == "transform" and all(visit["transform"] for visit in visits):
            return self.settings | {"alignment": alignment | {"registration_template": ""}}
        return self.settings

    def reference(self, structure: str) -> dict[str, Any]:
        """The job that makes a structure's reference shape.

        The candidates recorded by an earlier run are kept for as long as the settings hold and one of their subjects
        remains, so that a change to the cohort leaves the reference, and with it every other subject, alone.
        """
        given = self.config["alignment"].get("reference", "")
        if given := given.get(structure, "") if isinstance(given, dict) else given:
            given = Path(given).expanduser().absolute()
            if not given.is_file():
                raise InputError("the reference shape does not exist", "Correct `alignment.reference`", file=given)
            if given.resolve() == Path(self.config["results"], structure, "reference.vtk").resolve():
                remedy = "Copy it out of the results folder, or remove `alignment.reference`: it is kept anyway"
                raise InputError("the reference shape is one of this run's outputs", remedy, file=given)
            return {"structure": structure, "file": str(given), "candidates": [], "settings": {}}
        shuffled = sorted(self.subjects, key=lambda key: hashlib.sha256(key.encode()).digest())
        firsts = [min(self.subjects[key], key=lambda visit: not visit["transform"]) for key in shuffled]
        candidates = ([visit for visit in firsts if visit["transform"]] or firsts)[:CANDIDATES]
        settings = self._settings_for(candidates) | {"structures": {structure: self.settings["structures"][structure]}}
        plan = {"structure": structure, "file": "", "settings": settings, "demo": self.config.get("demo")}
        try:
            folder = Path(self.config["results"], structure)
            earlier = json.loads((folder / "meshes" / RECORD).read_text(encoding="utf-8"))["plan"]
            remains = any(file_name(visit["subject"]) in self.subjects for visit in earlier["candidates"])
            if (
                remains
                and (folder / "reference.vtk").exists()
                and all(earlier.get(key) == value for key, value in plan.items())
            ):
                return earlier
        except (OSError, ValueError, KeyError):
            pass
        return plan | {"candidates": candidates}

    def listing(self) -> str:
        """Every visit's `subject`, `visit` and `age`, as JSON."""
        return json.dumps(self.visits[["subject", "visit", "age"]].to_dict("list"))

    def record(self, structure: str) -> dict[str, Any]:
        """The content of `preprocessing.json`: config keys that prepare another cohort in the same way."""
        found = self.settings["structures"][structure]
        alignment = dict(self.settings["alignment"])
        if (template := alignment.pop("registration_template")) and alignment["affine"] in ("builtin", "flirt"):
            alignment["template"] = template
        return {
            "format_version": FORMAT_VERSION,
            "structures": [structure],
            "labels": {name: labels for name, labels in self.config["labels"].items() if name == structure},
            "meshing": self.settings["meshing"] | {"triangles": found["triangles"]},
            "alignment": alignment,
        }
