"""Scores of held-out predictions, with bootstrap intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import confusion_matrix

from longshape.analysis.prediction.features import BASELINE
from longshape.core.shapes import Array, Indices

RESAMPLES = 2000


def _scores(probabilities: Array, labels: Indices, seed: int) -> tuple[Array, Array]:
    """Balanced accuracy and AUC (2,), and their values (2, RESAMPLES) as subjects are redrawn within groups.

    The AUC of several groups is the mean of each against the rest. One seed redraws the same subjects every time.
    """
    members = [np.flatnonzero(labels == group) for group in range(probabilities.shape[1])]
    right = probabilities.argmax(1) == labels

    def statistic(*drawn: Indices, axis: int = -1) -> Array:
        drawn = tuple(rows.astype(int) for rows in drawn)
        areas = []
        for group, own in enumerate(drawn):
            rest = np.concatenate(drawn[:group] + drawn[group + 1 :], axis)
            ranks = stats.rankdata(probabilities[np.concatenate([own, rest], axis), group], axis=axis)
            size = own.shape[axis]
            areas.append((ranks[..., :size].mean(axis) - (size + 1) / 2) / rest.shape[axis])
        return np.array([np.mean([right[own].mean(axis) for own in drawn], 0), np.mean(areas, 0)])

    options = {"n_resamples": RESAMPLES, "method": "percentile", "random_state": np.random.default_rng(seed)}
    return statistic(*members), stats.bootstrap(members, statistic, **options).bootstrap_distribution


def _with_interval(name: str, value: float, resampled: Array) -> dict[str, float]:
    low, high = np.quantile(resampled, [0.025, 0.975])
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def score_predictions(predictions: pd.DataFrame, groups: Sequence[str], seed: int = 0) -> pd.DataFrame:
    """The table `classification.tsv`, from all folds' predictions.

    `gain` is the balanced accuracy less that of volume slope, on the same resampled subjects.
    """
    columns, rows = [f"probability_{group}" for group in groups], []
    for seen, same_visits in predictions.groupby("seen", sort=False):
        parts = {name: own.sort_values("subject") for name, own in same_visits.groupby("features", sort=False)}
        scores = {
            name: _scores(own[columns].to_numpy(), own["group_number"].to_numpy() - 1, seed)
            for name, own in parts.items()
        }
        for name, (values, resampled) in scores.items():
            own = parts[name]
            row = {"features": name, "seen": seen, "mean_visits": own["visits"].mean(), "subjects": len(own)}
            row |= _with_interval("balanced_accuracy", values[0], resampled[0])
            row |= _with_interval("auc", values[1], resampled[1])
            if BASELINE in scores:
                base, base_resampled = scores[BASELINE]
                row |= _with_interval("gain", values[0] - base[0], resampled[0] - base_resampled[0])
            chosen = own.drop_duplicates("fold").sort_values("fold")["classifier"]
            rows.append(row | {"chance": 1 / len(groups), "classifiers": ", ".join(chosen)})
    return pd.DataFrame(rows)


def confusion(predictions: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """The table `confusion.tsv`: the `subjects` of each `group` by their `predicted` one, and their `share` of it."""
    columns, rows = [f"probability_{group}" for group in groups], []
    for (seen, name), own in predictions.groupby(["seen", "features"], sort=False):
        counts = confusion_matrix(own["group_number"] - 1, own[columns].to_numpy().argmax(1), labels=range(len(groups)))
        rows += [
            (name, seen, groups[true], groups[said], count, count / counts[true].sum())
            for (true, said), count in np.ndenumerate(counts)
        ]
    return pd.DataFrame(rows, columns=["features", "seen", "group", "predicted", "subjects", "share"])
