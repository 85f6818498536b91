"""The tests of pace and onset age on unshrunk readings, as rows of `cofactors.tsv`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from longshape.analysis.statistics.design import Design, Term
from longshape.analysis.statistics.ranks import Shift, rank_shift
from longshape.analysis.statistics.unshrunk import Effects, Readings, SlopeRegression, widened
from longshape.core.shapes import Array
from longshape.stats.inference import t_test
from longshape.stats.levels import contrasts

Row = dict[str, Any]


def with_scanners(design: Design, readings: Readings) -> tuple[Array, list[str]]:
    """The design's nuisance with the scanners at entry, and their names. A level, unlike a change, depends on them."""
    blocks = {name: contrasts(levels) for name, levels in readings.first_scanners.items()}
    return widened(design.tested, design.nuisance, blocks)


def pace_regression(readings: Readings, design: Array) -> SlopeRegression:
    slopes = readings.column("measured_acceleration")[:, None]
    return SlopeRegression(slopes, readings.column("weight"), design, readings.at_entry())


def _onsets(regression: SlopeRegression, readings: Readings, design: Array, count: int) -> Effects:
    return regression.onset_effects(design, count, readings.column("mean_age"), readings.column("measured_stage"))


def regressions(design: Design, readings: Readings, level_nuisance: Array) -> Iterator[Row]:
    """A row for each contrast on each of the two, and across three or more levels an F-test."""
    tested, count = design.tested - design.tested.mean(0), design.tested.shape[1]
    spread = np.linalg.norm(tested, axis=0)
    columns = np.hstack([tested / spread, design.nuisance])
    regression = pace_regression(readings, columns)
    found = {
        "acceleration": regression.effects(columns, count),
        "onset_age": _onsets(regression, readings, np.hstack([tested / spread, level_nuisance]), count),
    }
    for name, effects in found.items():
        values = effects.values[:, 0] / spread
        covariance = effects.covariance(readings.scanner_errors) / np.outer(spread, spread)
        tests = zip(values, *t_test(values, np.diag(covariance), effects.freedom), strict=True)
        for (level, reference), (effect, p, low, high) in zip(design.contrasts, tests, strict=True):
            row: Row = {
                "parameter": name,
                "test": "regression",
                "family": "main",
                "level": level,
                "reference": reference,
            }
            yield row | {"effect": effect, "p": p, "effect_low": low, "effect_high": high}
        if count > 1:
            ratio = values @ np.linalg.pinv(np.nan_to_num(covariance)) @ values / count
            share = count * ratio / (count * ratio + len(columns) - columns.shape[1])
            p = stats.f.sf(ratio, count, stats.hmean(effects.freedom))
            row = {"parameter": name, "test": "anova", "family": "levels", "unit": "partial R²"}
            yield row | {"effect": share, "p": p}


def rank_tests(term: Term, readings: Readings) -> Iterator[Row]:
    """Each level against the reference, unadjusted.

    Paces are the measured ones, weighted so that those with follow-up stand for their whole group. Onsets are each
    subject's pseudo-value: the group's onset plus the subject's share of its error.
    """
    members = term.values.to_numpy()[:, None] == np.array(term.levels, object)
    design, sizes = members.astype(float), members.sum(0)
    regression = pace_regression(readings, design)
    paces, onsets = regression.effects(design, len(sizes)), _onsets(regression, readings, design, len(sizes))
    pseudo = onsets.values + sizes[:, None] * onsets.influences[..., 0]
    measured = np.tile(readings.column("measured_acceleration"), (len(sizes), 1))
    samples = {
        "acceleration": (measured, paces.pulls.clip(0), paces),
        "onset_age": (pseudo, design.T, onsets),
    }
    for name, (values, weights, effects) in samples.items():
        rows = members.T & (weights > 0)
        for index, level in enumerate(term.levels[1:], 1):
            row: Row = {"parameter": name, "test": "mann_whitney", "family": "ranks", "level": level}
            row |= {"reference": term.levels[0], "n": int(sizes[0] + sizes[index])}
            if regression.identified and rows[[0, index]].sum(1).min() > 1:
                shared = float(np.linalg.norm((effects.pulls[index] - effects.pulls[0]) @ readings.scanner_errors))
                pairs = [part[group, rows[group]] for part in (values, weights) for group in (index, 0)]
                shift = rank_shift(pairs[0], pairs[1], pairs[2], pairs[3], shared)
                row |= (_no_surer(shift, onsets, index, readings) if name == "onset_age" else shift)._asdict()
            yield row


def _no_surer(shift: Shift, means: Effects, index: int, readings: Readings) -> Shift:
    """Pseudo-values share the error of their group's mean, so their shift is known no better than the means' is."""
    pair, contrast = [0, index], np.array([-1, 1])
    variance = contrast @ means.covariance(readings.scanner_errors)[np.ix_(pair, pair)] @ contrast
    p, low, high = map(float, t_test(np.array(shift.effect), variance, means.freedom[pair].sum()))
    return Shift(shift.effect, min(shift.effect_low, low), max(shift.effect_high, high), max(shift.p, p))
