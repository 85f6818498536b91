"""Bringing the risk of dementia in line with the diagnoses that followed.

Those who come back to be examined are healthier than their past visits say, which the likelihood cannot know. So each
subject is placed from its first visits alone, and its later diagnoses are regressed on the log odds that this gives.
The regression's predictor is the risk itself, as `Placement.risk` gives it: a mean over the replicates.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.optimize

from longshape.core.shapes import Array
from longshape.timeline import priors
from longshape.timeline.data import TimelineData
from longshape.timeline.layout import Layout
from longshape.timeline.parameters import Parameters
from longshape.timeline.placement import Calibration, Placement

LANDMARKS = (1, 3, 5)  # numbers of visits; they must not depend on what came later
FARTHEST = 8.0  # units of time, as are the next two
SPANS = (2, 3, 4, 5)
WINDOW = 0.25  # a visit this soon after a horizon counts as being at it
MOST_SUBJECTS = 1000  # enough for two numbers


def calibrate_risk(
    layout: Layout, estimate: Parameters, replicates: Sequence[Parameters], data: TimelineData
) -> Calibration:
    """From the diagnoses in `data`; no correction where there are none to go by."""
    if "dementia" not in layout.thresholds:
        return Calibration()
    names = data.records["subject"].unique()
    data = data.of(names[:: -(-len(names) // MOST_SUBJECTS)])
    diagnoses = data.records[data.records["diagnosis"] != ""]
    first = diagnoses[diagnoses["diagnosis"] == "dementia"].groupby("subject")["age"].min()
    number = diagnoses.groupby("subject").cumcount() + 1
    parts, odds = [], []
    for count in LANDMARKS:
        cuts = diagnoses[number == count].set_index("subject")["age"]
        cuts = cuts[~(first.reindex(cuts.index) <= cuts)]
        ahead = (diagnoses["age"] - diagnoses["subject"].map(cuts).astype(float)) / layout.time_unit
        if len(later := diagnoses[ahead.between(0.1, FARTHEST)]):
            placed = Placement(layout, estimate, replicates, data.of(later["subject"]).until(cuts), Calibration())
            parts.append(later)
            odds.append(placed.dementia_odds(later["subject"], later["age"]))
    if not parts:
        return Calibration()
    rows = pd.concat(parts)
    events = (rows["age"] >= rows["subject"].map(first).astype(float)).to_numpy()
    weight = min(1, 2 * rows["subject"].nunique() / len(rows))  # a subject's visits repeat each other
    line = fit_line(np.hstack(odds), events, weight)
    return Calibration(*line, _delay(diagnoses, layout.time_unit))


def fit_line(odds: Array, events: Array, weight: float = 1.0) -> tuple[float, float]:
    """The intercept and slope under which `Calibration.risks` of `odds` (replicates, n) best give `events` (n,)."""

    def cost(line: Array) -> float:
        risks = Calibration(*line).risks(odds).mean(0)
        likelihoods = np.where(events, risks, 1 - risks) + priors.MISDIAGNOSED
        return np.square((line - [0, 1]) / priors.RECALIBRATION_SD).sum() / 2 - weight * np.log(likelihoods).sum()

    intercept, slope = scipy.optimize.minimize(cost, [0, 1], bounds=[(None, None), (0.2, None)]).x
    return float(intercept), float(slope)


def _delay(diagnoses: pd.DataFrame, unit: float) -> float:
    """How long before a horizon the last visit was, on average, for those who are followed beyond it."""
    waits = []
    for _, ages in diagnoses.groupby("subject")["age"]:
        visits = ages.to_numpy() / unit
        ends = (visits[:, None] + SPANS).ravel()
        ends = ends[ends <= visits[-1] + WINDOW]
        waits.extend(ends - visits[np.searchsorted(visits, ends + WINDOW) - 1])
    return unit * max(float(np.mean(waits)), 0.0) if waits else 0.0
