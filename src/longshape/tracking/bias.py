"""Tests of bias on the user's own data, and the precision of tracking beside that of the labels.

The tests are those that Fox, Ridgway and Schott (2011) ask of a measure of atrophy. All changes are of 100 log volume,
about per cent, and both measures are judged on the same visits: those that were tracked.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from longshape.analysis.trials.protocol import Protocol
from longshape.analysis.trials.sizes import subjects_an_arm
from longshape.core.shapes import Array
from longshape.io.tables import write_table
from longshape.stats.growth import growth_model
from longshape.stats.inference import estimate, t_test
from longshape.stats.screen import DISCOUNTED, fit_screen, visit_weights
from longshape.stats.series import series_of
from longshape.tracking.names import (
    BIAS,
    IMAGES,
    LABELS,
    PRECISION,
    RESCANS,
    REVERSED,
    TRANSITIVITY,
    ZERO_TIME,
    read_record,
)

MEASURES = {IMAGES: "volume", LABELS: "label_volume"}
SAME_DAY = 1.5 / 365.25  # years
FEWEST = 5  # subjects with follow-up, for a mixed model
_TEST_COLUMNS = ["test", "measured_from", "subjects", "percent", "low", "high", "p", "rms"]
_PRECISION_COLUMNS = ["measured_from", "subjects", "percent_a_year", "low", "high", "slope_sd", "noise_sd", "per_arm"]


def write_tests(visits: pd.DataFrame, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write and return both tables, for the structure in `folder`; `visits` are the rows that are in use."""
    visits = tracked_visits(visits)
    audits = pd.DataFrame([read_record(folder, subject)["audit"] for subject in visits["subject"].unique()])
    tables = bias_tests(visits, audits), precision(visits)
    for name, table in zip((BIAS, PRECISION), tables, strict=True):
        write_table(folder / name, table)
    return tables


def tracked_visits(visits: pd.DataFrame) -> pd.DataFrame:
    """The tracked rows in order, with `years` since the first, and 100 log volume under each measure's name."""
    visits = visits[visits["measured_from"] == IMAGES].sort_values(["subject", "age", "visit"], ignore_index=True)
    logs = {name: 100 * np.log(visits[column].astype(float)) for name, column in MEASURES.items()}
    return visits.assign(years=visits["age"] - visits.groupby("subject")["age"].transform("first"), **logs)


def bias_tests(visits: pd.DataFrame, audits: pd.DataFrame) -> pd.DataFrame:
    """A row for each test and measure, with what should be 0: its mean `percent`, 95 % bounds, `p` and `rms`.

    `audits` has a row of `series.audit` a subject. Labels are symmetric and transitive by construction.
    """
    audits = audits.reindex(columns=[REVERSED, TRANSITIVITY]).astype(float)
    rows = [[test, IMAGES, *_mean(audits[test])] for test in audits]
    steps = visits.groupby("subject")[["age", *MEASURES]].diff()
    again = steps[steps["age"] < SAME_DAY].groupby(visits["subject"]).first()
    rows += [[RESCANS, name, *_mean(again[name])] for name in MEASURES]
    rows += [[ZERO_TIME, name, *found] for name, found in zip(MEASURES, _at_zero_time(visits), strict=True)]
    return pd.DataFrame(rows, columns=_TEST_COLUMNS)


def _mean(values: pd.Series) -> list[float]:
    values = values.dropna()
    p, low, high = t_test(values.mean(), values.var() / max(len(values), 1), np.array(len(values) - 1))
    return [len(values), values.mean(), float(low), float(high), float(p), np.sqrt((values**2).mean())]


def _at_zero_time(visits: pd.DataFrame) -> list[list[float]]:
    """Where the course of the later visits meets the day of the first, less the first visit's value.

    Disease that speeds up would pass for such a step, so the course bends if there are visits enough to tell.
    """
    visits = _followed(visits)
    years, later = visits["years"].to_numpy(float), visits["years"] >= SAME_DAY
    times = len(set(np.round(4 * years[later])))  # quarters
    if times < 2 or visits["subject"].nunique() < FEWEST:
        return [[0, *[np.nan] * 5]] * len(MEASURES)
    series = series_of(visits["subject"], visits["age"])
    design = np.column_stack([later, *(years**power for power in range(3 if times > 2 else 2))])
    found = estimate(growth_model(series, years, design), _outcomes(visits), series.owners, np.array([0]))
    tests = found.tests()
    numbers = np.hstack([found.estimate, tests["low"], tests["high"], tests["best_p"]])
    return [[visits["subject"].nunique(), *row, np.nan] for row in numbers]


def precision(visits: pd.DataFrame) -> pd.DataFrame:
    """Each measure's mixed model, and the subjects `per_arm` that the default trial would need of people like these.

    Where nobody has three visits, `slope_sd` and `noise_sd` cannot be told apart, so they and the trial are blank.
    """
    visits = _followed(_without_bad_labels(_followed(visits)))
    if (subjects := visits["subject"].nunique()) < FEWEST:
        return pd.DataFrame(columns=_PRECISION_COLUMNS)
    series, years = series_of(visits["subject"], visits["age"]), visits["years"].to_numpy(float)
    model = growth_model(series, years, np.column_stack([np.ones(len(years)), years]))
    fit = model.fit(_outcomes(visits))
    change = fit.effects[:, 1]
    _, low, high = t_test(change, fit.covariance[:, 1, 1], fit.freedom[:, 1])
    known = 1 if len(visits) - 2 * subjects >= FEWEST else np.nan
    needed = np.ceil(subjects_an_arm(Protocol(), np.abs(change), fit.random[0], fit.noise))
    spreads = [known * np.sqrt(fit.random[0][:, 1, 1]), known * np.sqrt(fit.noise), known * needed]
    return pd.DataFrame(
        dict(zip(_PRECISION_COLUMNS, [list(MEASURES), subjects, change, low, high, *spreads], strict=True))
    )


def _without_bad_labels(visits: pd.DataFrame) -> pd.DataFrame:
    """A model of the labels would discount these visits too, so one leak must not make tracking look good."""
    if visits["subject"].nunique() < FEWEST:
        return visits
    series, scanners = series_of(visits["subject"], visits["age"]), np.zeros((len(visits), 0))
    screen, _ = fit_screen(series, labels := visits[[LABELS]].to_numpy(float), scanners, np.zeros(0, int))
    return visits[visit_weights(screen, series, labels, scanners) >= DISCOUNTED]


def _followed(visits: pd.DataFrame) -> pd.DataFrame:
    ages = visits.groupby("subject")["age"]
    return visits[(ages.transform("max") - ages.transform("min")) >= SAME_DAY]


def _outcomes(visits: pd.DataFrame) -> Array:
    return visits[list(MEASURES)].to_numpy(float).T
