"""Forecasts of volume that need no shape model. Tables have `subject`, `age` and `volume`, sorted by age."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from longshape.analysis.prediction.folds import SAME_DAY
from longshape.core.shapes import Array


def last_visit(seen: pd.DataFrame) -> float:
    """The mean volume of the last day's scans."""
    return float(seen["volume"][seen["age"] >= seen["age"].max() - SAME_DAY].mean())


def own_line(seen: pd.DataFrame, age: float) -> float:
    """The subject's least-squares line at `age`; it is flat for a single visit."""
    if np.ptp(seen["age"]) <= SAME_DAY:
        return last_visit(seen)
    return float(np.polyfit(seen["age"] - age, seen["volume"], 1)[1])


@dataclass(frozen=True, eq=False)
class MixedModel:
    """Volume on years since baseline, baseline age and their product, with a correlated random intercept and slope.

    Volumes are in units of `scale`, and baseline ages in decades from `centre`.
    """

    fixed: Array
    covariance: Array
    variance: float
    centre: float
    scale: float

    @classmethod
    def fit(cls, table: pd.DataFrame) -> Self:
        """By restricted maximum likelihood."""
        baselines = table.groupby("subject")["age"].transform("min").to_numpy()
        centre, scale = baselines.mean(), table["volume"].std() or 1.0
        design = _design(table["age"].to_numpy(), baselines, centre)
        design = design if np.linalg.matrix_rank(design) == 4 else design[:, :2]
        model = MixedLM(table["volume"].to_numpy() / scale, design, table["subject"].to_numpy(), design[:, :2])
        with warnings.catch_warnings(action="ignore"):  # about variances near zero, which do a forecast no harm
            result = model.fit(method=["bfgs", "powell"])
        fixed = np.pad(result.fe_params, (0, 4 - design.shape[1]))
        return cls(fixed, np.asarray(result.cov_re), result.scale, centre, scale)

    def predict(self, seen: pd.DataFrame, age: float) -> tuple[float, float, float]:
        """A new subject's best linear prediction at `age`, and the 95 % interval for a scan."""
        design = _design(np.r_[seen["age"], age], seen["age"].min(), self.centre)
        means = design @ self.fixed
        joint = design[:, :2] @ self.covariance @ design[:, :2].T + self.variance * np.eye(len(design))
        weights = np.linalg.lstsq(joint[:-1, :-1], joint[:-1, -1])[0]
        mean = means[-1] + weights @ (seen["volume"].to_numpy() / self.scale - means[:-1])
        margin = stats.norm.ppf(0.975) * np.sqrt(max(joint[-1, -1] - weights @ joint[:-1, -1], 0))
        return self.scale * mean, self.scale * (mean - margin), self.scale * (mean + margin)


def _design(ages: Array, baselines: Array | float, centre: float) -> Array:
    years, decades = ages - baselines, np.broadcast_to((baselines - centre) / 10, ages.shape)
    return np.column_stack([np.ones(len(ages)), years, decades, years * decades])
