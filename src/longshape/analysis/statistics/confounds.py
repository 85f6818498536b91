"""Warnings on cofactors that go with the scanner or with follow-up, and what can still be concluded."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.statistics.design import Term, orthonormal
from longshape.analysis.statistics.unshrunk import Readings, can_be_told
from longshape.core.shapes import Array
from longshape.stats.levels import contrasts

_LEVEL, _LEAST_SHARE = 0.01, 0.03  # an association is reported if this significant, and this much of the variance


def _goes_with(first: Array, second: Array) -> bool:
    """By Pillai's trace, which is the χ² test for two categories and that of a correlation for two numbers."""
    bases = [orthonormal(block - block.mean(0)) for block in (first, second)]
    trace, freedom = np.square(bases[0].T @ bases[1]).sum(), bases[0].shape[1] * bases[1].shape[1]
    return bool(freedom and trace > _LEAST_SHARE and stats.chi2.sf((len(first) - 1) * trace, freedom) < _LEVEL)


def confound_warnings(terms: Sequence[Term], readings: Readings) -> list[str]:
    """Of the cofactors' `terms`. The diagnosis is examined against the scanners even if it is no cofactor."""
    warnings: list[str] = []
    for term in terms:
        own = readings.loc(term.values.index)
        tested = term.columns(term.values.index)
        warnings += _scanner_warnings(term.name, tested, own)
        if _goes_with(tested, stats.rankdata(own.column("follow_up"))[:, None]):
            warnings.append(
                f"`{term.name}` goes with the length of follow-up. Its tests allow for that, as far as stage, age and "
                "diagnosis at entry explain who leaves early. Single subjects' estimates do not: do not compare them "
                f"by `{term.name}`."
            )
    groups = readings.groups.dropna()
    if not {"group", "entry_diagnosis"} & {term.name for term in terms} and groups.nunique() > 1:
        warnings += _scanner_warnings("diagnosis", contrasts(groups), readings.loc(groups.index))
    return warnings


def _scanner_warnings(name: str, tested: Array, readings: Readings) -> Iterator[str]:
    for column, levels in readings.first_scanners.items():
        block = contrasts(levels)
        if not _goes_with(tested, block):
            continue
        if can_be_told(tested, orthonormal(block - block.mean(0))):
            yield (
                f"`{name}` goes with `{column}`. Tests of onset and shape compare subjects on the same `{column}`, "
                "and so are weaker but stand, as do tests of pace."
            )
        else:
            yield (
                f"`{name}` cannot be told from `{column}`: a difference in onset or shape may be that of the scanners, "
                "and part of a true one has been removed as theirs. Only differences in pace and yearly change stand."
            )
    changes = readings.table.get("changes_scanner", pd.Series(0, readings.table.index)).to_numpy(float)
    if _goes_with(tested, changes[:, None]):
        yield (
            f"`{name}` goes with a change of scanner. The change is corrected, and the uncertainty of its size is "
            f"in the intervals, so effects of `{name}` stand unless the scanners' difference depends on it."
        )
