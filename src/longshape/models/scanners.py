"""What scanners and sites do to a shape."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from longshape.core.shapes import Array, Indices
from longshape.geometry.moments import LOG_VOLUME, offset_shapes
from longshape.models.dataset import Dataset
from longshape.stats.levels import Levels
from longshape.stats.scanners import LevelEffects

TABLE_COLUMNS = ["column", "level", "reference", "volume_percent", "volume_percent_low", "volume_percent_high"]
TABLE_COLUMNS += ["visits", "subjects", "changing_subjects"]


@dataclass(frozen=True, eq=False)
class Scanners:
    """The levels, with their effects on each descriptor of `geometry.moments`; none where shapes have no interior."""

    levels: Levels
    effects: tuple[LevelEffects, ...]

    def changes(self, data: Dataset) -> Array:
        """What its scanner has added to each visit's descriptors: (v, k)."""
        count = len(self.levels.names)
        means = np.array([effect.means for effect in self.effects]).reshape(len(self.effects), count)
        return self.levels.centred(data.table)[0][:, :count] @ means.T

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
            margin = 1.96 * np.sqrt(np.maximum(contrast @ volume.covariance @ contrast, 0))
            percents = 100 * np.expm1(contrast @ volume.means + np.array([0, -margin, margin]))
        rows.append([levels.columns[owner], name, levels.names[reference], *percents, *levels.counts[index]])
    return pd.DataFrame(rows, columns=TABLE_COLUMNS)
