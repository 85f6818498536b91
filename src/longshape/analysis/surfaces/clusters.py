"""The significant places of a map, by name."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from longshape.analysis.surfaces.mesh import neighbours, vertex_areas
from longshape.analysis.surfaces.standard import Surface

LEVEL = 0.05
COLUMNS = ["place", "area", "peak", "x", "y", "z", "estimate", "mean_estimate", "p_corrected", "parcels"]


def clusters(surface: Surface, vertices: pd.DataFrame, by: str = "term", effect: str = "estimate") -> pd.DataFrame:
    """A row for each connected set of vertices with one sign and a `p_corrected` up to `LEVEL`, the largest first.

    `vertices` has a row a vertex for each map `by`. A cluster's `peak` is its vertex of greatest effect, which has the
    `estimate` and lies at `place`. `parcels` says how much of each parcel the cluster covers.
    """
    areas, edges, places = vertex_areas(surface.shape), neighbours(surface.shape), surface.places
    parcel_areas = pd.Series(areas).groupby(places["parcel"]).sum()
    rows: list[dict[str, Any]] = []
    for name, own in vertices.sort_values("vertex", kind="stable").groupby(by, sort=False):
        values, p, found = own[effect].to_numpy(), own["p_corrected"].to_numpy(), []
        for sign in -1, 1:
            kept = np.flatnonzero((p <= LEVEL) & (sign * values > 0))
            count, labels = connected_components(edges[kept][:, kept], directed=False)
            found += [kept[labels == label] for label in range(count)]
        for members in sorted(found, key=lambda members: -areas[members].sum()):
            peak = members[np.abs(values[members]).argmax()]
            covered = pd.Series(areas[members]).groupby(places["parcel"].to_numpy()[members]).sum() / parcel_areas
            shares = covered.dropna().sort_values(ascending=False).items()
            rows.append(
                {by: name, "place": surface.parcels[peak], "area": areas[members].sum(), "peak": peak}
                | dict(zip("xyz", surface.shape.points[peak], strict=False))
                | {"estimate": values[peak], "mean_estimate": np.average(values[members], weights=areas[members])}
                | {
                    "p_corrected": p[members].min(),
                    "parcels": ", ".join(f"{part} {100 * share:.0f} %" for part, share in shares),
                }
                | ({"atlas": surface.atlas[peak]} if surface.atlas else {})
            )
    return pd.DataFrame(rows, columns=[by, *COLUMNS, *["atlas"] * bool(surface.atlas)])
