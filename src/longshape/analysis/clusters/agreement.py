"""How well clusters found without labels agree with known groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment


class Agreement(NamedTuple):
    """Scores over the `subjects` that have both a cluster and a group; NaN if there is none.

    Attributes
    ----------
    agreement : the share in the right cluster, once clusters and groups are paired one to one at best.
    largest_group : the share that putting everyone in one cluster would score.
    adjusted_rand : 0 by chance, 1 for the same partition.
    """

    subjects: int
    agreement: float
    largest_group: float
    adjusted_rand: float


def agreement(clusters: ArrayLike, groups: ArrayLike) -> Agreement:
    """Compare two labellings (s,) of the same subjects, in the same order; missing labels are left out."""
    from sklearn.metrics import adjusted_rand_score

    pairs = pd.DataFrame({"cluster": np.asarray(clusters, object), "group": np.asarray(groups, object)}).dropna()
    if pairs.empty:
        return Agreement(0, np.nan, np.nan, np.nan)
    codes = [pd.factorize(pairs[name])[0] for name in pairs]
    counts = pd.crosstab(*codes).to_numpy()
    matched = counts[linear_sum_assignment(counts, maximize=True)].sum()
    return Agreement(len(pairs), matched / len(pairs), counts.sum(0).max() / len(pairs), adjusted_rand_score(*codes))


def agreement_text(name: str, clusters: pd.Series, groups: pd.Series) -> str:
    """The cross table and the scores of two labellings indexed by subject."""
    groups = groups.reindex(clusters.index)
    scores = agreement(clusters, groups)
    if not scores.subjects:
        return f"{name}: no subject has both a cluster and a `{groups.name}`"
    return (
        f"{name}: {scores.agreement:.1%} of {scores.subjects} subjects agree with `{groups.name}` (its largest group "
        f"holds {scores.largest_group:.1%}); adjusted Rand index {scores.adjusted_rand:.2f}\n"
        + pd.crosstab(clusters.rename("cluster"), groups).to_string()
    )
