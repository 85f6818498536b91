"""Every subject's outcomes and enrolment, under weights and rules that were learnt without it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longshape.analysis.trials.learning import composite_weights, forecast_progress
from longshape.analysis.trials.pilot import Pilot
from longshape.analysis.trials.protocol import Protocol
from longshape.stats.folds import deal

ALL_CHANGE, BEYOND_AGEING = "all change", "beyond ageing"
STAGE = "stage"


@dataclass(frozen=True, eq=False)
class HeldOut:
    """`values` has, for what is slowed, a table with a column an outcome and the rows of the trial's visits.

    `enrolment` has a row for each subject who may enter: `fold`, and if they could be learnt `forecast` and `enrolled`.
    """

    values: dict[str, pd.DataFrame]
    enrolment: pd.DataFrame


def targets(visits: pd.DataFrame) -> list[str]:
    """What a treatment may be said to slow; the part beyond ageing needs controls."""
    return [ALL_CHANGE] if visits["eligible"].all() else [ALL_CHANGE, BEYOND_AGEING]


def hold_out(pilot: Pilot, visits: pd.DataFrame, protocol: Protocol) -> HeldOut:
    """`visits` come from `trial_visits`."""
    folds = pd.Series(deal(visits["subject"], protocol.folds, protocol.seed, visits["eligible"]), visits.index)
    parts: dict[str, list[pd.DataFrame]] = {target: [] for target in targets(visits)}
    enrolment = []
    for fold in np.unique(folds):
        tested = folds == fold
        outcomes = visits[list(pilot.outcomes)].astype(float)
        if pilot.stages:
            needed = visits[tested | (visits["screening"] & visits["eligible"])]
            stages = pilot.stages(set(pilot.visits["subject"]) - set(visits["subject"][tested]), needed)
            outcomes[STAGE] = pd.Series(stages, needed.index)
        for target, own in parts.items():
            own.append(outcomes.assign(**_composites(pilot, visits, ~tested, target))[tested])
        chosen = _enrolment(visits[visits["eligible"]], tested, outcomes, list(pilot.predictors), protocol.enrol)
        enrolment.append(chosen.assign(fold=fold + 1))
    values = {target: pd.concat(own).loc[visits.index] for target, own in parts.items()}
    return HeldOut(values, pd.concat(enrolment).sort_index().dropna(axis=1))


def _composites(pilot: Pilot, visits: pd.DataFrame, training: pd.Series, target: str) -> dict[str, pd.Series]:
    found = {}
    for name, columns in pilot.composites.items():
        weights = composite_weights(visits[training], list(columns), target == BEYOND_AGEING)
        if weights is not None and not weights[1:].any():  # only a unit is left, and folds must not differ in that
            weights[:1] = composite_weights(visits, list(columns[:1]), target == BEYOND_AGEING)
        sums = visits[list(columns)].astype(float) @ (np.full(len(columns), np.nan) if weights is None else weights)
        found[name] = sums - sums[training & visits["eligible"] & visits["screening"]].mean()
    return found


def _enrolment(
    visits: pd.DataFrame, tested: pd.Series, outcomes: pd.DataFrame, predictors: list[str], share: float
) -> pd.DataFrame:
    """The forecast of each tested subject, and whether it passes the cut that keeps `share` of the others."""
    tested = tested[visits.index]
    table = pd.DataFrame(index=pd.Index(visits["subject"][tested].unique(), name="subject"))
    if share == 1:
        return table
    others = pd.get_dummies(visits[["entry_age", *predictors]].infer_objects(), dtype=float)
    known = pd.concat([outcomes.loc[visits.index], others], axis=1, ignore_index=True)[visits["screening"]]
    forecasts = forecast_progress(visits[~tested], outcomes, known.groupby(visits["subject"]).first())
    if forecasts is None:
        return table
    cut = forecasts.drop(table.index).quantile(1 - share)
    return table.assign(forecast=forecasts, enrolled=forecasts >= cut)
