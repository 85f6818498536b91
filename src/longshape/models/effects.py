"""The layout of a subject's effects: which entry of the vector is which."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.core.shapes import Array


@dataclass(frozen=True)
class EffectLayout:
    """A subject's vector (..., size): a pace for each of the `piece_count` pieces, one time, and the sources.

    The time is the onset age in *parameters*, and the stage at the subject's mean age in *values*.
    """

    piece_count: int
    source_count: int

    @property
    def paces(self) -> slice:
        return slice(0, self.piece_count)

    @property
    def last_pace(self) -> int:
        return self.paces.stop - 1

    @property
    def onset(self) -> int:
        return self.paces.stop

    @property
    def stage(self) -> int:
        return self.onset

    @property
    def timing(self) -> slice:
        """The paces and the time: all that moves a subject along the course."""
        return slice(0, self.onset + 1)

    @property
    def sources(self) -> slice:
        return slice(self.timing.stop, self.timing.stop + self.source_count)

    @property
    def size(self) -> int:
        return self.sources.stop

    @property
    def names(self) -> list[str]:
        """The columns of `individuals.tsv` that hold the parameters, in their order."""
        paces = [f"acceleration_{piece + 1}" for piece in range(self.piece_count)]
        sources = [f"source_{source + 1}" for source in range(self.source_count)]
        return [*(paces if self.piece_count > 1 else ["acceleration"]), "onset_age", *sources]

    def mask(self, part: slice | int) -> np.ndarray:
        """Which entries (size,) belong to a part, such as `layout.paces`."""
        return np.isin(np.arange(self.size), np.arange(self.size)[part])

    def join(self, paces: ArrayLike, time: ArrayLike, sources: ArrayLike) -> Array:
        """Vectors (..., size) from `time` (...,), with `paces` and `sources` broadcast to their places."""
        joined = np.empty((*np.shape(time), self.size))
        joined[..., self.paces] = paces
        joined[..., self.onset] = time
        joined[..., self.sources] = sources
        return joined


def source_names(columns: Iterable[str]) -> list[str]:
    """Those of a table's columns that hold sources."""
    return [name for name in columns if re.fullmatch(r"source_\d+", name)]


def reliability(individuals: pd.DataFrame, parameter: str) -> float:
    """The share of a parameter's variance that its estimates recover."""
    widths = (individuals[f"{parameter}_high"] - individuals[f"{parameter}_low"]) / (2 * 1.96)
    seen = float(individuals[parameter].var(ddof=0))
    return seen / max(seen + float(np.mean(widths**2)), 1e-300)
