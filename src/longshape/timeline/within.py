"""Change within subjects, apart from their scanners and bad scans; and the directions of form that show it best."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg

from longshape.core.shapes import Array
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines, regular
from longshape.stats.screen import fit_screen, visit_weights
from longshape.stats.series import Series, series_in
from longshape.timeline.data import Scans

MOST_FEATURES = 40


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


def screened_lines(visits: pd.DataFrame, values: Array, scanners: dict[str, list[str]]) -> OwnLines:
    """The subjects' lines of `values` (visits, f) on age, without the scanners' effects, and discounting bad scans."""
    series, levels = series_in(visits), Levels.named(scanners)
    indicators = levels.indicators(visits)
    screen = fit_screen(series, values, indicators, levels.owners)[0]
    weights = visit_weights(screen, series, values, indicators)
    return OwnLines.of(series, values - indicators @ screen.scanner_effects, weights)


def shrunk_noise(lines: OwnLines) -> Array:
    """The noise's covariance (f, f), drawn toward its diagonal where few visits measure it."""
    noise = regular(lines.noise())
    share = len(noise) / (len(noise) + 4 * max(lines.freedom, len(noise)))
    return (1 - share) * noise + share * np.diag(np.diag(noise))


def leading_features(values: Array, series: Series) -> Array:
    """(f, at most `MOST_FEATURES`): a map to the combinations of `values` that vary within subjects at all."""
    _, sizes, axes = np.linalg.svd(series.centred(values), full_matrices=False)
    return axes[sizes > max(1e-5 * sizes.max(initial=0), 1e-9)][:MOST_FEATURES].T


def learn_coordinates(scans: Scans, scanners: dict[str, list[str]], count: int) -> Coordinates:
    """The `count` combinations of a structure's form whose change within subjects stands out most from their noise."""
    series = series_in(scans.table)
    varying = leading_features(scans.form, series) if count and scans.form.size else np.empty((scans.form.shape[1], 0))
    weights = varying
    if varying.size:
        lines = screened_lines(scans.table, scans.form @ varying, scanners)
        signal = (lines.slopes.T * lines.spreads) @ lines.slopes
        weights = varying @ scipy.linalg.eigh(signal, shrunk_noise(lines))[1][:, ::-1][:, :count]
    kept = np.column_stack([np.log(scans.table["volume"]), scans.form @ weights])
    kept, form = series.centred(kept), series.centred(scans.form)
    return Coordinates(weights, np.linalg.lstsq(kept, form)[0] if form.size else np.empty((1, 0)))
