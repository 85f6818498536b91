"""The levels of the scanner columns, as terms of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from longshape.analysis.groups import level
from longshape.core.shapes import Array, Indices


@dataclass(frozen=True, eq=False)
class Levels:
    """The scanner `columns`, and m levels: for each the index of its column (`families`) and its name."""

    columns: list[str]
    families: Indices
    names: list[str]

    @classmethod
    def of(cls, visits: pd.DataFrame, columns: Sequence[str]) -> Self:
        return cls(list(columns), np.empty(0, int), []).extended(visits)

    def extended(self, visits: pd.DataFrame) -> Self:
        """With the further levels of `visits` at the end."""
        pairs = list(zip(self.families.tolist(), self.names, strict=True))
        seen = {(family, name) for family, cells in enumerate(self._cells(visits)) for name in cells}
        pairs += sorted(seen - set(pairs))
        return type(self)(self.columns, np.array([family for family, _ in pairs], int), [name for _, name in pairs])

    def indicators(self, visits: pd.DataFrame) -> Array:
        """(v, m): 1 where a visit has the level. A column that `visits` lacks is blank."""
        cells = self._cells(visits)
        rows = [cells[family] == name for family, name in zip(self.families, self.names, strict=True)]
        return np.array(rows, float).reshape(len(rows), len(visits)).T

    def _cells(self, visits: pd.DataFrame) -> list[np.ndarray]:
        table = visits.reindex(columns=self.columns)
        return [np.array([level(cell) for cell in table[name].tolist()], object) for name in self.columns]
