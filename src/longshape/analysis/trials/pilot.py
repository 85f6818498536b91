"""A cohort as the pilot of a trial: its visits, its outcomes, and what each subject's visits would be in the trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from longshape.analysis.trials.protocol import Protocol
from longshape.core.shapes import Array
from longshape.stats.levels import level
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_in

FEWEST_CONTROLS = 10
_LATE = 1.25  # the pilot's visits count up to this many times the trial's length
_SCREENING = 0.2  # years after entry in which a measurement belongs to the screening

Stages = Callable[[set[str], pd.DataFrame], Array]


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a plan is made from.

    Attributes
    ----------
    visits : uniquely indexed rows with `subject`, `age` in years, the outcomes, and whatever the entry names.
        Those whose `diagnosis` is always `CN` are the controls.
    outcomes : for each column that is an outcome, its kind. The first is the one that the others are compared with.
    composites : for each outcome that is to be learnt, the columns of which it is a weighted sum.
    predictors : further columns that a forecast may use at screening.
    stages : given subjects to learn from, and rows of `visits` with an `entry_age`, the stage of each row alone.
    notes : what was left out in reading.
    """

    visits: pd.DataFrame
    outcomes: Mapping[str, str]
    composites: Mapping[str, Sequence[str]] = field(default_factory=dict)
    predictors: Sequence[str] = ()
    stages: Stages | None = None
    notes: Sequence[str] = ()


def trial_visits(visits: pd.DataFrame, protocol: Protocol) -> pd.DataFrame:
    """The visits from entry on of those who may enter, and all those of the other controls, sorted.

    They gain `eligible`, `entry_age`, `years` since then, `screening`, and `in_trial`. That marks visits within about
    the trial's length, and at least the first three, without which noise could not be told from slopes.
    """
    visits = visits.sort_values(["subject", "age"], kind="stable")
    entries = protocol.entry_ages(visits)
    controls = pd.Series(dtype=float)
    if "diagnosis" in visits:
        stated = visits[visits["diagnosis"].map(level) != ""]
        others = {*stated["subject"][stated["diagnosis"] != "CN"], *entries.index}
        controls = stated[~stated["subject"].isin(others)].groupby("subject")["age"].first()
    starts = {**entries.to_dict(), **(controls.to_dict() if len(controls) >= FEWEST_CONTROLS else {})}
    visits = visits.assign(entry_age=visits["subject"].map(starts).astype(float))
    visits = visits.assign(eligible=visits["subject"].isin(entries.index), years=visits["age"] - visits["entry_age"])
    visits = visits[visits["years"] >= 0].copy()
    occasions = (visits.groupby("subject")["years"].diff() > _SCREENING).groupby(visits["subject"]).cumsum()
    visits["screening"] = visits["years"] < min(_SCREENING, protocol.visits[1] / 2)
    visits["in_trial"] = (visits["years"] <= _LATE * protocol.visits[-1]) | (occasions < 3)
    return visits


class Lines(NamedTuple):
    """Subjects' own least-squares lines.

    Attributes
    ----------
    slopes : a row for each subject seen at two ages.
    weights : (s,) from 0 to 1, rising with the length of follow-up.
    residuals : (v, f) of the subjects with three visits or more.
    """

    slopes: pd.DataFrame
    weights: Array
    residuals: Array


def own_lines(visits: pd.DataFrame, values: pd.DataFrame) -> Lines:
    """The lines of `values`, which are indexed like `visits`. Rows with a blank are passed over."""
    values = values.loc[visits.index].dropna()
    series = series_in(visits.loc[values.index])
    lines, kept = OwnLines.of(series, values.to_numpy(float)), series.followed
    slopes = pd.DataFrame(lines.slopes, series.subjects, values.columns)[kept]
    return Lines(slopes, lines.reliabilities[kept], lines.residuals[(kept & (series.counts > 2))[series.owners]])
