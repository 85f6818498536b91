"""Each diagnostic group's yearly change of volume, beside a mixed model's: `rates.tsv`."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

from longshape.analysis.groups import diagnostic_groups
from longshape.analysis.growth import Series, fit_growth
from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.analysis.statistics.unshrunk import Readings, SlopeRegression, indicators, t_test
from longshape.core.shapes import Array
from longshape.io.tables import read_result, write_table
from longshape.io.visits import read_visits

EVERYONE = "all"
COLUMNS = ["group", "subjects", "method", "percent_per_year", "percent_per_year_low", "percent_per_year_high"]
_FEWEST = 3  # subjects with follow-up in a group


def _slopes(fitted: pd.DataFrame, column: str) -> pd.Series:
    """Each subject's slope of 100 · log volume, by least squares that discount bad scans; NaN without follow-up."""
    weights, subjects = fitted.get("weight", pd.Series(1.0, fitted.index)).clip(lower=1e-4), fitted["subject"]
    shares = weights / weights.groupby(subjects).transform("sum")
    times = fitted["age"] - (shares * fitted["age"]).groupby(subjects).transform("sum")
    spreads = (weights * times**2).groupby(subjects).sum()
    products = (weights * times * 100 * np.log(fitted[column].abs())).groupby(subjects).sum()
    return products / spreads.where(spreads > 1e-12)


def group_rates(
    individuals: pd.DataFrame, fitted: pd.DataFrame, subjects: pd.DataFrame, scanners: pd.DataFrame
) -> pd.DataFrame:
    """The change of log volume, in per cent a year, by group and by method.

    `measured` is from the subjects' own slopes, corrected for scanners, bad scans and dropout. `fitted` is the mean of
    the model's fitted shapes, which are drawn toward the cohort's pace. `mixed_model` has a random intercept and slope
    and the columns of `scanners` (a row for each of `fitted`) as terms.
    """
    if not (fitted[["volume", "fitted_volume"]].abs() > 0).all(axis=None):
        return pd.DataFrame(columns=COLUMNS)
    modelled = _slopes(fitted, "fitted_volume")
    followed = modelled.dropna().index
    groups = {name: own for name, own in diagnostic_groups(subjects).items() if followed.isin(own).sum() >= _FEWEST}
    readings, rows = Readings.of(individuals, subjects), []
    for named in filter(None, ({EVERYONE: modelled.index.tolist()}, groups)):
        members = pd.DataFrame({name: modelled.index.isin(own) for name, own in named.items()}, modelled.index)
        members = members[members.any(axis=1)]
        seen = fitted["subject"].isin(members.index)
        found = {} if readings is None else {"measured": _measured(fitted[seen], members, readings.loc(members.index))}
        found["fitted"] = np.array([[modelled[own.index[own]].mean(), np.nan, np.nan] for _, own in members.items()])
        found["mixed_model"] = _mixed_model(fitted[seen], members, scanners[seen.to_numpy()])
        for index, (name, own) in enumerate(members.items()):
            rows += [[name, int(own.sum()), method, *values[index]] for method, values in found.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def _measured(fitted: pd.DataFrame, members: pd.DataFrame, readings: Readings) -> Array:
    slopes, design = (
        _slopes(fitted, "corrected_volume").reindex(members.index).fillna(0).to_numpy(),
        members.to_numpy(float),
    )
    weights, paces = readings.column("weight"), readings.column("measured_acceleration")
    effects = SlopeRegression(slopes[:, None], weights, design, readings.at_entry()).effects(design, design.shape[1])
    per_pace = weights * paces @ slopes / max(weights @ paces**2, 1e-300)
    variances = np.diag(effects.covariance(per_pace * readings.scanner_errors))
    return np.column_stack([effects.values[:, 0], *t_test(effects.values[:, 0], variances, effects.freedom)[1:]])


def _mixed_model(fitted: pd.DataFrame, members: pd.DataFrame, scanners: pd.DataFrame) -> Array:
    years = (fitted["age"] - fitted.groupby("subject")["age"].transform("min")).to_numpy()
    groups, count = members.loc[fitted["subject"]].to_numpy(float), members.shape[1]
    design = np.hstack([groups * years[:, None], groups])
    levels = np.hstack([design[:, :0], *(indicators(column) for _, column in scanners.items())])
    if levels.size:
        left = residuals(levels, orthonormal(design))
        kept = np.linalg.svd(left, full_matrices=False)
        design = np.hstack([design, levels @ kept[2][kept[1] > 1e-6].T])
    values = 100 * np.log(fitted["volume"].abs().to_numpy())
    series = Series(fitted["subject"].to_numpy(), years, design, values - values.mean())
    model = MixedLM(series.values, design, series.subjects, series.lines)
    try:
        with warnings.catch_warnings(action="ignore"):  # about variances near zero
            fit = model.fit(_start(series), method=["bfgs", "powell"])
            return np.column_stack([fit.fe_params[:count], fit.conf_int()[:count]])
    except (np.linalg.LinAlgError, ValueError):
        return np.full((count, 3), np.nan)


def _start(series: Series) -> MixedLMParams:
    """The REML estimates, just inside their bounds. From its own start statsmodels is slow."""
    growth = fit_growth(series)
    relative = growth.covariance / growth.noise
    return MixedLMParams.from_components(growth.effects, relative + 1e-6 * np.diag(1e-2 + np.diag(relative)))


def write_group_rates(model: Path, visits: Path, subjects: Path, scanner_columns: Sequence[str], out: Path) -> None:
    """Write `rates.tsv` for a model folder and the visits table that it was fitted to."""
    fitted = read_result(model / "fitted.tsv").sort_values(["subject", "age"], kind="stable", ignore_index=True)
    scanners = read_visits(visits)[list(scanner_columns)]
    write_table(out, group_rates(read_result(model / "individuals.tsv"), fitted, read_result(subjects), scanners))
