"""Who is in which model, and where each result goes. The command and the workflow both plan from this."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import quote

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.hgm.settings import Preparation, Settings
from longshape.io.sheet import read_sheet
from longshape.io.visits import REQUIRED, read_visits
from longshape.stats.folds import deal

logger = logging.getLogger(__name__)

POOLED = "all"
SMALLEST_GROUP = 3


def slug(name: str) -> str:
    """A file name for any subject or group."""
    return quote(name, safe="").replace(".", "%2E")


def scan_name(number: int) -> str:
    return f"visit-{number + 1}.nii.gz"


def model_name(group: str) -> str:
    return f"group-{slug(group)}"


def read_values(path: Path, column: str) -> pd.DataFrame:
    """A table with `subject`, `age` and a measure, which needs no `path`."""
    sheet = read_sheet(path, ["subject", "age", column])
    found = {}
    for role in ("subject", "age", column):
        if (name := sheet.find(REQUIRED.get(role, [role]))) is None:
            raise InputError(f"no column `{role}`", f"The table has: {', '.join(sheet.columns)}", file=path)
        found[role] = name
    table = pd.DataFrame(sheet.columns).assign(subject=sheet.identifiers(found["subject"]))
    for role in ("age", column):
        table[role] = np.array(sheet.numbers(found[role]), dtype=float)
        for row in np.flatnonzero(~np.isfinite(table[role]) | (table["subject"] == "")):
            problem = f"line {sheet.lines[row]} needs a subject and a number for `{role}`"
            raise InputError(problem, "Correct it or remove the row", file=path, subject=table["subject"][row] or None)
    return table


def stored_transform(visit: pd.Series, preparation: Preparation) -> str | None:
    """A visit's `transform` to a standard space, which serves unless the user names a reference of their own.

    A bare matrix does not say which frames it joins, so its visit is registered instead.
    """
    path = str(visit.get("transform"))
    wanted = preparation.reference is None and preparation.between == "affine"
    return path if wanted and path.endswith((".xfm", ".lta", ".tfm", ".h5")) else None


def reference_visit(visits: pd.DataFrame, preparation: Preparation) -> pd.Series:
    """The first subject's first visit; but one with a transform if there is any, so that all end in one space."""
    firsts = [visit for _, visit in visits.drop_duplicates("subject").iterrows()]
    return next((visit for visit in firsts if stored_transform(visit, preparation)), firsts[0])


def read_scans(path: Path) -> pd.DataFrame:
    """A visits table whose `transform` and `segmentation` columns, if it has them, are made absolute like `path`."""
    visits = read_visits(path)
    for column in visits.columns.intersection(["transform", "segmentation"]):
        visits[column] = [name and str(path.absolute().parent / name) for name in visits[column]]
    return visits


