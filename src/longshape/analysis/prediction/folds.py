"""Folds of subjects. A subject's visits always stay together."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from longshape.analysis.groups import require_sizes
from longshape.core.errors import InputError

FEWEST_TRAINING = 5
SAME_DAY = 0.5 / 365.25  # years

SLACK = 0.1  # of a horizon: a visit planned two years ahead often comes some days sooner


def follow_up(visits: pd.DataFrame) -> "pd.Series[float]":
    """Each subject's years from first to last visit."""
    ages = visits.groupby("subject")["age"]
    return ages.max() - ages.min()


def require_foldable(
    members: Mapping[str, Sequence[str]], visits: pd.DataFrame, folds: int, sources: int | str
) -> None:
    """Raise unless a model can be calibrated on each group with any fold held out."""
    training = max(FEWEST_TRAINING, sources + 2 if isinstance(sources, int) else 0)
    least, spans = max(folds, -(-training * folds // (folds - 1))), follow_up(visits)
    remedy = "Lower `model.sources` or change `cross_validation.folds`"
    remedy += ", or merge or leave out groups with `classification.groups`" * (len(members) > 1)
    require_sizes(members, least, f"cross-validation in {folds} folds with {sources} sources", remedy)
    for name, own in members.items():
        if (spans.reindex(own) > SAME_DAY).sum() < 2:
            place = f"the group `{name}`" if name else "the cohort"
            raise InputError(f"fewer than 2 subjects of {place} have visits at two ages", "Add follow-up visits")


def assign_folds(
    members: Mapping[str, Sequence[str]],
    visits: pd.DataFrame,
    sources: int | str,
    folds: int,
    seed: int,
    shuffle: bool = False,
) -> pd.DataFrame:
    """The table `folds.tsv`: `subject`, `group`, and `group_number` and `fold` counted from 1.

    Folds are stratified by group and, within it, by whether a subject has follow-up. Only subjects in `visits` take
    part. `shuffle` permutes the labels before anything else sees them.
    """
    rng, spans, names = np.random.default_rng(seed), follow_up(visits), list(members)
    rows = [(subject, n) for n, own in enumerate(members.values(), 1) for subject in own if subject in spans.index]
    table = pd.DataFrame(sorted(rows), columns=["subject", "group_number"])
    if shuffle:
        table["group_number"] = rng.permutation(table["group_number"])
    table.insert(1, "group", [names[number - 1] for number in table["group_number"]])
    present = {name: table["subject"][table["group"] == name].tolist() for name in names}
    require_foldable(present, visits, folds, sources)
    # Dealt like cards, since scikit-learn's splitter wants every stratum to be as large as the number of folds.
    order = np.lexsort([rng.random(len(table)), spans[table["subject"]] > SAME_DAY, table["group_number"]])
    return table.assign(fold=np.argsort(order) % folds + 1)


def held_out(folds: pd.DataFrame, fold: str | int) -> "pd.Series[bool]":
    """The subjects that a fold holds out; the fold `all` holds out nobody."""
    return folds["fold"].astype(str) == str(fold)


def training_visits(visits: pd.DataFrame, folds: pd.DataFrame, fold: str | int, group: int) -> pd.DataFrame:
    """The visits that a group's model may see in a fold."""
    subjects = folds["subject"][~held_out(folds, fold) & (folds["group_number"] == group)]
    return visits[visits["subject"].isin(subjects)]


def held_out_visits(visits: pd.DataFrame, folds: pd.DataFrame, fold: str | int) -> pd.DataFrame:
    return visits[visits["subject"].isin(folds["subject"][held_out(folds, fold)])]
