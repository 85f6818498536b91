"""Synthetic subjects drawn from a model's own law."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longshape.core.shapes import Array, Indices, Shape
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model


def draw_parameters(model: Model, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
    """Parameters (count, k + 1 + q) and clusters of new subjects."""
    shares = np.array([cluster.proportion for cluster in model.clusters])
    paces = model.layout.paces
    clusters = rng.choice(len(shares), count, p=shares / shares.sum())
    drawn = np.empty((count, model.layout.size))
    for row, index in zip(drawn, clusters, strict=True):
        cluster = model.clusters[index]
        row[:] = rng.multivariate_normal(cluster.mean, cluster.covariance, method="cholesky")
        while not model.log_pace and (row[paces] <= 0).any():
            row[:] = rng.multivariate_normal(cluster.mean, cluster.covariance, method="cholesky")
    if model.log_pace:
        drawn[:, paces] = np.exp(drawn[:, paces])
    return drawn, clusters


def render(
    model: Model,
    parameters: Array,
    clusters: Indices,
    ages: Sequence[Array],
    rng: np.random.Generator,
    jitter: float = 0.0,
) -> tuple[Dataset, pd.DataFrame]:
    """The visits of subjects with these parameters, at each one's `ages`, and the table of their true parameters.

    `jitter` is the sd of independent noise on every coordinate, which is the landmark metric's noise.
    """
    names = [f"synthetic-{index + 1:0{len(str(len(ages)))}d}" for index in range(len(ages))]
    owners, times = np.repeat(np.arange(len(ages)), [len(own) for own in ages]), np.concatenate(ages)
    points = np.empty((len(times), *model.template.points.shape))
    for cluster in np.unique(clusters):
        own = clusters[owners] == cluster
        points[own] = model.points(parameters[owners[own]], times[own], cluster)
    points += jitter * rng.normal(size=points.shape)
    data = Dataset.of(
        (names[owner], age, Shape(shape, model.cells)) for owner, age, shape in zip(owners, times, points, strict=True)
    )
    truth = {
        "subject": names,
        "onset_age": parameters[:, model.layout.onset],
        "acceleration": parameters[:, model.layout.last_pace],
    }
    truth |= {f"source_{index + 1}": column for index, column in enumerate(parameters[:, model.layout.sources].T)}
    return data, pd.DataFrame(truth | ({"cluster": clusters + 1} if len(model.clusters) > 1 else {}))
