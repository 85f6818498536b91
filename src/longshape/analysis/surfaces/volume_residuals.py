"""How a cohort's volumes depart from its model's. Forecasts and simulations take their volume noise from this."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.stats.lines import LEAST_FREEDOM, OwnLines
from longshape.stats.series import series_in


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
        table = table.assign(subject=fitted["subject"]).sort_values("subject")
        series = series_in(table)
        stages, residuals = series.centred(table[["aligned_age", "residual"]].to_numpy()).T
        levels, freedom = pd.Series(series.means(table["residual"].to_numpy())), len(table) - len(series.subjects)
        if freedom < 1:
            return cls(levels.mean(), levels.std(), 0.0, 0.0, np.nan)
        trend = stages @ residuals / (stages @ stages) if stages @ stages > 1e-12 else 0.0
        lines = OwnLines.of(series, residuals - trend * stages)
        scan, drift = np.square(lines.deviations).sum() / freedom, 0.0
        if series.followed.any() and lines.freedom >= LEAST_FREEDOM:
            scan = lines.noise().item()
            drift = max(lines.spreads @ lines.slopes[:, 0] ** 2 - series.followed.sum() * scan, 0) / lines.spreads.sum()
        between = max(levels.var() - scan * (1 / series.counts).mean(), 0)
        return cls(levels.mean(), np.sqrt(between), trend, np.sqrt(drift), np.sqrt(scan))
