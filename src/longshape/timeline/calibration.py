"""Bringing the risk of dementia in line with the diagnoses that followed.

Those who come back to be examined are healthier than their past visits say, which the likelihood cannot know. So each
subject is placed from its first visits alone, and its later diagnoses are regressed on the log odds that this gives.
"""

import numpy as np
import pandas as pd
import scipy.optimize
from scipy.special import expit, logit

from longshape.timeline.data import TimelineData
from longshape.timeline.layout import Layout
from longshape.timeline.parameters import Parameters
from longshape.timeline.placement import HORIZONS, Calibration, Placement

LANDMARKS = (1, 3, 5)  # numbers of visits; they must not depend on what came later
FARTHEST = 8.0  # years
WINDOW = 0.25  # years; a visit this soon after a horizon counts as being at it
PRIOR_SPREADS = np.array([0.5, 0.15])  # of the intercept about 0, and of the slope about 1


def calibrate_risk(layout: Layout, estimate: Parameters, data: TimelineData) -> Calibration:
    """From the diagnoses in `data`; no correction where there are none to go by."""
    if "dementia" not in layout.thresholds:
        return Calibration()
    diagnoses = data.records[data.records["diagnosis"] != ""]
    first = diagnoses[diagnoses["diagnosis"] == "dementia"].groupby("subject")["age"].min()
    number = diagnoses.groupby("subject").cumcount() + 1
    parts = []
    for count in LANDMARKS:
        cuts = diagnoses[number == count].set_index("subject")["age"]
        cuts = cuts[~(first.reindex(cuts.index) <= cuts)]
        later = diagnoses[(diagnoses["age"] - diagnoses["subject"].map(cuts).astype(float)).between(0.1, FARTHEST)]
        if len(later):
            placed = Placement(layout, estimate, [estimate], data.of(later["subject"]).until(cuts), Calibration())
            parts.append(later.assign(risk=placed.risk(later["subject"], later["age"])["value"].to_numpy()))
    if not parts:
        return Calibration()
    rows = pd.concat(parts)
    events = (rows["age"] >= rows["subject"].map(first).astype(float)).to_numpy()
    design = np.column_stack([np.ones(len(rows)), logit(rows["risk"].clip(1e-3, 1 - 1e-3))])
    weight = min(1, 2 * rows["subject"].nunique() / len(rows))  # a subject's visits repeat each other

    def gradient(line: np.ndarray) -> np.ndarray:
        return weight * (expit(design @ line) - events) @ design + (line - [0, 1]) / PRIOR_SPREADS**2

    intercept, slope = scipy.optimize.root(gradient, [0, 1]).x
    return Calibration(float(intercept), float(max(slope, 0.2)), _delay(diagnoses))


def _delay(diagnoses: pd.DataFrame) -> float:
    """How long before a horizon the last visit was, on average, for those who are followed beyond it."""
    waits = []
    for _, ages in diagnoses.groupby("subject")["age"]:
        visits = ages.to_numpy()
        ends = (visits[:, None] + HORIZONS[1:]).ravel()
        ends = ends[ends <= visits[-1] + WINDOW]
        waits.extend(ends - visits[np.searchsorted(visits, ends + WINDOW) - 1])
    return max(float(np.mean(waits)), 0.0) if waits else 0.0
