"""The baseline of Debavelaere 2020, section 4.1.4: k-means on the momenta of each subject's geodesic regression."""

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.core.threads import Workers
from longshape.estimation.start.initialization import regress_subjects, require_longitudinal
from longshape.estimation.start.template import observe
from longshape.estimation.updates.minimize import divergence_reported
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings

_STARTS = 10


def kmeans_labels(points: Array, clusters: int, seed: int) -> Indices:
    """Clusters (s,) of `points` (s, f), counted from 1 and from the largest."""
    from sklearn.cluster import KMeans

    labels = KMeans(clusters, n_init=_STARTS, random_state=seed % 2**32).fit_predict(points)
    return np.argsort(-np.bincount(labels, minlength=clusters), kind="stable").argsort()[labels] + 1


def baseline_clusters(data: Dataset, settings: Settings, counts: list[int]) -> pd.DataFrame:
    """A row a subject, with a column `kmeans_N` of clusters for each N in `counts`.

    Momenta are compared at the template of the baselines' atlas. A subject seen at one age has none, and no cluster.
    """
    require_longitudinal(data, 0)
    if (followed := int(data.followed.sum())) < max(counts):
        problem = f"{followed} subjects with visits at two ages cannot fill {max(counts)} clusters of the baseline"
        raise InputError(problem, "Ask for fewer clusters, or leave out the baseline")
    table = pd.DataFrame({"subject": data.subjects})
    with Workers(settings.threads) as workers, divergence_reported():
        _, subjects, slopes = regress_subjects(observe(data, settings, workers), settings.control_point_spacing)
        for count in counts:
            labels = kmeans_labels(slopes.reshape(len(slopes), -1), count, settings.seed)
            table[f"kmeans_{count}"] = pd.Series(labels, subjects, dtype="Int64")
    return table
