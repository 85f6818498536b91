"""How a cohort's volumes depart from its model's. Forecasts and simulations take their volume noise from this."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.io.tables import read_result

_LEAST_FREEDOM = 10


def read_model_table(folder: str | PathLike[str], name: str) -> pd.DataFrame:
    """`fitted.tsv` or `individuals.tsv` of a model folder."""
    if not Path(folder, name).is_file():
        raise InputError(f"there is no {name} here", "Give the whole folder that `calibrate` wrote", file=folder)
    return read_result(Path(folder, name))


@dataclass(frozen=True)
class VolumeResiduals:
    """log(volume / fitted volume) = a subject's level + trend · stage + its drift · age + each scan's noise.

    Attributes
    ----------
    level, level_sd : the mean and spread of the subjects' levels.
    trend : the change that the model misses in everyone, for each unit of stage.
    drift_sd : the spread of the change that it misses in single subjects, for each unit of age.
    scan_sd : the noise of one scan.
    """

    level: float
    level_sd: float
    trend: float
    drift_sd: float
    scan_sd: float

    @classmethod
    def of(cls, fitted: pd.DataFrame) -> Self:
        """Moment estimates from the table `fitted.tsv`; NaN if no subject has two scans."""
        ratios = fitted.get("corrected_volume", fitted["volume"]) / fitted["fitted_volume"]
        table = fitted[["age", "aligned_age"]].assign(residual=np.log(ratios.where(ratios > 0))).dropna()
        subjects = fitted["subject"][table.index]
        means = table.groupby(subjects).transform("mean")
        ages, stages, residuals = (column for _, column in (table - means).items())
        levels, freedom = means["residual"].groupby(subjects).first(), len(table) - subjects.nunique()
        if freedom < 1:
            return cls(levels.mean(), levels.std(), 0.0, 0.0, np.nan)
        trend = stages @ residuals / (stages @ stages) if stages @ stages > 1e-12 else 0.0
        residuals = residuals - trend * stages
        spreads, products = (ages**2).groupby(subjects).sum(), (ages * residuals).groupby(subjects).sum()
        followed = spreads > 1e-12
        in_slopes = (products[followed] ** 2 / spreads[followed]).sum()
        scan, drift = residuals @ residuals / freedom, 0.0
        if followed.any() and freedom - followed.sum() >= _LEAST_FREEDOM:
            scan = max(residuals @ residuals - in_slopes, 0) / (freedom - followed.sum())
            drift = max(in_slopes - followed.sum() * scan, 0) / spreads.sum()
        between = max(levels.var() - scan * (1 / subjects.value_counts()).mean(), 0)
        return cls(levels.mean(), np.sqrt(between), trend, np.sqrt(drift), np.sqrt(scan))
