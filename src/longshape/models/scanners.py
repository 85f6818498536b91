"""Scanners and sites: which level each visit has, and what each level does to a measure or to a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from longshape.core.shapes import Array, Indices
from longshape.geometry.moments import LOG_VOLUME, offset_shapes
from longshape.models.dataset import Dataset

BLANK = "(blank)"
TABLE_COLUMNS = ["column", "level", "reference", "volume_percent", "volume_percent_low", "volume_percent_high"]
TABLE_COLUMNS += ["visits", "subjects", "changing_subjects"]


def levels_in(data: Dataset, column: str) -> np.ndarray:
    """Each visit's level as text (v,). A blank is a level, and a column that the visits lack is all blank."""
    name = next((name for name in data.columns if name.casefold() == column.casefold()), None)
    cells = [""] * len(data.ages) if name is None else data.columns[name]
    return np.array([cell.strip() or BLANK for cell in cells], dtype=object)


@dataclass(frozen=True, eq=False)
class Levels:
    """The l levels of a cohort's scanner columns; in each column, the one with most visits comes first.

    Attributes
    ----------
    owners : (l,) indices into `columns`.
    counts : (l, 3) its visits, its subjects, and those of them who are also seen on another level of the column.
    """

    columns: tuple[str, ...]
    names: tuple[str, ...]
    owners: Indices
    counts: Indices

    @classmethod
    def of(cls, data: Dataset, columns: Sequence[str]) -> Self:
        """Columns of one level are left out."""
        kept: list[str] = []
        names, owners, counts = [], [], []
        for column in columns:
            cells = levels_in(data, column)
            found = sorted(set(cells), key=lambda level: (-int((cells == level).sum()), level))
            if len(found) < 2:
                continue
            for level in found:
                visits = np.bincount(data.owners, cells == level)
                counts.append([visits.sum(), (visits > 0).sum(), ((visits > 0) & (visits < data.counts)).sum()])
            names += found
            owners += [len(kept)] * len(found)
            kept.append(column)
        return cls(tuple(kept), tuple(names), np.array(owners, int), np.array(counts, int).reshape(-1, 3))

    def indicators(self, data: Dataset) -> tuple[Array, Indices]:
        """(v, l + u) which levels each visit has, then which of u unseen ones; and (u,) the columns of those."""
        known, unseen, owners = np.zeros((len(data.ages), len(self.names))), [], []
        for index, column in enumerate(self.columns):
            cells, own = levels_in(data, column), np.flatnonzero(self.owners == index)
            known[:, own] = cells[:, None] == np.array(self.names, object)[own]
            for level in sorted(set(cells[~known[:, own].any(1)])):
                unseen.append(cells == level)
                owners.append(index)
        return np.column_stack([known, *unseen]), np.array(owners, int)

    def centred(self, data: Dataset) -> tuple[Array, Indices]:
        """`indicators` less the levels' shares of the calibration's visits: effects are against its average scanner."""
        indicators, unseen = self.indicators(data)
        visits = self.counts[:, 0]
        indicators[:, : len(visits)] -= visits / np.bincount(self.owners, visits, 1)[self.owners]
        return indicators, unseen


@dataclass(frozen=True, eq=False)
class LevelEffects:
    """What the levels add to one measure: posterior `means` (l,) and `covariance` (l, l).

    `variances` (c,) are those of an unseen level of each column.
    """

    means: Array
    covariance: Array
    variances: Array

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.means, factor**2 * self.covariance, factor**2 * self.variances)

    def with_unseen(self, owners: Indices) -> Self:
        """Extended to the further levels that `Levels.indicators` has found."""
        covariance = block_diag(self.covariance, np.diag(self.variances[owners]))
        return replace(self, means=np.r_[self.means, np.zeros(len(owners))], covariance=covariance)


@dataclass(frozen=True, eq=False)
class Scanners:
    """The levels, with their effects on each descriptor of `geometry.moments`; none where shapes have no interior."""

    levels: Levels
    effects: tuple[LevelEffects, ...]

    def changes(self, data: Dataset) -> Array:
        """What its scanner has added to each visit's descriptors: (v, k)."""
        count = len(self.levels.names)
        means = np.array([effect.means for effect in self.effects]).reshape(len(self.effects), count)
        return self.levels.centred(data)[0][:, :count] @ means.T

    def corrected(self, data: Dataset, onto: Indices | None = None) -> Dataset:
        """The shapes as the average scanner would have given them, or as those of the visits `onto` (v,) would."""
        changes = self.changes(data)
        changes = -changes if onto is None else changes[onto] - changes
        return replace(data, shapes=offset_shapes(data.shapes, changes)) if changes.any() else data


def scanner_table(scanners: Scanners | None) -> pd.DataFrame:
    """The table `scanner.tsv`: each level's effect on volume against its column's reference, with 95 % bounds."""
    if scanners is None:
        return pd.DataFrame(columns=TABLE_COLUMNS)
    levels, rows = scanners.levels, []
    for index, (name, owner) in enumerate(zip(levels.names, levels.owners, strict=True)):
        reference = int(np.argmax(levels.owners == owner))
        percents = np.full(3, np.nan)
        if scanners.effects:
            volume, contrast = scanners.effects[LOG_VOLUME], np.eye(len(levels.names))[[index, reference]].T @ [1, -1]
            reach = 1.96 * np.sqrt(np.maximum(contrast @ volume.covariance @ contrast, 0))
            percents = 100 * np.expm1(contrast @ volume.means + np.array([0, -reach, reach]))
        rows.append([levels.columns[owner], name, levels.names[reference], *percents, *levels.counts[index]])
    return pd.DataFrame(rows, columns=TABLE_COLUMNS)
