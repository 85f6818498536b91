"""Surface maps: where the structure changes, and where cofactors matter."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.statistics.study import read_tests, study_tests
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._cofactor_figures import contrast, wrapped
from longshape.report.sections._structures import Structure, read_json, structures
from longshape.report.sections.cofactors import BENJAMINI, FREEDMAN
from longshape.report.style import LEVEL, listed, number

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
        "; `freeview/` beside it has the surface and its overlays for FreeView."
        if (folder / "freeview").exists()
        else "."
    )
    text += "" if structure.solid else " These shapes have no inside or outside, so cofactors are not mapped."
    section = Section(f"Surface maps: {structure.name}", [Paragraph(text), _change(structure)], record["warnings"])
    if maps.empty:
        return section
    vertices = read_result(folder / "vertices.tsv").groupby("map")
    for measure, own in maps.groupby("measure", sort=False):
        for first in range(0, len(own), MAPS_IN_A_FIGURE):
            name = f"{stem}_map_{measure}" + f"_{first // MAPS_IN_A_FIGURE + 1}" * (first > 0)
            section.blocks.append(_effects(structure, name, own.iloc[first : first + MAPS_IN_A_FIGURE], vertices))
        found = corrected[(corrected["parameter"] == measure) & (corrected["q"] < LEVEL)]
        section.results[f"Local {measure} goes with"] = ", ".join(found["cofactor"].unique()) or "none clearly"
        if len(found):
            names = listed(
                [f"`{name}` (q = {number(q, 2)})" for name, q in found.groupby("cofactor")["q"].min().items()]
            )
            section.findings.append(
                f"On the surface of the {structure.name}, the {_MEASURES[measure]} differs with {names}."
            )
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
        "At each vertex, each subject's outward position and yearly change were measured on the observed "
        "shapes and regressed on the cofactors and on age at entry. The family-wise error "
        f"was controlled by the largest |t| in {record['settings']['permutations']:,} resamplings."
    )
    section.references += [BENJAMINI, FREEDMAN]
    return section


def _change(structure: Structure) -> Figure:
    change, template = read_result(structure.folder / "maps" / "change.tsv"), structure.model.template
    labels = {"change_per_year": "model", "speed": "model", "observed_change_per_year": "observed"}
    columns = [column for column in labels if column in change]
    rows = [[Panel(template, view, change[name].to_numpy(), view.name) for view in views(template)] for name in columns]
    caption = "Change per year: the model's, at the reference age" + ", and the subjects' mean" * (len(rows) > 1) + "."
    names = [labels[name] for name in columns]
    if template.dimension == 2:  # one view, so side by side
        rows, names = [[replace(panel, title=name) for (panel,), name in zip(rows, names, strict=True)]], []
    figure = gallery(rows, names, structure.movement(" a year"))
    return Figure(f"{structure.folder.name}_map_mean_change", figure, caption)


def _effects(structure: Structure, name: str, maps: pd.DataFrame, vertices: Any) -> Figure:
    template, measure = structure.model.template, maps["measure"].iloc[0]
    sides, columns = views(template)[:2], []
    for row in maps.itertuples():
        own, title = vertices.get_group(row.map), wrapped(contrast(row) + ", per unit" * pd.isna(row.level), 22)
        effect, marked = own["effect"].to_numpy(), own["p_corrected"].to_numpy() <= LEVEL
        columns.append([Panel(template, view, effect, title * (view is sides[0]), marked=marked) for view in sides])
    legend = structure.movement(" a year" * (measure == "change"))
    caption = (
        f"Effects on the {_MEASURES[measure]}. Dots mark the vertices that are significant with the family-wise error "
        f"held at {100 * LEVEL:g} % within the map; colour without dots may be chance."
    )
    return Figure(name, gallery(list(zip(*columns, strict=True)), [view.name for view in sides], legend), caption)
