"""One fold of a classification study: train on its training subjects, and predict the others."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from longshape.analysis.prediction.classifiers import choose_classifier
from longshape.analysis.prediction.features import feature_sets
from longshape.analysis.prediction.folds import held_out
from longshape.core.shapes import Array

Features = dict[str, dict[str, Array]]


def by_visits_seen(effects: Sequence[pd.DataFrame], subjects: Sequence[str]) -> Iterator[tuple[str, Array, Features]]:
    """For each value of `seen` in the models' tables: it, the subjects' numbers of visits, and their feature sets."""
    for seen in effects[0]["seen"].astype(str).unique():
        own = [table[table["seen"].astype(str) == seen].set_index("subject").loc[subjects] for table in effects]
        yield seen, own[0]["visits"].to_numpy(), feature_sets(own)


def verdicts(probabilities: Array, groups: Sequence[str]) -> dict[str, Array]:
    """The columns `predicted` and `probability_<group>`. Ties go to the first group."""
    columns = {f"probability_{group}": column for group, column in zip(groups, probabilities.T, strict=True)}
    return {"predicted": np.array(groups)[probabilities.argmax(1)], **columns}


def predict_fold(
    effects: Sequence[pd.DataFrame],
    folds: pd.DataFrame,
    fold: str | int,
    groups: Sequence[str],
    classifiers: Sequence[str],
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each held-out subject, feature set and number of visits seen.

    `effects` has everyone's effects under each group's model of this fold. Held-out subjects take no part in scaling,
    choosing or fitting.
    """
    out, labels = held_out(folds, fold).to_numpy(), folds["group_number"].to_numpy() - 1
    tables = []
    for seen, visits, sets in by_visits_seen(effects, folds["subject"].tolist()):
        for name, variants in sets.items():
            known = {variant: rows[~out] for variant, rows in variants.items()}
            chosen = choose_classifier(known, labels[~out], classifiers, seed)
            tables.append(
                folds[out].assign(
                    features=name,
                    seen=seen,
                    visits=visits[out],
                    classifier=chosen.name,
                    variant=chosen.variant,
                    **verdicts(chosen.probabilities(variants[chosen.variant][out]), groups),
                )
            )
    return pd.concat(tables, ignore_index=True)