@dataclass(frozen=True)
class Study:
    """`visits` has `subject`, `age`, `path` and `group`, which is "" for subjects who join only the pooled model."""

    visits: pd.DataFrame

    @classmethod
    def plan(cls, visits: pd.DataFrame, source: Path, group_by: str | None, groups: Sequence[str] | None) -> Self:
        """Group subjects by a column (`group`, if there is one). With `groups`, only those take part."""
        if group_by not in (None, "none", *visits.columns):
            raise InputError(f"no column `{group_by}`", f"Group by one of: {', '.join(visits.columns)}", file=source)
        visits = visits.sort_values(["subject", "age"], kind="stable", ignore_index=True)
        labels = visits.get(group_by or "group", pd.Series("", visits.index)).fillna("").astype(str).str.strip()
        for subject, own in labels.groupby(visits["subject"]):
            if len(distinct := sorted(set(own) - {""})) > 1:
                problem = f"the group changes between visits ({', '.join(distinct)})"
                raise InputError(problem, "Give each subject one group", file=source, subject=str(subject))
        visits = visits.assign(group=labels.groupby(visits["subject"]).transform("max"))
        if groups:
            known = sorted(set(visits["group"]) - {""})
            if unknown := [name for name in groups if name not in known]:
                remedy = f"Choose among: {', '.join(known)}" if known else "Name the column that holds the groups"
                raise InputError(f"no subject is in the group `{unknown[0]}`", remedy, file=source)
            chosen = visits["group"].isin(groups)
            logger.info("%d subjects of other groups are left out", visits["subject"][~chosen].nunique())
            visits = visits[chosen].reset_index(drop=True)
        if visits["age"].nunique() < 2:
            raise InputError("the visits do not have two different ages", "A trend needs at least two", file=source)
        return cls(visits)

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(self.visits["subject"]))

    @property
    def labels(self) -> pd.Series:
        """Each subject's group."""
        return self.visits.groupby("subject", sort=False)["group"].first()

    @property
    def groups(self) -> list[str]:
        """The groups that get a model of their own: those large enough, unless one holds everybody."""
        sizes = self.labels.value_counts().drop("", errors="ignore")
        return sorted(sizes.index[(sizes >= SMALLEST_GROUP) & (sizes < len(self.labels))])

    @property
    def models(self) -> dict[str, list[str]]:
        """The subjects of each model, by the name of its folder."""
        labels = self.labels
        return {model_name(name): list(labels.index[labels == name]) for name in self.groups} | {POOLED: self.subjects}

    def of(self, subject: str) -> pd.DataFrame:
        return self.visits[self.visits["subject"] == subject]

    def timed(self, settings: Settings) -> Settings:
        """One time span and reference age for every model and fold, so that they compare."""
        return settings.for_ages(self.visits["age"], self.visits.groupby("subject")["age"].min())

    def folds(self, count: int, seed: int, groups: Sequence[str] | None = None) -> list[list[tuple[str, list[str]]]]:
        """For each fold, the subjects held out of each group's model. A `count` of 0 leaves one out at a time.

        Folds are balanced in age. Without groups, they divide the pooled model.
        """
        models = self.models
        if unknown := [name for name in groups or () if name not in self.groups]:
            raise InputError(f"the group `{unknown[0]}` has no model to validate", f"Choose among {self.groups}")
        names = [model_name(name) for name in groups or self.groups] or [POOLED]
        largest = max(len(models[name]) for name in names)
        if count == 1 or count < 0 or largest < SMALLEST_GROUP:
            remedy = f"Use 2 folds or more (0 to leave one out), and at least {SMALLEST_GROUP} subjects"
            raise InputError(f"cannot validate {largest} subjects in {count} folds", remedy)
        count, generator = min(count or largest, largest), np.random.default_rng(seed)
        first_ages = self.visits.groupby("subject")["age"].min()
        folds: list[list[tuple[str, list[str]]]] = [[] for _ in range(count)]
        for name in names:
            by_age = first_ages[models[name]].sort_values(kind="stable").index
            dealt = deal(by_age, count, generator, np.arange(len(by_age)) // count)
            for fold in np.unique(dealt):
                folds[fold].append((name, list(by_age[dealt == fold])))
        return folds


@dataclass(frozen=True)
class Layout:
    folder: Path

    @property
    def reference(self) -> Path:
        return self.folder / "images" / "reference.nii.gz"

    def scans(self, subject: str, visits: int) -> list[Path]:
        """A subject's preprocessed images, by rising age."""
        return [self.images(subject) / scan_name(number) for number in range(visits)]

    def images(self, subject: str) -> Path:
        return self.folder / "images" / slug(subject)

    def regression(self, subject: str) -> Path:
        return self.folder / "subjects" / f"{slug(subject)}.npz"

    def model(self, name: str) -> Path:
        return self.folder / "models" / name

    def trial(self, slope_sd: float, fold: int) -> Path:
        return self.folder / "validation" / f"sd-{float(slope_sd)!r}_fold-{fold}.tsv"

    def checkpoints(self, name: str) -> Path:
        return self.folder / "checkpoints" / name
