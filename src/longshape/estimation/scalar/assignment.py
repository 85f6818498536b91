"""Subjects assigned by a scalar model: memberships, effects with intervals, and fitted values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.estimation.scalar.model import ScalarModel
from longshape.estimation.scalar.posterior import Placed, refitted, shares_of
from longshape.estimation.scalar.table import Series
from longshape.io.tables import write_table
from longshape.models.timewarp import elapsed

_BLOCK = 100  # subjects
_ROUNDS, _DRAWS = (128, 256), 1024


@dataclass(frozen=True, eq=False)
class Assignment:
    """`individuals.tsv`, `fitted.tsv`, and the log-likelihood with effects and labels integrated out."""

    individuals: pd.DataFrame
    fitted: pd.DataFrame
    log_likelihood: float

    def save(self, folder: Path) -> None:
        write_table(folder / "individuals.tsv", self.individuals)
        write_table(folder / "fitted.tsv", self.fitted)


def assign(model: ScalarModel, series: Series, allowed: Array | None = None) -> Assignment:
    """Estimates are posterior means in each subject's most probable cluster, among those `allowed` (c, s)."""
    count = len(series.counts)
    allowed = np.ones((len(model.clusters), count)) if allowed is None else allowed
    blocks = np.array_split(np.arange(count), -(-count // _BLOCK))
    parts = [_assign(model, series.take(block), allowed[:, block]) for block in blocks]
    return Assignment(
        pd.concat([part.individuals for part in parts], ignore_index=True),
        pd.concat([part.fitted for part in parts], ignore_index=True),
        sum(part.log_likelihood for part in parts),
    )


def _assign(model: ScalarModel, series: Series, allowed: Array) -> Assignment:
    placed = Placed.everywhere(model, series)
    proposal = placed.search(8, (-1.5, 0, 1.5))
    for count in _ROUNDS:
        proposal = refitted(proposal, placed.draw(proposal, count))
    draws = placed.draw(proposal, _DRAWS)
    shares, log_likelihood = shares_of(model, draws.evidence, allowed)
    labels = shares.argmax(0)
    rows = labels * len(labels) + np.arange(len(labels))
    weights, own = draws.weights[rows], Placed(model, series, labels)

    columns = {"subject": series.subjects, "cluster": labels + 1}
    columns |= {f"probability_{cluster}": row.round(12) for cluster, row in enumerate(shares, 1)}
    for name, values in _named(model, draws.effects[rows], own.means).items():
        columns[name] = (weights * values).sum(1)
        bounds = np.quantile(values, [0.025, 0.975], axis=1, method="inverted_cdf", weights=weights)
        columns[f"{name}_low"], columns[f"{name}_high"] = bounds
    misses = (weights[series.owners] * own.misses(draws.points[rows])[0]).sum(1)
    columns |= {"visits": series.counts, "residual": np.sqrt(series.sums(misses**2) / series.counts)}
    fitted = {"subject": np.array(series.subjects)[series.owners], "age": series.times, "value": series.values}
    return Assignment(
        pd.DataFrame(columns), pd.DataFrame(fitted | {"fitted_value": series.values - misses}), log_likelihood
    )


def _named(model: ScalarModel, effects: Array, means: Array) -> dict[str, Array]:
    """The table's columns (s, n) for draws of `effects` (s, n, D) in clusters with these `means` (s, D)."""
    pieces = model.pieces
    reference = model.stacked("proportion") @ model.stacked("mean") if model.own_pace else means[:, None]
    deviations = effects - reference
    named = {"onset_age": effects[..., pieces], "acceleration": np.exp(deviations[..., pieces - 1])}
    for rupture, stage in enumerate(model.breaks):
        time = effects[..., pieces] + elapsed(stage, np.exp(effects[..., :pieces]), model.breaks)
        named[f"rupture_age_{rupture + 1}" if rupture else "rupture_age"] = time
    named |= {f"acceleration_{piece + 1}": np.exp(deviations[..., piece]) for piece in range(pieces) if pieces > 1}
    named |= {f"dilation_{piece + 1}": np.exp(deviations[..., pieces + 1 + piece]) for piece in range(pieces)}
    return named | {"translation": deviations[..., -1]}
