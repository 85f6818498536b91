"""Where a subject's surface, or its yearly change, is unusual for a control.

Each vertex has a ridge regression on age, sex and scanner. A subject's largest |z| is ranked among those of the
controls, each left out in turn. That holds the chance of any false flag at its level, whatever the number of vertices,
their correlation or their tails.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg

from longshape.analysis.centiles.chart import followed, sex_codes
from longshape.analysis.surfaces.measures import Measures, along_course, on_surface, subject_parameters
from longshape.core.shapes import Array
from longshape.models.longitudinal import Model
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_in

MAPS = ("shape", "change")
_RIDGES = 4.0 ** np.arange(-1, 6)  # in subjects
_PLAIN = np.array([0, 0.1, 0.1])  # the ridges of the constant, age and sex


def at_own_age(measures: Measures, model: Model, individuals: pd.DataFrame, visits: pd.DataFrame) -> Measures:
    """The measures with `shape` at each subject's mean age, since being far along the course is unusual too."""
    parameters = subject_parameters(individuals).loc[measures.subjects]
    ages = visits.groupby("subject")["age"].mean()[measures.subjects].to_numpy()
    moved = along_course(on_surface(model, measures.template), parameters.to_numpy(), ages)
    return replace(measures, shape=measures.shape + moved)


class _Rows(NamedTuple):
    """The subjects that have a map, their values (s, n), sampling variances (s,) and design (s, p)."""

    subjects: list[str]
    values: Array
    variances: Array
    design: Array


def _rows(kind: str, measures: Measures, visits: pd.DataFrame, levels: Levels, centre: float) -> _Rows:
    known = np.array(measures.subjects, object)[np.isfinite(getattr(measures, kind)).all(1)]
    visits = (followed(visits) if kind == "change" else visits).loc[lambda table: table["subject"].isin(known)]
    terms = [np.ones(len(visits)), (visits["age"] - centre) / 10, sex_codes(visits), levels.indicators(visits)]
    means = pd.DataFrame(np.column_stack(terms)).groupby(visits["subject"].to_numpy(), sort=False).mean()
    design = means.to_numpy(copy=True)
    rows = pd.Index(measures.subjects).get_indexer(means.index)
    if kind == "shape":
        return _Rows(list(means.index), measures.shape[rows], np.zeros(len(rows)), design)
    design[:, len(_PLAIN) :] = OwnLines.of(series_in(visits), levels.indicators(visits)).slopes
    return _Rows(list(means.index), measures.change[rows], measures.change_variance[rows], design)


def _left_out(design: Array, values: Array, ridges: Array) -> tuple[Array, Array, Array]:
    """The inverse normal matrix, the residuals (s, n), and 1 − leverage (s, 1)."""
    inverse = np.linalg.inv(design.T @ design + np.diag(ridges))
    kept = 1 - ((design @ inverse) * design).sum(1, keepdims=True)
    return inverse, values - design @ (inverse @ (design.T @ values)), kept


def _between(rows: _Rows) -> float:
    """The variance between subjects, over which their sampling variances count; infinite if these are not known."""
    if not rows.variances.all():
        return np.inf
    weights = Measures(rows.subjects, rows.values, rows.values, rows.variances).change_weights()
    return max(float(np.mean(1 / weights - rows.variances)), 0.01 * rows.variances.min())


@dataclass(frozen=True, eq=False)
class SurfaceNorm:
    """The controls' law of one of `MAPS`, at n vertices.

    Attributes
    ----------
    centre : the age at which the age term is 0.
    ridges : one for each scanner column.
    effects, inverse : (p, n) coefficients, and their covariance (p, p) for a residual variance of 1.
    between : the variance between subjects; a subject's is 1 + its sampling variance over this.
    spreads : (n,) the residuals' sd.
    largest : each control's largest |z|, sorted.
    """

    kind: str
    levels: Levels
    centre: float
    ridges: Array
    effects: Array
    inverse: Array
    between: float
    spreads: Array
    largest: Array

    @classmethod
    def fit(cls, kind: str, measures: Measures, visits: pd.DataFrame, scanners: list[str]) -> Self:
        """From the controls, whose `visits` are given as for a `Chart`."""
        levels = Levels.of(visits, scanners)
        centre = float(visits["age"].mean())
        rows = _rows(kind, measures, visits, levels, centre)
        between = _between(rows)
        scales = np.sqrt(1 + rows.variances / between)[:, None]
        design = rows.design / scales
        values = rows.values / scales

        def error(ridges: Array) -> float:
            _, residuals, kept = _left_out(design, values, np.r_[_PLAIN, ridges[levels.owners]])
            return float(np.square(residuals / kept).sum())

        ridges = np.full(len(scanners), _RIDGES[-1])
        for column in np.eye(len(scanners), dtype=bool):
            ridges = min((np.where(column, ridge, ridges) for ridge in _RIDGES), key=error)
        inverse, residuals, kept = _left_out(design, values, np.r_[_PLAIN, ridges[levels.owners]])
        squares = residuals**2 / kept
        variances = np.maximum(squares.mean(0), 1e-30)
        others = np.maximum((squares.sum(0) - squares) / (len(squares) - 1), 1e-30)
        largest = np.sort(np.sqrt(squares / others).max(1))
        effects = inverse @ design.T @ values
        return cls(kind, levels, centre, ridges, effects, inverse, between, np.sqrt(variances), largest)

    def deviations(self, measures: Measures, visits: pd.DataFrame) -> pd.DataFrame:
        """The z-scores, with a row for each subject of `visits` that has this map and a column a vertex."""
        levels = self.levels.extended(visits)
        rows = _rows(self.kind, measures, visits, levels, self.centre)
        inverse = linalg.block_diag(self.inverse, np.diag(1 / self.ridges[levels.owners[len(self.levels.names) :]]))
        variances = 1 + rows.variances / self.between + ((rows.design @ inverse) * rows.design).sum(1)
        residuals = rows.values - rows.design[:, : len(self.effects)] @ self.effects
        return pd.DataFrame(residuals / self.spreads / np.sqrt(variances)[:, None], rows.subjects)

    def p_values(self, deviations: pd.DataFrame) -> pd.DataFrame:
        """The chance that a control has such a z-score anywhere."""
        larger = len(self.largest) - np.searchsorted(self.largest, deviations.abs().to_numpy())
        return pd.DataFrame((1 + larger) / (1 + len(self.largest)), deviations.index)


def mapped_subjects(kind: str, measures: Measures, visits: pd.DataFrame) -> int:
    """How many subjects of `visits` have this map."""
    return len(_rows(kind, measures, visits, Levels.of(visits, []), 0).subjects)
