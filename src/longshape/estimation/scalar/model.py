"""The scalar model's courses, their law, and its file.

A subject's *effects* are 2k + 2 numbers: for each piece the log of its speed (1 / duration), the time at stage 0, for
each piece the log of its amplitude, and the value at stage 0. Their mean in a cluster is the paper's representative
curve, and their deviations from it are the paper's ξ, τ, ρ and δ. So all but the signs of the pieces have closed-form
updates.
"""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.estimation.scalar.table import Columns
from longshape.io.records import Format
from longshape.models.timewarp import stages_after

MODEL_FILE = "scalar_model.npz"
NEARNESS = 0.05  # the paper's ν: at its ends a piece is this share of the logistic's height from its limits
_REACH = 1 - 2 * NEARNESS
_STEEPNESS = 2 * np.arctanh(_REACH)


@dataclass(frozen=True, eq=False)
class ScalarCluster:
    """`signs` (k,) are +1 where a piece rises and −1 where it falls; `mean` and `covariance` are the effects'."""

    signs: Array
    mean: Array
    covariance: Array
    proportion: float


@dataclass(frozen=True, eq=False)
class ScalarModel:
    """A mixture of piecewise logistic courses, in the units of its table.

    Attributes
    ----------
    anchor : the rupture at stage 0. Every piece is one stage long, and a single piece is centred on stage 0.
    own_pace : clusters differ only in pace, so accelerations are relative to the whole population.
    """

    clusters: tuple[ScalarCluster, ...]
    noise_variance: float
    anchor: int = 0
    own_pace: bool = False
    columns: Columns = Columns()  # noqa: RUF009 (frozen)

    @property
    def pieces(self) -> int:
        return len(self.clusters[0].signs)

    @property
    def breaks(self) -> Array:
        return np.arange(self.pieces - 1.0) - self.anchor

    def stacked(self, name: str) -> Array:
        """An attribute of every cluster."""
        return np.array([getattr(cluster, name) for cluster in self.clusters])

    def changes(self, effects: Array, signs: Array, times: Array) -> Array:
        """Values (...) at `times` (...), less that at stage 0, for `effects` (..., 2k + 2) and `signs` (..., k)."""
        pieces = self.pieces
        stages = stages_after(times - effects[..., pieces], _exp(effects[..., :pieces]), self.breaks)
        middles = np.arange(pieces) - self.anchor - 0.5 * (pieces > 1)
        ends, total = np.r_[-np.inf, self.breaks, np.inf], np.zeros(stages.shape)
        for piece, middle in enumerate(middles):
            now, then = (np.tanh(_STEEPNESS * (np.clip(at, *ends[piece : piece + 2]) - middle)) for at in (stages, 0.0))
            total += signs[..., piece] * _exp(effects[..., pieces + 1 + piece]) * (now - then)
        return total / (2 * _REACH)

    def curve(self, cluster: int, times: Array, effects: Array | None = None) -> Array:
        """The noiseless values (v,) of a cluster's typical subject, or of one with these `effects`."""
        own = self.clusters[cluster]
        effects = own.mean if effects is None else effects
        return effects[..., -1] + self.changes(effects, own.signs, np.asarray(times, float))


def _exp(logs: Array) -> Array:
    return np.exp(np.clip(logs, -60, 60))  # heavy-tailed proposals reach far


SCALAR_FORMAT = Format(
    "scalar mixture", {"ScalarModel": ScalarModel, "ScalarCluster": ScalarCluster, "Columns": Columns}
)


def save_scalar_model(model: ScalarModel, folder: str | PathLike[str]) -> None:
    SCALAR_FORMAT.save(Path(folder) / MODEL_FILE, model)


def load_scalar_model(folder: str | PathLike[str]) -> ScalarModel:
    """Read the model of a folder that `longshape cluster --value` wrote."""
    path = Path(folder) / MODEL_FILE
    if not path.is_file():
        remedy = "Give a folder that `longshape cluster --value` wrote"
        raise InputError(f"there is no {MODEL_FILE} here", remedy, file=folder)
    return SCALAR_FORMAT.load(path)
