"""Maps on a named surface, as every section draws, lists and words them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.figure
import pandas as pd

from longshape.analysis.surfaces.clusters import LEVEL
from longshape.analysis.surfaces.files import RECORD, load_surface, read_record
from longshape.analysis.surfaces.measures import Measures, on_surface
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.names import ASYMMETRY, EQUAL_SIZE
from longshape.analysis.surfaces.standard import Surface
from longshape.core.shapes import Array
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._cofactor_figures import wrapped
from longshape.report.sections._structures import Structure
from longshape.report.style import number, words

DOTS = (
    f"Dots mark the vertices that are significant with the family-wise error held at {100 * LEVEL:g} % within the map; "
    "colour without dots may be chance."
)
SMITH = (
    "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of smoothing, threshold "
    "dependence and localisation in cluster inference. NeuroImage 44, 83–98."
)


def surface_in(folder: Path) -> Surface | None:
    return load_surface(folder) if (folder / RECORD).exists() else None


def named(structure: Structure, config: Mapping[str, Any]) -> tuple[Structure, Surface | None]:
    """The structure with its model on the vertices of its surface, and that surface; as it is if there is none."""
    surface, path = surface_in(structure.folder / "surface"), structure.folder / "surface_measures.npz"
    if surface is None or not path.exists() or not config["maps"]:
        return structure, None
    return replace(structure, model=on_surface(structure.model, Measures.load(path).template)), surface


def maps_figure(
    surface: Surface, maps: Mapping[str, tuple[Array, Array | None]], legend: str
) -> matplotlib.figure.Figure:
    """A row of views for each titled pair of values and marks (n,). The first row names the parcels."""
    rows = [
        [
            Panel(surface.shape, view, values, wrapped(title) if column == 0 else view.name * (row == 0), marked=marked)
            for column, view in enumerate(views(surface.shape))
        ]
        for row, (title, (values, marked)) in enumerate(maps.items())
    ]
    for row, panels in enumerate(rows):
        panels[:] = [replace(panel, parcels=surface.parcels, named=row == 0) for panel in panels]
    return gallery(rows, legend=legend)


def cluster_table(clusters: pd.DataFrame, surface: Surface) -> Table:
    """From `clusters.tsv`, whose first column names the maps."""
    shown = clusters.assign(place=clusters["place"].map(words), parcels=clusters["parcels"].map(words))
    peaks = clusters[["x", "y", "z"]].apply(lambda row: ", ".join(number(value, 2) for value in row.dropna()), axis=1)
    columns = [clusters.columns[0], "place", *["atlas"] * ("atlas" in clusters), "area", "peak"]
    shown = shown.assign(peak=peaks)[[*columns, "estimate", "mean_estimate", "unit", "p_corrected", "parcels"]]
    area = "mm²" if surface.shape.dimension == 3 else "units"
    caption = (
        f"Clusters of significant vertices. The peak{' (MNI305)' * (not surface.own)} has the greatest effect, which "
        f"is overstated by being chosen, and gives the place. Areas are in {area}; the last column says how much of "
        "each parcel is covered."
    )
    return Table(shown.rename(columns={"estimate": "effect_at_peak", "mean_estimate": "mean_effect"}), caption)


def where(clusters: pd.DataFrame, surface: Surface) -> str:
    """Words for the extent of one map's clusters, and for their greatest effect."""
    share, peak = (
        clusters["area"].sum() / vertex_areas(surface.shape).sum(),
        clusters.loc[clusters["estimate"].abs().idxmax()],
    )
    place = words(peak["place"]) + (f" ({peak['atlas']})" if "atlas" in peak else "")
    return (
        f"over {number(100 * share, 1)} % of the surface, with its peak at the {place}: "
        f"{number(peak['estimate'], 2)} {peak['unit']} (corrected p = {number(peak['p_corrected'], 2)})"
    )


def add_maps(section: Section, folder: Path, stem: str, folders: int) -> None:
    """Give `section` the figures, clusters and findings of a folder that `save_maps` wrote; `stem` names the figures.

    A finding is a headline if it holds after a further correction for the maps of all the `folders` beside it.
    """
    surface, record = load_surface(folder), read_record(folder)
    vertices, clusters = (read_result(folder / f"{name}.tsv") for name in ("vertices", "clusters"))
    measure, name = record["measure"], folder.name.removesuffix(EQUAL_SIZE)
    what = f"the {measure} of the {words(name)}"
    if name.endswith(ASYMMETRY):
        what = f"the {measure} of the left {words(name.removesuffix(ASYMMETRY))} less that of the right"
    what += " at equal size" * (name != folder.name)
    for index, (term, own) in enumerate(vertices.groupby("term", sort=False)):
        maps = {term: (own["estimate"].to_numpy(), own["p_corrected"].to_numpy() <= LEVEL)}
        meaning = record.get("terms", {}).get(term, f"the effect of `{term}`")
        legend = "Inward (−) or outward (+), " * (measure == "displacement") + own["unit"].iloc[0]
        figure = maps_figure(surface, maps, legend)
        section.blocks.append(Figure(f"{stem}_{index + 1}", figure, f"In {what}, {meaning}. {DOTS}"))
        if len(found := clusters[clusters["term"] == term]):
            section.findings.append(f"In {what}, {meaning} shows {where(found, surface)}.")
            if found["p_corrected"].min() * folders * vertices["term"].nunique() <= LEVEL:
                section.headlines.append(section.findings[-1])
    section.blocks.append(
        cluster_table(clusters, surface) if len(clusters) else Paragraph(f"No vertex is significant for {what}.")
    )
