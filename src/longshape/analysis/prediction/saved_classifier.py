"""A classifier folder: each group's model, and a classifier of shape features for each number of visits."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.analysis.prediction.classification import by_visits_seen, verdicts
from longshape.analysis.prediction.classifiers import Classifier, choose_classifier
from longshape.analysis.prediction.effects import effects_of
from longshape.analysis.prediction.features import ALL_VISITS, feature_sets
from longshape.analysis.prediction.poor_fit import THRESHOLD, flag_poor_fits
from longshape.analysis.prediction.saved_files import CLASSIFIER_FILE, require_classifier
from longshape.estimation.placing import Visits, personalize
from longshape.io.atomic import atomic_folder
from longshape.io.records import Format
from longshape.models.dataset import Dataset
from longshape.models.storage import MODEL_FILE

Folder = str | PathLike[str]


@dataclass(frozen=True, eq=False)
class SavedClassifier:
    """`classifiers` maps a number of visits, or `all`, to a classifier of the feature set `features`."""

    groups: list[str]
    features: str
    classifiers: dict[str, Classifier]


CLASSIFIER_FORMAT = Format("classifier", {"SavedClassifier": SavedClassifier, "Classifier": Classifier})


def train_classifier(
    effects: Sequence[pd.DataFrame],
    folds: pd.DataFrame,
    groups: Sequence[str],
    classifiers: Sequence[str],
    seed: int = 0,
) -> SavedClassifier:
    """Choose and train on every subject of `folds`, as each fold does on its training subjects."""
    labels, features = folds["group_number"].to_numpy() - 1, "shape"
    chosen = {
        seen: choose_classifier(sets[features], labels, classifiers, seed)
        for seen, _, sets in by_visits_seen(effects, folds["subject"].tolist())
    }
    return SavedClassifier(list(groups), features, chosen)


def save_classifier(
    saved: SavedClassifier, models: Sequence[Folder], out: Folder, files: Sequence[Folder] = ()
) -> None:
    """Write a classifier folder, with what it needs of the groups' model folders and copies of further `files`."""
    with atomic_folder(out) as scratch:
        CLASSIFIER_FORMAT.save(scratch / CLASSIFIER_FILE, saved)
        for number, model in enumerate(models, 1):
            (scratch / f"model_{number}").mkdir()
            for name in MODEL_FILE, "individuals.tsv":
                shutil.copy(Path(model, name), scratch / f"model_{number}")
        for file in files:
            shutil.copy(file, scratch)


def classify(
    folder: Folder, visits: Visits, threshold: float = THRESHOLD, threads: int | None = None, backend: str = "auto"
) -> pd.DataFrame:
    """A row a subject: `predicted`, each group's probability, and `poor_fit` if no group's model describes it.

    A subject meets the classifier trained on its own number of visits if there is one, else that of all visits.
    """
    saved = CLASSIFIER_FORMAT.load(require_classifier(folder))
    data, effects, poor = Dataset.load(visits), [], []
    for number in range(1, len(saved.groups) + 1):
        model = Path(folder, f"model_{number}")
        placed = personalize(model, data, threads=threads, backend=backend)
        effects.append(effects_of(placed))
        poor.append(flag_poor_fits(placed, model, threshold)["poor_fit"])
    variants, counts = feature_sets(effects)[saved.features], effects[0]["visits"]
    seen = np.array([str(count) if str(count) in saved.classifiers else ALL_VISITS for count in counts])
    probabilities = np.empty((len(seen), len(saved.groups)))
    for key in np.unique(seen):
        chosen = saved.classifiers[key]
        probabilities[seen == key] = chosen.probabilities(variants[chosen.variant][seen == key])
    columns = {"subject": data.subjects, "visits": counts, **verdicts(probabilities, saved.groups)}
    return pd.DataFrame(columns | {"poor_fit": np.all(poor, 0)})
