"""The hierarchy of straight lines, for volumes or any other measure (Singh et al. 2016, section 2.1).

    E(α, β) = Σ_i (a_i − α − β t_i)² / 2σ_I² + (b_i − β)² / 2σ_S²

where subject i's own line has the value a_i at its first age t_i and the slope b_i, and the group's is α + β t.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.stats.growth import growth_model
from longshape.stats.lines import OwnLines
from longshape.stats.mixed import MixedModel
from longshape.stats.series import series_in


@dataclass(frozen=True)
class GroupLine:
    """`intercept` is at the reference age and `slope` is per year; standard errors are sandwich estimates."""

    intercept: float
    slope: float
    intercept_se: float
    slope_se: float
    intercept_sd: float
    slope_sd: float


def individual_lines(visits: pd.DataFrame, column: str) -> pd.DataFrame:
    """Least-squares lines: `subject`, first `age`, `intercept` there, `slope` (NaN if seen at one age), `follow_up`."""
    visits = visits.iloc[np.argsort(pd.factorize(visits["subject"])[0], kind="stable")]
    series = series_in(visits)
    lines, ages = OwnLines.of(series, visits[column].to_numpy(float)), series.entry_ages
    own = {"intercept": lines.means[:, 0] + lines.slopes[:, 0] * (ages - lines.ages), "slope": lines.known_slopes[:, 0]}
    return pd.DataFrame({"subject": series.subjects, "age": ages, **own, "follow_up": series.follow_up})


def line_weights(times: Array, has_slope: Array, intercept_sd: float, slope_sd: float) -> Array:
    """Weights (2, 2 N) that give the group's intercept and slope from the N intercepts followed by the N slopes.

    They are the pseudo-inverse of the weighted design, whose normal equations are the paper's linear system.
    """
    design = np.block([[np.ones_like(times), np.zeros_like(times)], [times, has_slope]]).T
    precision = np.repeat([1 / intercept_sd, 1 / slope_sd], len(times))
    return np.linalg.pinv(design * precision[:, None]) * precision


def fit_group_line(
    lines: pd.DataFrame, reference_age: float, intercept_sd: float | None = None, slope_sd: float | None = None
) -> GroupLine:
    """The group's line from `individual_lines`. Standard deviations that are not given are estimated from residuals."""
    times, has_slope = lines["age"].to_numpy() - reference_age, lines["slope"].notna().to_numpy()
    if not has_slope.any() and np.ptp(times) == 0:
        raise InputError("every visit is of the same age", "A trend needs at least two ages")
    observed = np.concatenate([lines["intercept"], lines["slope"].fillna(0)])
    floor = 1e-9 * (np.abs(observed).max() or 1.0)
    # Starting from the slopes alone keeps to the longitudinal trend where the likelihood has a second mode.
    intercept, slope = lines["intercept"].mean(), lines["slope"].mean() if has_slope.any() else 0.0
    for _ in range(200):
        residuals = observed.reshape(2, -1) - [intercept + slope * times, slope * has_slope]
        spreads = np.sqrt((residuals**2).sum(1) / np.maximum([len(times), has_slope.sum()], 1)) + floor
        if has_slope.sum() < 2:  # one slope has no spread to estimate
            spreads[1] = spreads[0] / max(lines["follow_up"].max(), 1e-9)
        deviations = intercept_sd or float(spreads[0]), slope_sd or float(spreads[1])
        weights = line_weights(times, has_slope, *deviations)
        previous, (intercept, slope) = (intercept, slope), weights @ observed
        if np.allclose(previous, (intercept, slope), rtol=1e-12, atol=0):
            break
    influence = (weights * residuals.ravel()).reshape(2, 2, -1).sum(1)
    errors = np.sqrt((influence**2).sum(1) * len(times) / max(len(times) - 1, 1))
    return GroupLine(float(intercept), float(slope), float(errors[0]), float(errors[1]), *deviations)


def compare_estimates(visits: pd.DataFrame, column: str, reference_age: float) -> pd.DataFrame:
    """The group's line by three `method`s: hierarchical, a mixed model, and plain regression."""
    line, visits = fit_group_line(individual_lines(visits, column), reference_age), visits.sort_values("subject")
    rows: list[tuple[object, ...]] = [
        ("hierarchical", line.intercept, line.slope, line.intercept_se, line.slope_se, True)
    ]
    times = visits["age"].to_numpy(float) - reference_age
    design = np.column_stack([np.ones(len(times)), times])
    models = {"mixed_model": growth_model(series_in(visits), times, design), "plain_regression": MixedModel(design, [])}
    for method, model in models.items():
        fit = model.fit(visits[[column]].to_numpy(float).T)
        rows.append((method, *fit.effects[0], *np.sqrt(np.diag(fit.covariance[0])), bool(fit.converged[0])))
    return pd.DataFrame(rows, columns=["method", "intercept", "slope", "intercept_se", "slope_se", "converged"])
