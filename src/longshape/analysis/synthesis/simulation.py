"""A synthetic cohort like a model's own, on disk, and how its volumes compare."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.folders import own_folder, require_own_folder
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals, read_model_table
from longshape.analysis.synthesis.empirical import Person, draw_people, fitted_people
from longshape.analysis.synthesis.shape_noise import ShapeNoise
from longshape.analysis.synthesis.sizes import require_mimicable
from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.storage import load_model

_RECORD = "simulation.json"
_FILES = ("visits.tsv", "truth.tsv", "volumes.tsv", "comparison.tsv", "shapes")
EVERYONE = "all"


def simulate_cohort(
    folder: str | PathLike[str],
    out: str | PathLike[str],
    subjects: int | None = None,
    schedule: Sequence[float] | None = None,
    noise: bool = False,
    seed: int = 0,
    groups: Mapping[str, Sequence[str]] | None = None,
    source: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Write a synthetic cohort like that of the model `folder`, and return the comparison of their volumes.

    Parameters
    ----------
    subjects : how many, by default as many as the real ones. Groups keep their proportions.
    schedule : years from baseline, by default those of real subjects.
    noise : add residuals as large as the real cohort's.
    groups : the real subjects of each group; each has its own distribution.
    source : the table that they were read from, which must not be overwritten.
    """
    if (subjects is not None and subjects < 1) or seed < 0:
        raise InputError("the number of subjects or the seed is too low", "Give 1 subject or more, and a seed from 0")
    if schedule is not None and not (len(schedule) and np.isfinite(schedule).all() and min(schedule) >= 0):
        raise InputError("the schedule is not usable", "Give the years from baseline of each visit, such as 0 1 2")
    require_own_folder(out, _RECORD, _FILES, source)
    model, fitted, rng = load_model(folder), read_model_table(folder, "fitted.tsv"), np.random.default_rng(seed)
    real = fitted_people(model, read_model_table(folder, "individuals.tsv"), fitted)
    members = {name: [one for one in own if one in real] for name, own in (groups or {"": list(real)}).items()}
    require_mimicable(members)
    sizes = np.array([len(own) for own in members.values()])
    if left := len(real) - sizes.sum():
        logging.getLogger(__name__).warning("warning: %d of %d subjects are in no group, and unused", left, len(real))
    counts = np.diff(np.round(np.r_[0, sizes.cumsum()] * (subjects or sizes.sum()) / sizes.sum())).astype(int)
    people: list[tuple[str, Person]] = [
        (name or EVERYONE, person)
        for (name, own), count in zip(members.items(), counts, strict=True)
        for person in draw_people(model, [real[one] for one in own], count, rng, schedule)
    ]
    record = {"synthetic": True, "model": Path(folder).absolute(), "schedule": schedule, "noise": noise, "seed": seed}
    visits, truth = [], []
    with own_folder(out, _RECORD, record) as scratch, Workers(1):
        residuals = ShapeNoise.like(model, VolumeResiduals.of(fitted), rng) if noise else None
        for number, (group, person) in enumerate(people, 1):
            name = f"synthetic-{number:0{len(str(len(people)))}d}"
            where = person.parameters, person.ages, person.cluster
            shapes = [Shape(points, model.cells) for points in model.points(*where)]
            if residuals:
                shapes = residuals.added_to(shapes, person.ages, model.stages(*where), rng)
            for visit, (age, shape) in enumerate(zip(person.ages, shapes, strict=True), 1):
                write_shape(scratch / (path := f"shapes/{name}_{visit}.vtk"), shape)
                visits.append({"subject": name, "age": age, "path": path, "group": group, "volume": shape.volume})
            truth.append({"subject": name, "group": group, "baseline_age": person.ages[0]})
            truth[-1] |= dict(zip(model.layout.names, person.parameters, strict=True))
            truth[-1] |= {"cluster": person.cluster + 1} if len(model.clusters) > 1 else {}
        volumes = _volumes(fitted, members, pd.DataFrame(visits))
        comparison = compare_volumes(volumes)
        for file, table in zip(_FILES, (pd.DataFrame(visits), pd.DataFrame(truth), volumes, comparison), strict=False):
            write_table(scratch / file, table)
    return comparison


def _volumes(fitted: pd.DataFrame, members: Mapping[str, Sequence[str]], simulated: pd.DataFrame) -> pd.DataFrame:
    groups = {subject: name or EVERYONE for name, own in members.items() for subject in own}
    raw = fitted.assign(group=fitted["subject"].map(groups)).dropna(subset="group")
    parts = {"raw": raw, "reconstructed": raw.assign(volume=raw["fitted_volume"]), "simulated": simulated}
    table = pd.concat(part.assign(data=name) for name, part in parts.items())
    return table[["data", "group", "subject", "age", "volume"]].reset_index(drop=True)


def compare_volumes(volumes: pd.DataFrame) -> pd.DataFrame:
    """A row for each group and kind of data, with Kolmogorov-Smirnov distances to the raw and reconstructed volumes.

    They come without p-values, because a subject's scans are not independent.
    """
    rows = []
    for group, same_group in volumes.groupby("group", sort=False):
        parts = dict(list(same_group.groupby("data", sort=False)))
        for name, part in parts.items():
            own = part["volume"]
            row = {"group": group, "data": name, "subjects": part["subject"].nunique(), "scans": len(part)}
            row |= {"mean": own.mean(), "sd": own.std(), "percentile_5": own.quantile(0.05), "median": own.median()}
            row["percentile_95"] = own.quantile(0.95)
            for other in "raw", "reconstructed":
                row[f"distance_to_{other}"] = stats.ks_2samp(own, parts[other]["volume"], method="asymp").statistic
            rows.append(row)
    return pd.DataFrame(rows)
