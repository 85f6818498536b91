"""Each group's yearly change of volume, and the differences between groups, beside a mixed model's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.analysis.groups import diagnostic_groups, group_column
from longshape.analysis.statistics.design import REFERENCES
from longshape.analysis.statistics.unshrunk import Readings, SlopeRegression
from longshape.core.shapes import Array
from longshape.io.tables import read_result, write_table
from longshape.io.visits import read_visits
from longshape.stats.growth import growth_model
from longshape.stats.inference import estimate, t_test
from longshape.stats.levels import contrasts
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_in

EVERYONE = "all"
DIFFERENCES_FILE = "rate_differences.tsv"
_RATE = ["percent_per_year", "percent_per_year_low", "percent_per_year_high"]
COLUMNS = ["group", "subjects", "method", *_RATE, "grouped_by"]
DIFFERENCES = ["group", "reference", "method", *_RATE, "p", "grouped_by"]
_FEWEST = 3  # subjects with follow-up in a group


def _slopes(fitted: pd.DataFrame, column: str) -> pd.Series:
    """Each subject's slope of 100 · log volume, discounting bad scans; NaN without follow-up."""
    series, weights = series_in(fitted), fitted.get("weight", pd.Series(1.0, fitted.index)).clip(lower=1e-4)
    lines = OwnLines.of(series, 100 * np.log(fitted[column].abs().to_numpy()), weights.to_numpy())
    return pd.Series(lines.known_slopes[:, 0], series.subjects)


def group_rates(
    individuals: pd.DataFrame,
    fitted: pd.DataFrame,
    subjects: pd.DataFrame,
    scanners: pd.DataFrame,
    by: Sequence[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The change of log volume in per cent a year, by group and method; and each group's less the reference's.

    `measured` is from the subjects' own slopes, corrected for scanners, bad scans and dropout. `fitted` is the mean of
    the model's fitted shapes, which are drawn toward the cohort's pace. `mixed_model` has a random intercept and slope,
    and the age at entry and the columns of `scanners` (a row for each of `fitted`) as terms.
    `by` are the study's cofactors, for `group_column`.
    """
    rates, differences, column = [], [], group_column(subjects, by)
    if not (fitted[["volume", "fitted_volume"]].abs() > 0).all(axis=None):
        return pd.DataFrame(columns=COLUMNS), pd.DataFrame(columns=DIFFERENCES)
    modelled, readings = _slopes(fitted, "fitted_volume"), Readings.of(individuals, subjects)
    groups = diagnostic_groups(subjects, column)
    groups = {name: own for name, own in groups.items() if modelled.reindex(own).count() >= _FEWEST}
    for named in filter(None, ({EVERYONE: modelled.index.tolist()}, groups)):
        members = pd.DataFrame({name: modelled.index.isin(own) for name, own in named.items()}, modelled.index)
        members, names = members[members.any(axis=1)], list(named)
        seen = fitted["subject"].isin(members.index).to_numpy()
        reference = REFERENCES["group"] if REFERENCES["group"] in names else names[0]
        found: dict[str, list[Array]] = {}
        against: dict[str, list[Array]] = {}
        # With everyone in the reference's column, the other groups' coefficients are their differences from it.
        for results, design in (found, members), (against, members.assign(**{reference: True})):
            if readings is not None:
                results["measured"] = _measured(fitted[seen], design, readings.loc(members.index))
            if results is found:
                results["fitted"] = [np.r_[modelled[own.index[own]].mean(), [np.nan] * 3] for _, own in members.items()]
            results["mixed_model"] = _mixed_model(fitted[seen], design, scanners[seen])
        for index, name in enumerate(names):
            rates += [[name, members[name].sum(), key, *own[index][:3], column] for key, own in found.items()]
            differences += [
                [name, reference, key, *own[index], column] for key, own in against.items() if name != reference
            ]
    return pd.DataFrame(rates, columns=COLUMNS), pd.DataFrame(differences, columns=DIFFERENCES)


def _measured(fitted: pd.DataFrame, members: pd.DataFrame, readings: Readings) -> list[Array]:
    """For each column of `members`: the rate, its bounds, and p."""
    slopes, design = (
        _slopes(fitted, "corrected_volume").reindex(members.index).fillna(0).to_numpy(),
        members.to_numpy(float),
    )
    weights, paces = readings.column("weight"), readings.column("measured_acceleration")
    effects = SlopeRegression(slopes[:, None], weights, design, readings.at_entry()).effects(design, design.shape[1])
    per_pace = weights * paces @ slopes / max(weights @ paces**2, 1e-300)
    variances = np.diag(effects.covariance(per_pace * readings.scanner_errors))
    p, low, high = t_test(effects.values[:, 0], variances, effects.freedom)
    return list(np.column_stack([effects.values[:, 0], low, high, p]))


def _mixed_model(fitted: pd.DataFrame, members: pd.DataFrame, scanners: pd.DataFrame) -> list[Array]:
    series, groups = series_in(fitted), members.to_numpy(float)
    older = series.entry_ages - groups @ np.linalg.lstsq(groups, series.entry_ages)[0]  # than the subject's group
    own = np.column_stack([groups, older * (np.abs(older) > 1e-9)])[series.owners]
    design = np.hstack([own * series.years[:, None], own, *(contrasts(column) for _, column in scanners.items())])
    values = 100 * np.log(fitted["volume"].abs().to_numpy())
    found = estimate(
        growth_model(series, series.years, design), values[None], series.owners, np.arange(groups.shape[1])
    )
    tests = found.tests()
    return list(np.vstack([found.estimate, tests["low"], tests["high"], tests["best_p"]]).T)


def write_group_rates(
    model: Path, visits: Path, subjects: Path, scanner_columns: Sequence[str], out: Path, by: Sequence[str] = ()
) -> None:
    """Write `rates.tsv`, and the differences beside it, for a model folder and the visits that it was fitted to."""
    fitted = read_result(model / "fitted.tsv").sort_values(["subject", "age"], kind="stable", ignore_index=True)
    scanners = read_visits(visits)[list(scanner_columns)]
    tables = group_rates(read_result(model / "individuals.tsv"), fitted, read_result(subjects), scanners, by)
    write_table(out, tables[0])
    write_table(out.with_name(DIFFERENCES_FILE), tables[1])
