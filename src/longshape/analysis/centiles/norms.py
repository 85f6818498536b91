"""All that is learnt from the controls, as it is saved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from longshape.analysis.centiles.chart import Chart, Support
from longshape.analysis.centiles.saved import NORMS_FILE, require_norms
from longshape.analysis.centiles.scatter import BoxCox, Scatter
from longshape.analysis.centiles.surface import SurfaceNorm
from longshape.analysis.centiles.terms import Covariate, Terms
from longshape.analysis.surfaces.measures import Measures
from longshape.core.shapes import Array
from longshape.io.records import Format, Record, changing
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

    `origin` says what was measured, the structure or the measure and its unit, so that the norms are not misapplied.
    """

    chart: Chart
    maps: list[SurfaceNorm]
    template: Array
    origin: dict[str, str]

    @classmethod
    def fit(
        cls,
        visits: pd.DataFrame,
        scanners: list[str],
        surfaces: Surfaces | None,
        kinds: list[str],
        covariates: Sequence[str] = (),
        support: Support | None = None,
    ) -> Self:
        """From controls' visits, with the maps of these `kinds`."""
        chart = Chart.fit(visits, scanners, covariates, support)
        if surfaces is None:
            return cls(chart, [], np.empty((0, 0)), {})
        maps = [SurfaceNorm.fit(kind, surfaces.measures, visits, scanners) for kind in kinds]
        return cls(chart, maps, surfaces.template, {})

    def adapted(self, visits: pd.DataFrame) -> Self:
        """See `Chart.adapted`; the maps' norms stay."""
        return replace(self, chart=self.chart.adapted(visits))

    def shares_template(self, surfaces: Surfaces) -> bool:
        return self.template.shape == surfaces.template.shape and np.allclose(self.template, surfaces.template)

    def resampled(self, carried: Array, points: Array, heights: Array) -> Self:
        """The maps moved from a study's template to a surface with the vertices `points` (m, d).

        Those lie at `carried` (m, d) on the template, which there stands `heights` (m,) outside of the surface.
        """
        nearest, maps = KDTree(self.template).query(carried)[1], []
        for norm in self.maps:
            effects = norm.effects[:, nearest]
            effects[0] += heights * (norm.kind == "shape")
            maps.append(replace(norm, effects=effects, spreads=norm.spreads[nearest]))
        return replace(self, maps=maps, template=points)

    def save(self, folder: str | PathLike[str]) -> None:
        NORMS_FORMAT.save(Path(folder, NORMS_FILE), self)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        return NORMS_FORMAT.load(require_norms(folder))


def _with_counts(fields: dict[str, Any]) -> dict[str, Any]:
    owners = fields.pop("families")
    return fields | {"owners": owners, "counts": np.zeros((len(owners), 3), int)}


def _with_scatter(fields: dict[str, Any]) -> dict[str, Any]:
    decades = np.ptp(fields["terms"].fields["knots"]) / 20  # from the middle age to the last
    own = {"spread": fields.pop("spread"), "widening": decades * fields.pop("widening"), "power": fields.pop("power")}
    return fields | {"scatter": Record("BoxCox", own | {"freedom": max(fields["controls"] - 4, 3)}), "zeros": None}


NORMS_FORMAT = Format(
    "centile model",
    {
        "Norms": Norms,
        "Chart": Chart,
        "Terms": Terms,
        "Covariate": Covariate,
        "Growth": Growth,
        "Levels": Levels,
        "Scatter": Scatter,
        "BoxCox": BoxCox,
        "SurfaceNorm": SurfaceNorm,
    },
    [changing("Levels", _with_counts), changing("Chart", _with_scatter)],
)
