"""What a plan learns from some subjects and tries on others: the weights of a composite, and whom to enrol."""

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import RidgeCV

from longshape.analysis.ridge import anchored_ridge
from longshape.analysis.trials.pilot import own_lines
from longshape.core.shapes import Array

FEWEST_TO_LEARN = 10
_RIDGES = np.logspace(-3, 3, 25)  # for each subject, on standardized columns


def composite_weights(visits: pd.DataFrame, columns: list[str], beyond_ageing: bool) -> Array | None:
    """Weights (f,) of the sum whose slope is largest against its spread; None with too few subjects.

    Those weights are the regression of a constant on the subjects' slopes, or beyond ageing that of not being a
    control. The first column, such as a volume, is the outcome to beat. The others are whitened by their scan-to-scan
    noise, and count only as far as they help subjects who are left out. The sum's mean slope is 1 a year.
    """
    eligible = own_lines(visits[visits["eligible"] & visits["in_trial"]], visits[columns])
    controls = own_lines(visits[~visits["eligible"]], visits[columns])
    if len(eligible.slopes) < FEWEST_TO_LEARN or (beyond_ageing and controls.slopes.empty):
        return None
    slopes = eligible.slopes.to_numpy()
    noise = own_lines(visits, visits[columns]).residuals
    whitening = _whitening((noise if len(noise) >= 3 * FEWEST_TO_LEARN else slopes - slopes.mean(0))[:, 1:])
    rows, shares = slopes, eligible.weights
    if beyond_ageing:
        rows, shares = np.vstack([slopes, controls.slopes]), np.r_[shares, controls.weights]
        slopes = slopes - np.average(controls.slopes, 0, controls.weights)
    anchors = np.column_stack([np.full(len(rows), float(beyond_ageing)), rows[:, 0]])
    found = anchored_ridge(anchors, rows[:, 1:] @ whitening, 1.0 * (np.arange(len(rows)) < len(slopes)), shares)
    weights = np.r_[found[1], whitening @ found[2:]]
    return weights / (np.average(slopes @ weights, weights=eligible.weights) or 1)


def _whitening(residuals: Array) -> Array:
    if not residuals.shape[1]:
        return np.empty((0, 0))
    sizes = np.sqrt(np.square(residuals).mean(0))
    sizes[sizes == 0] = 1
    variances, axes = np.linalg.eigh(ledoit_wolf(residuals / sizes, assume_centered=True)[0])
    return axes / np.sqrt(np.maximum(variances, 1e-6)) / sizes[:, None]


def forecast_progress(visits: pd.DataFrame, outcomes: pd.DataFrame, known: pd.DataFrame) -> pd.Series | None:
    """For each subject of `known`, a row of what is known at screening, its forecast change over the mean change.

    It is learnt from the subjects of `visits`, on the mean over their `outcomes`, each weighted by its precision.
    Slopes leave out the screening, whose noise would otherwise seem to predict them. None with too few subjects.
    """
    sums = pd.DataFrame(0.0, visits["subject"].unique(), ["progress", "weight"])
    for name in outcomes:
        lines = own_lines(visits[~visits["screening"]], outcomes[[name]])
        if len(lines.slopes) < FEWEST_TO_LEARN or not (mean := np.average(lines.slopes[name], weights=lines.weights)):
            continue
        relative = lines.slopes[name] / mean
        weights = lines.weights / max(np.average((relative - 1) ** 2, weights=lines.weights), 1e-9)
        sums = sums.add(pd.DataFrame({"progress": relative * weights, "weight": weights}), fill_value=0)
    sums = sums[sums["weight"] > 0]
    if len(sums) < FEWEST_TO_LEARN:
        return None
    training = known.loc[sums.index]
    standard = ((known - training.mean()) / training.std().replace(0, np.nan)).fillna(0)
    ridge = RidgeCV(_RIDGES * len(sums))
    ridge.fit(standard.loc[sums.index], sums["progress"] / sums["weight"], sums["weight"] / sums["weight"].mean())
    return pd.Series(ridge.predict(standard), known.index)
