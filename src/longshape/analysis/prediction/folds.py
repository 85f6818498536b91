"""The table of a study's folds, and the visits that each fold's models may see."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from longshape.analysis.groups import require_sizes
from longshape.core.errors import InputError
from longshape.stats.folds import deal
from longshape.stats.series import SAME_DAY, follow_up

FEWEST_TRAINING = 5
SLACK = 0.1  # of a horizon: a visit planned two years ahead often comes some days sooner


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
    followed = spans[table["subject"]] > SAME_DAY
    return table.assign(fold=deal(table["subject"], folds, rng, followed, table["group_number"]) + 1)


def held_out(folds: pd.DataFrame, fold: str | int) -> "pd.Series[bool]":
    """The subjects that a fold holds out; the fold `all` holds out nobody."""
    return folds["fold"].astype(str) == str(fold)


def training_visits(visits: pd.DataFrame, folds: pd.DataFrame, fold: str | int, group: int) -> pd.DataFrame:
    """The visits that a group's model may see in a fold."""
    subjects = folds["subject"][~held_out(folds, fold) & (folds["group_number"] == group)]
    return visits[visits["subject"].isin(subjects)]


def held_out_visits(visits: pd.DataFrame, folds: pd.DataFrame, fold: str | int) -> pd.DataFrame:
    return visits[visits["subject"].isin(folds["subject"][held_out(folds, fold)])]
