"""Surface maps: where the structure changes, and where cofactors matter."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.statistics.study import read_tests, study_tests
from longshape.analysis.surfaces.standard import Surface
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._cofactor_figures import contrast
from longshape.report.sections._places import DOTS, SMITH, cluster_table, maps_figure, surface_in, where
from longshape.report.sections._structures import Structure, read_json, structures
from longshape.report.sections.cofactors import BENJAMINI
from longshape.report.style import LEVEL, number, words

ORDER = 45
MAPS_IN_A_FIGURE = 5
_MEASURES = {"shape": "shape at the same stage", "change": "yearly change"}
_HEADINGS = {"n": "subjects", "inward": "vertices inward", "outward": "vertices outward"}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    mapped = structures(results, config, "maps") if config["maps"] else []
    study = study_tests(results, [structure.folder.name for structure in mapped]).query("family == 'maps'")
    return [_section(structure, study[study["structure"] == structure.folder.name]) for structure in mapped]


def _section(structure: Structure, corrected: pd.DataFrame) -> Section:
    """`corrected` are its maps, with `q` across all structures."""
    folder, stem = structure.folder / "maps", structure.folder.name
    record, maps = read_json(folder / "maps.json"), read_tests(folder / "maps.tsv")
    text = f"`{stem}/maps/template.vtk` holds every map, for ParaView"
    text += (
        "; `freeview/` beside it has them for FreeView, and `maps.func.gii` for the surface in `surface/`."
        if (folder / "freeview").exists()
        else "."
    )
    text += "" if structure.solid else " These shapes have no inside or outside, so cofactors are not mapped."
    surface = surface_in(structure.folder / "surface")
    if surface is None and structure.solid:  # an earlier release mapped the model's own template, with no names
        surface = Surface(stem, structure.model.template, [])
    blocks = [Paragraph(text), _change(structure, surface)]
    section = Section(f"Surface maps: {structure.name}", blocks, record["warnings"])
    if maps.empty or surface is None:
        return section
    clusters = read_result(folder / "clusters.tsv") if surface.parcels else pd.DataFrame(columns=["map"])
    vertices = read_result(folder / "vertices.tsv").groupby("map")
    for measure, own in maps.groupby("measure", sort=False):
        for first in range(0, len(own), MAPS_IN_A_FIGURE):
            name = f"{stem}_map_{measure}" + f"_{first // MAPS_IN_A_FIGURE + 1}" * (first > 0)
            section.blocks.append(
                _effects(structure, surface, name, own.iloc[first : first + MAPS_IN_A_FIGURE], vertices)
            )
        found = corrected[(corrected["parameter"] == measure) & (corrected["q"] < LEVEL)]
        section.results[f"Local {measure} goes with"] = ", ".join(found["cofactor"].unique()) or "none clearly"
        for cofactor, q in found.groupby("cofactor")["q"].min().items():
            places = clusters[clusters["map"].isin(own["map"][own["cofactor"] == cofactor])]
            section.findings.append(
                f"On the surface of the {structure.name}, the {_MEASURES[measure]} differs with `{cofactor}` "
                f"(q = {number(q, 2)}){f', {where(places, surface)}' if len(places) else ''}."
            )
    if len(clusters):
        section.blocks.append(cluster_table(clusters.assign(map=clusters["map"].map(words)), surface))
    shown = maps.assign(cofactor=[contrast(row) for row in maps.itertuples()]).drop(
        columns=["map", "level", "reference"]
    )
    caption = (
        f"Each map's effect at its clearest vertex ({structure.length}, or that a year), and its significant vertices. "
        f"`p` is corrected for the vertices, and `q` also for this family of {len(maps)} maps. "
        "The summary corrects across all structures."
    )
    section.blocks.append(Table(shown.rename(columns=_HEADINGS), caption, folded=True))
    section.methods.append(
        "At each vertex, each subject's outward position and yearly change were regressed on the cofactors and on age "
        "at entry. The family-wise error was held by TFCE (Smith and Nichols, 2009), with "
        f"up to {record['settings']['permutations']:,} sign flips of subjects."
    )
    section.references += [BENJAMINI, SMITH]
    return section


def _change(structure: Structure, surface: Surface | None) -> Figure:
    change, template = read_result(structure.folder / "maps" / "change.tsv"), structure.model.template
    legend = structure.movement(" a year")
    if surface is None:
        figure = gallery(
            [[Panel(template, view, change["speed"].to_numpy(), view.name) for view in views(template)]], legend=legend
        )
    else:
        labels = {"change_per_year": "model", "observed_change_per_year": "observed"}
        maps = {label: (change[name].to_numpy(), None) for name, label in labels.items() if name in change}
        figure = maps_figure(surface, maps, legend)
    observed = ", and the subjects' mean" * ("observed_change_per_year" in change)
    caption = f"Change per year: the model's, at the reference age{observed}."
    return Figure(f"{structure.folder.name}_map_mean_change", figure, caption)


def _effects(structure: Structure, surface: Surface, name: str, maps: pd.DataFrame, vertices: Any) -> Figure:
    measure, drawn = maps["measure"].iloc[0], {}
    for row in maps.itertuples():
        own, title = vertices.get_group(row.map), contrast(row) + ", per unit" * pd.isna(row.level)
        drawn[title] = own["effect"].to_numpy(), own["p_corrected"].to_numpy() <= LEVEL
    legend = structure.movement(" a year" * (measure == "change"))
    return Figure(name, maps_figure(surface, drawn, legend), f"Effects on the {_MEASURES[measure]}. {DOTS}")
