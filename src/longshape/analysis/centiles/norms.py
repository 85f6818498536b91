"""All that is learnt from the controls, as it is saved."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.analysis.centiles.chart import Chart, Terms
from longshape.analysis.centiles.saved import NORMS_FILE, require_norms
from longshape.analysis.centiles.surface import SurfaceNorm
from longshape.analysis.surfaces.measures import Measures
from longshape.core.shapes import Array
from longshape.io.records import Format, changing
from longshape.stats.growth import Growth
from longshape.stats.levels import Levels


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Subjects' `measures` at the vertices (n, d) of a `template`, and perhaps each `vertex`'s names in `places`."""

    measures: Measures
    template: Array
    places: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Norms:
    """The `chart`, and the norms of the maps on a `template` (n, d).

    `origin` says what was measured, such as the structure, so that the norms are not applied to anything else.
    """

    chart: Chart
    maps: list[SurfaceNorm]
    template: Array
    origin: dict[str, str]

    @classmethod
    def fit(cls, visits: pd.DataFrame, scanners: list[str], surfaces: Surfaces | None, kinds: list[str]) -> Self:
        """From controls' visits, with the maps of these `kinds`."""
        chart = Chart.fit(visits, scanners)
        if surfaces is None:
            return cls(chart, [], np.empty((0, 0)), {})
        maps = [SurfaceNorm.fit(kind, surfaces.measures, visits, scanners) for kind in kinds]
        return cls(chart, maps, surfaces.template, {})

    def adapted(self, visits: pd.DataFrame) -> Self:
        """See `Chart.adapted`; the maps' norms stay."""
        return replace(self, chart=self.chart.adapted(visits))

    def shares_template(self, surfaces: Surfaces) -> bool:
        return self.template.shape == surfaces.template.shape and np.allclose(self.template, surfaces.template)

    def save(self, folder: str | PathLike[str]) -> None:
        NORMS_FORMAT.save(Path(folder, NORMS_FILE), self)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        return NORMS_FORMAT.load(require_norms(folder))


def _with_counts(fields: dict[str, Any]) -> dict[str, Any]:
    owners = fields.pop("families")
    return fields | {"owners": owners, "counts": np.zeros((len(owners), 3), int)}


NORMS_FORMAT = Format(
    "centile model",
    {"Norms": Norms, "Chart": Chart, "Terms": Terms, "Growth": Growth, "Levels": Levels, "SurfaceNorm": SurfaceNorm},
    [changing("Levels", _with_counts)],
)
