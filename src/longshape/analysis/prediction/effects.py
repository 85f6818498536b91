"""Subjects' effects under a model, as seen from their first visits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longshape.analysis.prediction.features import ALL_VISITS
from longshape.core.shapes import Indices
from longshape.estimation.placing import personalize
from longshape.estimation.subjects.personalization import Personalization
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.stats.lines import OwnLines
from longshape.stats.series import SAME_DAY


def visit_numbers(data: Dataset) -> Indices:
    """Each scan's visit, counted from 1 within its subject. Scans of one day are one visit."""
    total: Indices = np.cumsum(np.diff(data.ages, prepend=-np.inf) > SAME_DAY)
    return total - total[data.bounds[:-1]][data.owners] + 1


def effects_of(placed: Personalization) -> pd.DataFrame:
    """A row a subject: its parameters, its `stage` at its mean age, its mean `volume` and its `volume_slope`.

    The slope is 0 for a subject with one visit.
    """
    data, model, table = placed.data, placed.model, placed.individuals
    lines = OwnLines.of(data, np.array([shape.volume for shape in data.shapes]))
    visits = visit_numbers(data)[data.bounds[1:] - 1]
    names = ["subject", *model.layout.names]
    return table[names].assign(
        stage=model.stages(placed.parameters, data.mean_ages),
        log_evidence=placed.posterior.draws(model, 256)[1],
        age=data.mean_ages,
        visits=visits,
        volume=lines.means[:, 0],
        volume_slope=lines.slopes[:, 0],
    )


def effects_by_visits(
    model: Model, data: Dataset, counts: Sequence[int], threads: int | None = None, backend: str = "auto"
) -> pd.DataFrame:
    """`effects_of` everyone from all visits and from the first few; the column `seen` says which."""
    whole, numbers = effects_of(personalize(model, data, threads=threads, backend=backend)), visit_numbers(data)
    tables = []
    for count in sorted(counts):
        longer = whole["visits"].to_numpy() > count
        parts = [whole[~longer]]
        if longer.any():
            first = data.select(np.flatnonzero(longer[data.owners] & (numbers <= count)))
            parts.append(effects_of(personalize(model, first, threads=threads, backend=backend)))
        tables.append(pd.concat(parts).sort_values("subject").assign(seen=str(count)))
    return pd.concat([*tables, whole.assign(seen=ALL_VISITS)], ignore_index=True)
