"""New subjects from the empirical distribution of a cohort's (Bône 2020, section 5.3.5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.models.longitudinal import Model
from longshape.models.timewarp import elapsed

_SLOWEST = 0.01


@dataclass(frozen=True, eq=False)
class Person:
    """`parameters` (k + 1 + q,) as `Model.points` takes them, a cluster counted from 0, and the visits' ages."""

    parameters: Array
    cluster: int
    ages: Array


def fitted_people(model: Model, individuals: pd.DataFrame, fitted: pd.DataFrame) -> dict[str, Person]:
    """The subjects of a model folder's two tables."""
    ages = {subject: np.sort(own.to_numpy(float)) for subject, own in fitted.groupby("subject")["age"]}
    clusters = individuals["cluster"] - 1 if "cluster" in individuals else [0] * len(individuals)
    rows = zip(individuals["subject"], individuals[model.layout.names].to_numpy(float), clusters, strict=True)
    return {subject: Person(parameters, int(cluster), ages[subject]) for subject, parameters, cluster in rows}


def draw_people(
    model: Model, real: Sequence[Person], count: int, rng: np.random.Generator, schedule: Sequence[float] | None = None
) -> list[Person]:
    """Draw `count` subjects like the `real` ones, seen at `schedule` years from baseline or as a real one was.

    Real subjects take turns as the centre of the kernel, so a cohort of the same size has the same schedules.
    """
    turns = np.concatenate([rng.permutation(len(real)) for _ in range(count // len(real) + 1)])[:count]
    clusters, drawn = np.array([person.cluster for person in real]), {}
    for cluster in np.unique(clusters[turns]):
        members, places = np.flatnonzero(clusters == cluster), np.flatnonzero(clusters[turns] == cluster)
        parameters, baselines = _draw(
            model, [real[i] for i in members.tolist()], np.searchsorted(members, turns[places]), rng
        )
        for place, values, baseline in zip(places.tolist(), parameters, baselines, strict=True):
            ages = real[turns[place]].ages
            years = ages - ages[0] if schedule is None else np.sort(schedule)
            drawn[place] = Person(values, int(cluster), baseline + years)
    return [drawn[place] for place in range(count)]


def _draw(model: Model, real: list[Person], centres: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Parameters and baseline ages in one cluster.

    Paces, baseline stage and baseline age follow a Gaussian kernel density with Scott's width, shrunk so that it keeps
    their covariance. Sources are Gaussian given those. The stage stands for the onset age because a slow subject's
    onset is far off and barely determined.
    """
    layout = model.layout
    cluster = real[0].cluster
    parameters, baselines = np.array([own.parameters for own in real]), np.array([own.ages[0] for own in real])
    timing = np.column_stack([parameters[:, layout.paces], model.stages(parameters, baselines, cluster), baselines])
    offsets, width = timing - timing.mean(0), len(real) ** (-1 / (timing.shape[1] + 4))
    moved = (offsets[centres] + width * _gaussian_like(offsets, len(centres), rng)) / np.sqrt(1 + width**2)
    sources = parameters[:, layout.sources]
    slopes = np.linalg.lstsq(offsets, sources - sources.mean(0), rcond=1e-6)[0]
    unexplained = sources - sources.mean(0) - offsets @ slopes
    sources = sources.mean(0) + moved @ slopes + _gaussian_like(unexplained, len(centres), rng)
    paces, stages, baselines = np.split(timing.mean(0) + moved, [layout.stage, layout.timing.stop], axis=1)
    paces = np.maximum(np.abs(paces), _SLOWEST)
    onsets = baselines[:, 0] - elapsed(stages[:, 0], paces, model.clusters[cluster].breaks)
    return layout.join(paces, onsets, sources), baselines[:, 0]


def _gaussian_like(centred: Array, count: int, rng: np.random.Generator) -> Array:
    """Gaussian rows with the covariance of `centred`, which may be singular, as when all enrol at one age."""
    root = np.linalg.qr(centred / np.sqrt(len(centred)), mode="r")
    return rng.normal(size=(count, len(root))) @ root
