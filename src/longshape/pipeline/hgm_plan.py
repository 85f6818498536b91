"""The workflow's view of the `hgm` block: each job's files, and the settings that it alone depends on."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.core.errors import InputError, reported
from longshape.hgm.settings import GROUP_KEYS, INDIVIDUAL_KEYS, Preparation, Settings
from longshape.hgm.study import POOLED, Layout, Study, read_scans, reference_visit, slug, stored_transform
from longshape.io.images import IMAGE_SUFFIXES
from longshape.io.tables import read_result
from longshape.preprocess.structures import describe

SCAN_COLUMNS = ["subject", "age", "path", "transform", "shared_space"]


def cohort_study(visits: pd.DataFrame, subjects: Path | None, block: Mapping[str, Any], source: Path) -> Study:
    """Plan from visits and, for a cohort, its table of subjects, which holds the groups."""
    if subjects is not None:
        people = read_result(subjects)
        people = people[["subject", *people.columns.difference(visits.columns)]].astype("string")
        visits = visits.merge(people, on="subject", how="left")
    groups = [str(name) for name in block.get("groups", [])]
    return Study.plan(visits, subjects or source, block.get("group_by"), groups)


def picked(block: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: block[name] for name in names if name in block}


def preparation_of(block: Mapping[str, Any]) -> Preparation | None:
    options = block["preprocess"]
    return None if options is False else Preparation(**({} if options is True else options))


def candidates_of(block: Mapping[str, Any]) -> list[float]:
    return sorted({float(value) for value in block.get("validation", {}).get("slope_sd", [])})


def folds_of(block: Mapping[str, Any], study: Study) -> list[list[tuple[str, list[str]]]]:
    if (options := block.get("validation")) is None:
        return []
    return study.folds(options["folds"], block["seed"], [str(name) for name in options.get("groups", [])])


def separate_outputs(study: Study, layout: Layout, candidates: list[float], folds: list[Any]) -> list[Path]:
    """What the jobs of each stage declare, and the one job that replaces them writes without declaring."""
    paths = [layout.reference, layout.folder / "validation.tsv", *map(layout.model, study.models)]
    paths += [*map(layout.images, study.subjects), *map(layout.regression, study.subjects)]
    return paths + [layout.trial(value, fold) for value in candidates for fold in range(len(folds))]


def read_study(path: str | Path) -> Study:
    """The study that the workflow wrote down."""
    return _read_study(Path(path), Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read_study(path: Path, modified: int) -> Study:
    return Study(pd.read_csv(path, sep="\t", dtype={"subject": str, "group": str}, keep_default_na=False))


class ImageJobs:
    """Subjects' jobs are known while planning. The groups' jobs wait for the study, whose path they are given."""

    def __init__(self, block: Mapping[str, Any], cohort: pd.DataFrame | None, folder: Path) -> None:
        self.block, self.layout, self.settings = block, Layout(folder), Settings.from_mapping(block)
        self.preparation, self.candidates = preparation_of(block), candidates_of(block)
        if "visits" in block:
            self.visits = read_scans(Path(block["visits"]))
        elif cohort is None:
            raise InputError("`hgm` has no images to fit", "Give `hgm.visits` or a `cohort`")
        else:
            visits = cohort.reindex(columns=[*SCAN_COLUMNS, "image"]).fillna("")
            for subject in visits["subject"][visits["image"] == ""]:
                remedy = "Add norm.mgz or an `image` column, name a table in `hgm.visits`, or set `hgm.images: false`"
                raise InputError("a visit has no intensity image", remedy, subject=subject)
            labelled = visits["path"].where(visits["path"].str.lower().str.endswith(IMAGE_SUFFIXES), "")
            self.visits = visits.assign(path=visits["image"], segmentation=labelled).drop(columns="image")
        scans = self.visits.reindex(columns=SCAN_COLUMNS).fillna("").sort_values(["subject", "age"], kind="stable")
        self.scans, self._subjects = scans, {slug(str(subject)): own for subject, own in scans.groupby("subject")}

    def reference(self) -> dict[str, Any]:
        assert self.preparation is not None
        given = self.preparation.reference
        visit = reference_visit(self.scans, self.preparation)
        files = [given] if given else [visit["path"], stored_transform(visit, self.preparation)]
        preparation = {"reference": given, "between": self.preparation.between}
        return _job(files, visits=[] if given else [visit.to_dict()], preparation=preparation)

    def prepare(self, key: str) -> dict[str, Any]:
        assert self.preparation is not None
        visits = self._subjects[key]
        files = [self.layout.reference, *visits["path"], stored_transform(visits.iloc[0], self.preparation)]
        return _job(files, visits=visits.to_dict("records"), preparation=dataclasses.asdict(self.preparation))

    def regress(self, key: str) -> dict[str, Any]:
        subject = self._subjects[key]["subject"].iloc[0]
        settings = self.settings.subset([*INDIVIDUAL_KEYS, "device"])
        return _job(self._images(subject), subject=subject, scans=self._scans(subject), settings=settings)

    def everything(self) -> dict[str, Any]:
        """Every stage as one job."""
        files = list(self.scans["path"])
        if self.preparation is not None:
            firsts = [visits.iloc[0] for visits in self._subjects.values()]
            files += [self.preparation.reference, *(stored_transform(visit, self.preparation) for visit in firsts)]
        block = {key: value for key, value in self.block.items() if key not in ("meshes", "volumes", "processes")}
        return _job(files, scans=self.scans.to_dict("list"), block=block)

    def structures(self, names: Sequence[str], definitions: Mapping[str, Any]) -> dict[str, Any] | None:
        """The check of the map against the config's `structures` and `labels`; None if no visit has a segmentation."""
        if not names or not any(self.visits.get("segmentation", [])):
            return None
        visits = self.scans.assign(segmentation=self.visits["segmentation"])
        return _job(
            list(visits["segmentation"]),
            visits=visits.to_dict("list"),
            structures=[(name, describe(name, definitions)["labels"]) for name in names],
            preparation=self.preparation and dataclasses.asdict(self.preparation),
            noise_sd=self.settings.noise_sd,
        )

    def trial(self, study: Path, fold: str) -> dict[str, Any]:
        models, held = read_study(study).models, self._folds(study)[int(fold)]
        splits = [(models[name], held_out) for name, held_out in held]
        tested = [subject for _, held_out in held for subject in held_out]
        files = [self.layout.regression(subject) for subjects, _ in splits for subject in subjects]
        files += [Path(path) for subject in tested for path in self._images(subject)]
        scans = {subject: self._scans(subject) for subject in tested}
        return _job(files, splits=splits, scans=scans, settings=self._group_settings(study))

    def trials(self, study: Path) -> list[Path]:
        return [self.layout.trial(value, fold) for value in self.candidates for fold in range(len(self._folds(study)))]

    def group(self, study: Path, name: str) -> dict[str, Any]:
        planned = read_study(study)
        files = [self.layout.regression(subject) for subject in planned.models[name]]
        return _job(files, compare=name == POOLED and len(planned.groups) > 1, settings=self._group_settings(study))

    def spread(self, study: Path) -> list[Path]:
        """The regressions from which `slope_sd` is estimated for all models alike, unless it is given or validated."""
        needed = self.settings.slope_sd is None and not self.candidates
        return [self.layout.regression(subject) for subject in read_study(study).subjects if needed]

    def models(self, study: Path) -> list[Path]:
        return [self.layout.model(name) for name in read_study(study).models]

    def _folds(self, study: Path) -> list[list[tuple[str, list[str]]]]:
        with reported():
            return folds_of(self.block, read_study(study))

    def _group_settings(self, study: Path) -> dict[str, Any]:
        names = [name for name in (*GROUP_KEYS, "device") if name != "slope_sd" or not self.candidates]
        return read_study(study).timed(self.settings).subset(names)

    def _images(self, subject: str) -> list[str | Path]:
        return [self.layout.images(subject)] if self.preparation else list(self._subjects[slug(subject)]["path"])

    def _scans(self, subject: str) -> dict[str, list[Any]]:
        visits = self._subjects[slug(subject)]
        paths = self.layout.scans(subject, len(visits)) if self.preparation else visits["path"]
        return {"age": visits["age"].tolist(), "path": [str(path) for path in paths]}


def _job(files: list[Any], **values: Any) -> dict[str, Any]:
    text = json.dumps(values, sort_keys=True, default=lambda value: value.item())
    return {"files": [str(path) for path in files if path], "job": text}
