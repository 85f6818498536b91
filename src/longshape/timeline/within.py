"""Change within subjects, apart from their levels and their scanners; and the directions of form that show it best."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg

from longshape.core.shapes import Array, Indices
from longshape.timeline.data import Scans

MOST_FEATURES = 40


@dataclass(frozen=True, eq=False)
class Change:
    """Each subject's own line through its values.

    Attributes
    ----------
    slopes : (subjects, f) per unit of the clock; 0 where `information` is.
    information : (subjects,) the noise's variance over the slope's.
    noise : (f, f) the covariance about the lines.
    effects : (p, f) of the nuisance.
    residuals : (visits, f) about a subject's line, or about the common slope where it has three visits or fewer.
    """

    slopes: Array
    information: Array
    noise: Array
    effects: Array
    residuals: Array

    @property
    def mean(self) -> Array:
        return self.information @ self.slopes / max(self.information.sum(), 1e-12)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A structure's coordinates of shape, `form @ weights`.

    Attributes
    ----------
    weights : (m, k).
    patterns : (1 + k, m) the change of form that goes with a unit change of log volume, and of each coordinate.
    """

    weights: Array
    patterns: Array


def own_change(values: Array, who: Indices, clock: Array, nuisance: Array, weights: Array) -> Change:
    """Lines of `values` (visits, f) on `clock`, less the common effects of `nuisance` (visits, p)."""
    own, time, others = (_centred(part, who, weights) for part in (values, clock[:, None], nuisance))
    design = np.column_stack([time, others])
    weighted = design.T * weights
    ridge = np.diag(np.r_[1e-9, np.full(others.shape[1], 0.5)])
    effects = np.linalg.solve(weighted @ design + ridge, weighted @ own)
    own = own - others @ effects[1:]
    information = np.bincount(who, weights * time[:, 0] ** 2)
    information[information < 1e-8] = 0
    slopes = _sums(weights[:, None] * time * own, who) / np.where(information, information, np.inf)[:, None]
    about_own = own - time * slopes[who]
    about_common = own - time * effects[0]
    spare = len(who) - len(information) - int(np.count_nonzero(information))
    noise = _shrunk((about_own.T * weights) @ about_own, spare, about_common * np.sqrt(weights)[:, None])
    residuals = np.where((np.bincount(who) > 3)[who, None], about_own, about_common)
    return Change(slopes, information, noise, effects[1:], residuals)


def robust_change(values: Array, who: Indices, clock: Array, nuisance: Array) -> Change:
    """`own_change`, where a visit far from its line counts less."""
    change = own_change(values, who, clock, nuisance, np.ones(len(who)))
    repeated = np.bincount(who)[who] > 1
    for _ in range(3 * repeated.any()):
        distances = (change.residuals * np.linalg.solve(change.noise, change.residuals.T).T).sum(1)
        limit = (3 + 12 / values.shape[1]) * max(np.median(distances[repeated]), 0.1 * distances.mean(), 1e-12)
        change = own_change(values, who, clock, nuisance, (limit / np.maximum(distances, limit)) ** 2)
    return change


def indicators(table: pd.DataFrame, levels: dict[str, list[str]]) -> Array:
    """(rows, all levels): which level of each column a row has."""
    cells = table.reindex(columns=list(levels), fill_value="")
    parts = [cells[column].to_numpy(object)[:, None] == np.array(names, object) for column, names in levels.items()]
    return np.hstack([np.empty((len(table), 0)), *parts])


def leading_features(values: Array, who: Indices) -> Array:
    """(f, at most `MOST_FEATURES`): a map to the combinations of `values` that vary within subjects at all."""
    _, sizes, axes = np.linalg.svd(_centred(values, who, np.ones(len(who))), full_matrices=False)
    return axes[sizes > max(1e-5 * sizes.max(initial=0), 1e-9)][:MOST_FEATURES].T


def learn_coordinates(scans: Scans, scanners: dict[str, list[str]], count: int) -> Coordinates:
    """The `count` combinations of a structure's form whose change within subjects stands out most from their noise."""
    who = pd.factorize(scans.table["subject"])[0]
    varying = leading_features(scans.form, who) if count and scans.form.size else np.empty((scans.form.shape[1], 0))
    weights = varying
    if varying.size:
        ages, levels = scans.table["age"].to_numpy(), indicators(scans.table, scanners)
        change = robust_change(scans.form @ varying, who, ages, levels)
        signal = (change.slopes.T * change.information) @ change.slopes
        weights = varying @ scipy.linalg.eigh(signal, change.noise)[1][:, ::-1][:, :count]
    kept = np.column_stack([np.log(scans.table["volume"]), scans.form @ weights])
    kept, form = (_centred(part, who, np.ones(len(who))) for part in (kept, scans.form))
    return Coordinates(weights, np.linalg.lstsq(kept, form)[0] if form.size else np.empty((1, 0)))


def _sums(values: Array, who: Indices) -> Array:
    sums = np.zeros((who.max() + 1, values.shape[1]))
    np.add.at(sums, who, values)
    return sums


def _centred(values: Array, who: Indices, weights: Array) -> Array:
    totals = np.bincount(who, weights)
    return values - _sums(weights[:, None] * values, who)[who] / totals[who, None]


def _shrunk(scatter: Array, count: int, fallback: Array) -> Array:
    """A covariance from the `scatter` of `count` residuals, helped where they are few by the rows of `fallback`."""
    wider = 2 * fallback.T @ fallback / len(fallback)
    size = len(scatter)
    pooled = (scatter + size * wider) / (max(count, 0) + size) if count < 3 * size else scatter / count
    share = size / (size + 4 * max(count, size))
    return (1 - share) * pooled + np.diag(share * np.diag(pooled) + 1e-6 * np.diag(wider) + 1e-18)
