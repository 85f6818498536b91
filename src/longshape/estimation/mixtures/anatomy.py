"""Whether clusters are kinds of change or kinds of anatomy."""

import numpy as np

from longshape.core.shapes import Indices
from longshape.estimation.mixtures.directions import leading_components
from longshape.estimation.mixtures.features import smooth_features
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.stats.lines import OwnLines

_FOLDS = 5
_MARGIN = 0.2


def told_by(data: Dataset, model: Model, clusters: Indices) -> dict[str, float] | None:
    """How well the first scan (`anatomy`) and the slope (`change`) tell a subject's cluster: 0 by chance, 1 at best.

    These are cross-validated balanced accuracies of linear discriminants, in the half of the subjects with the longer
    follow-up. None unless two clusters have five of them.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.metrics import balanced_accuracy_score
    from sklearn.model_selection import cross_val_predict

    kept = data.followed & (data.age_spreads >= np.median(data.age_spreads))
    kept &= np.bincount(clusters, kept)[clusters] >= _FOLDS
    if (count := len(set(clusters[kept]))) < 2:
        return None
    evidence = {
        "anatomy": smooth_features(data.select(data.bounds[:-1]), model, aligned=False)[kept],
        "change": OwnLines.of(data, smooth_features(data, model)).slopes[kept],
    }
    classifier = LinearDiscriminantAnalysis("lsqr", "auto", np.full(count, 1 / count))
    scores = {}
    for name, rows in evidence.items():
        guesses = cross_val_predict(classifier, leading_components(rows - rows.mean(0)), clusters[kept], cv=_FOLDS)
        scores[name] = float(balanced_accuracy_score(clusters[kept], guesses, adjusted=True))
    return scores


def follows_anatomy(anatomy: float, change: float) -> bool:
    """For the scores of `told_by`."""
    return anatomy > max(change, _MARGIN) + _MARGIN
