"""The scales that a timeline takes from its cohort: the unit of time, and each score's limits and skew."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.cohort.scales import KNOWN, Scale
from longshape.io.cells import keyword
from longshape.stats.series import SAME_DAY, follow_up
from longshape.timeline.within import screened_lines

GENTLE = 0.08  # of a score's range: the bend at an end where values pile up, or where no skew asks for a sharper one
BENDS = GENTLE / 2.0 ** np.arange(9)
SPREAD = 5.0  # units of time between subjects who lie 1 sd apart, so that the courses' knots span 4 sd


def scale_of(name: str, values: pd.Series) -> Scale:
    """A known score's scale. Another has a limit where values pile up, and else at 0 if they never cross it."""
    values = values.dropna()
    known = KNOWN.get(keyword(name))
    if known and values.between(known.floor, known.ceiling).all():
        return known
    low, high = values.min(), values.max()
    floor = low if _piled(values == low) else 0 if low >= 0 else -np.inf
    ceiling = high if _piled(values == high) else 0 if high <= 0 else np.inf
    return Scale(float(floor), float(ceiling))


def link_bends(series: pd.DataFrame) -> tuple[float, float]:
    """For a score's `subject` and `value` (0 to 1), in order of age: the bends of `link_terms` at either end.

    Each is the shift of the logarithm under which the changes from visit to visit are likeliest to be one Laplace
    distribution (Box and Cox 1964). A pile of equal values would choose the sharpest, and gets the gentlest.
    """
    values, subjects = series["value"].to_numpy(), series["subject"].to_numpy()
    later = np.flatnonzero(subjects[1:] == subjects[:-1]) + 1
    found = []
    for distances in values, 1 - values:
        if _piled(distances < 1e-9):
            found.append(GENTLE)
            continue
        logs = np.log(BENDS[:, None] + distances)
        changes = logs[:, later] - logs[:, later - 1]
        scales = np.abs(changes - np.median(changes, axis=1, keepdims=True)).mean(1)
        found.append(
            float(BENDS[np.argmin(np.log(scales + 1e-12) + (logs[:, later] + logs[:, later - 1]).mean(1) / 2)])
        )
    return found[0], found[1]


def time_unit(series: Sequence[pd.DataFrame], visits: pd.DataFrame) -> float:
    """Years. For each measure's `subject`, `age` and `value`: the spread of its values over its usual slope.

    That slope is the root mean square of the subjects' own, less their noise, so it does not depend on the share of
    controls. The faster half of the measures count, since the others may not change at all.
    """
    spans = follow_up(visits)
    usual = spans[spans > SAME_DAY].median()
    squares = []
    for own in series:
        lines = screened_lines(own.assign(age=own["age"] / usual), own[["value"]].to_numpy() / own["value"].std(), {})
        squares.append(lines.mean_slopes[0] ** 2 + max(lines.slope_covariance().item(), 0))
    rate = np.sqrt(np.sort(squares)[len(squares) // 2 :].mean())
    return float(usual / np.clip(SPREAD * rate, 0.25, 25))  # a usual follow-up, in units, must fit on the grid


def _piled(at_limit: ArrayLike) -> bool:
    return bool(np.sum(at_limit) >= max(3, 0.01 * np.size(at_limit)))
