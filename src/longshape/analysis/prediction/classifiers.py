"""Choosing a classifier by cross-validation among the training subjects alone."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.stats.folds import deal

INNER_FOLDS = 5


def _estimator(name: str, subjects: int) -> Any:
    estimators = {
        "logistic": lambda: LogisticRegression(max_iter=1000),
        "discriminant": lambda: LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01),
        "naive_bayes": GaussianNB,
        "svm": lambda: CalibratedClassifierCV(SVC(kernel="linear"), cv=3, ensemble=False),
        "neighbours": lambda: KNeighborsClassifier(min(subjects, max(5, round(subjects**0.5)))),
        "tree": lambda: DecisionTreeClassifier(min_samples_leaf=0.1, random_state=0),
        "network": lambda: MLPClassifier((16,), solver="lbfgs", alpha=1.0, random_state=0),
    }
    if name not in estimators:
        raise InputError(f"unknown classifier `{name}`", f"Use one of: {', '.join(estimators)}")
    return estimators[name]()


@dataclass(frozen=True, eq=False)
class Classifier:
    """A named scikit-learn classifier with its training `features` (s, f) and `labels` (s,), counted from 0.

    Fitting is quick and deterministic, so it is redone at each use and nothing needs a pickle. `variant` says which
    columns of its feature set it takes.
    """

    name: str
    variant: str
    features: Array
    labels: Indices

    def probabilities(self, features: Array) -> Array:
        """Probabilities (n, groups) as if the groups were equally common."""
        shares = np.bincount(self.labels) / len(self.labels)
        mean, spread = self.features.mean(0), self.features.std(0)
        varies = spread > 1e-9 * np.abs(mean)
        if not varies.any():
            return np.full((len(features), len(shares)), 1 / len(shares))
        known, asked = ((rows - mean)[:, varies] / spread[varies] for rows in (self.features, features))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            odds = _estimator(self.name, len(known)).fit(known, self.labels).predict_proba(asked) / shares
        return odds / odds.sum(1, keepdims=True)


def choose_classifier(variants: Mapping[str, Array], labels: Indices, names: Sequence[str], seed: int) -> Classifier:
    """The first variant and classifier whose cross-validated Brier score is within one standard error of the best."""
    candidates = [Classifier(name, variant, rows, labels) for variant, rows in variants.items() for name in names]
    if len(candidates) == 1:
        return candidates[0]
    sizes = np.bincount(labels)
    folds = deal(np.arange(len(labels)), min(INNER_FOLDS, sizes.min()), seed, labels)
    truth, losses = np.eye(len(sizes))[labels], np.empty((len(candidates), len(labels)))
    for asked in folds == np.unique(folds)[:, None]:
        for loss, whole in zip(losses, candidates, strict=True):
            part = Classifier(whole.name, whole.variant, whole.features[~asked], labels[~asked])
            loss[asked] = np.square(part.probabilities(whole.features[asked]) - truth[asked]).sum(1)
    losses /= sizes[labels]  # every group counts the same
    excess = losses - losses[losses.mean(1).argmin()]
    return candidates[int(np.argmax(excess.mean(1) <= excess.std(1, ddof=1) / np.sqrt(len(labels))))]
