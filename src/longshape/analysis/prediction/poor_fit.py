"""Flags for subjects that a model does not describe as it did its own."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from longshape.core.shapes import Array
from longshape.estimation.subjects.personalization import Personalization
from longshape.io.tables import read_result

THRESHOLD = 4.0
_LEAST_SPREAD = 0.1  # of log residuals; in a cohort with none to speak of, a few per cent more is no poor fit


def flag_poor_fits(placed: Personalization, folder: str | PathLike[str], threshold: float = THRESHOLD) -> pd.DataFrame:
    """`placed.individuals` with the columns `residual_ratio`, `residual_z`, `poor_fit` and `reason`.

    The log residual is compared with those of the calibration's subjects in the model's `folder`, by median and median
    absolute deviation. Parameters are flagged when the model's law makes them as rare as that z-score.
    """
    usual = _log(read_result(Path(folder, "individuals.tsv"))["residual"].to_numpy())
    excess = _log(placed.individuals["residual"].to_numpy()) - np.median(usual)
    scores = excess / max(stats.median_abs_deviation(usual, scale="normal"), _LEAST_SPREAD)
    causes = {"large residual": scores > threshold, "atypical parameters": _rarity(placed) > threshold}
    reasons = ["; ".join(name for name, found in causes.items() if found[row]) for row in range(len(scores))]
    return placed.individuals.assign(
        residual_ratio=np.exp(excess), residual_z=scores, poor_fit=list(map(bool, reasons)), reason=reasons
    )


def _log(residuals: Array) -> Array:
    return np.log(np.maximum(residuals, 1e-30))


def _rarity(placed: Personalization) -> Array:
    """The z-score with the tail probability of each subject's Mahalanobis distance under its cluster's law."""
    model, effects = placed.model, placed.parameters.copy()
    if model.log_pace:
        effects[:, model.layout.paces] = np.log(effects[:, model.layout.paces])
    laws = [model.clusters[index] for index in placed.clusters]
    offsets = effects - [law.mean for law in laws]
    if model.timing is not None:  # a slow subject's onset is far off, though its stage is ordinary
        offsets[:, model.layout.onset] *= np.minimum(placed.parameters[:, model.layout.last_pace], 1)
    squares = [offset @ np.linalg.solve(law.covariance, offset) for offset, law in zip(offsets, laws, strict=True)]
    return stats.norm.isf(stats.chi2.sf(squares, effects.shape[1]))
