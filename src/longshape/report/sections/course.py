"""The mean progression of each structure, and how its shape varies between subjects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from longshape.analysis.surfaces.geometry import mean_course, outward, shifted
from longshape.analysis.surfaces.standard import Surface
from longshape.core.version import versions
from longshape.io.tables import read_result
from longshape.io.volumes import is_volume
from longshape.report.blocks import Facts, Figure, Paragraph, Section, Table
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._explorers import shape_explorer
from longshape.report.sections._places import named
from longshape.report.sections._structures import BONE_2020, Structure, read_json, structures
from longshape.report.style import GREY, counted, number, words
from longshape.report.trajectories import REACH, covered_ages

ORDER = 30
AGES_SHOWN, SOURCES_IN_A_ROW = 5, 4
BONE_2018 = (
    "Bône A, Colliot O, Durrleman S (2018). Learning distributions of shape trajectories from longitudinal datasets: "
    "a hierarchical model on a manifold of diffeomorphisms. Conference on Computer Vision and Pattern Recognition."
)


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    return [_section(structure, *named(structure, config)) for structure in structures(results, config)]


def _section(structure: Structure, shown: Structure, surface: Surface | None) -> Section:
    """`shown` is the structure on the vertices of its `surface`."""
    model, name, age = structure.model, structure.name, number(structure.model.reference_age)
    facts, findings = {"reference age": age}, []
    results = {}
    if structure.solid:
        step, (size, unit) = 0.02 * model.onset_sd, structure.size
        before, now, after = (shape.volume for shape in mean_course(model, model.reference_age + step * np.r_[-1:2])[0])
        rate = (after - before) / (2 * step)
        share = 100 * rate / now
        facts |= {f"{unit} at that age": number(now), f"change of {size} a year": f"{number(share, 2)} %"}
        results[f"Typical {size}, {unit}"] = number(now)
        findings.append(
            f"At the reference age, {age}, the typical {name} measures {number(now)} {unit}, and "
            f"{'loses' if rate < 0 else 'gains'} {number(abs(rate))} {unit} ({number(abs(share), 2)} %) a year."
        )
    facts |= {"years, sd of onset age": number(model.onset_sd, 2), "sd of pace": number(model.acceleration_sd, 2)}
    text = (
        f"The model joins short follow-ups into one long course of the {name}. A subject follows it at its own pace "
        "(`acceleration`; 1 is the mean), and reaches the reference shape at its own onset age. That is a landmark on "
        "the course, not the start of a disease. Its sources say how its shape differs from the mean at every stage. "
        f"`{structure.folder.name}/trajectories/mean.pvd` plays the course in ParaView."
    )
    parcels = surface.parcels if surface else []
    blocks = [Facts(facts), Paragraph(text), _progression(shown, parcels), shape_explorer(shown)]
    blocks += [_modes(shown, parcels)] if model.sources else []
    if surface and (path := structure.folder / "maps" / "parcels.tsv").exists():
        table = read_result(path).assign(parcel=lambda table: table["parcel"].map(words))
        caption = (
            f"Mean outward movement by parcel ({surface.unit}): in a year, and for one standard deviation of a source."
        )
        blocks.append(Table(table, caption, folded=True))
        fastest = table.loc[table["change_per_year"].abs().idxmax()]
        findings.append(
            f"The model's {name} changes fastest at the {fastest['parcel']}, by "
            f"{number(fastest['change_per_year'], 2)} {surface.unit} a year."
        )
    references = [BONE_2020] + [BONE_2018] * (structure.summary["settings"]["algorithm"] == "bone2018")
    methods = [*_preparation(structure), _method(structure)]
    return Section(f"Course: {name}", blocks, [], findings, methods, references, results=results)


def _progression(structure: Structure, parcels: list[str]) -> Figure:
    ages = covered_ages(structure.fitted, AGES_SHOWN)
    (shapes, velocities), sides = mean_course(structure.model, ages), views(structure.model.template)
    titles = [
        f"Age {number(age)}" + f"\n{number(shape.volume)} {structure.size[1]}" * structure.solid
        for age, shape in zip(ages, shapes, strict=True)
    ]
    rows = [
        [
            Panel(
                shape,
                view,
                outward(shape, velocity),
                title * (view is sides[0]),
                outlines=[(shapes[0], GREY)] * (at > 0),
                parcels=parcels,
            )
            for at, (shape, velocity, title) in enumerate(zip(shapes, velocities, titles, strict=True))
        ]
        for view in sides
    ]
    caption = (
        "The mean progression, coloured by velocity, over the span of the course that holds 95 % of the visits. "
        "Grey marks the first shape."
    )
    figure = gallery(rows, [view.name for view in sides], structure.movement(" a year"))
    return Figure(f"{structure.folder.name}_progression", figure, caption)


def _modes(structure: Structure, parcels: list[str]) -> Figure:
    model, view = structure.model, views(structure.model.template)[0]
    rows, labels = [], []
    for first in range(0, model.sources, SOURCES_IN_A_ROW):
        for reach in -REACH, REACH:
            shapes = shifted(model, reach * np.eye(model.sources)[first : first + SOURCES_IN_A_ROW])
            moves = [outward(model.template, shape.points - model.template.points) for shape in shapes]
            rows.append(
                [
                    Panel(
                        shape,
                        view,
                        move,
                        f"Source {source}" * (reach < 0),
                        outlines=[(model.template, GREY)],
                        parcels=parcels,
                    )
                    for source, (shape, move) in enumerate(zip(shapes, moves, strict=True), first + 1)
                ]
            )
            labels.append(f"{reach:+g} sd".replace("-", "−"))
    caption = (
        f"Modes of variability at the reference age{f', seen {view.name}' * bool(view.name)}, the largest first. "
        "Grey marks the mean shape, and colours the distance from it."
    )
    return Figure(f"{structure.folder.name}_modes", gallery(rows, labels, structure.movement()), caption)


def _preparation(structure: Structure) -> list[str]:
    """How the scans became aligned shapes."""
    record, visits = structure.folder / "preprocessing.json", structure.folder.parent / "cohort" / "visits.tsv"
    if not (record.exists() and visits.exists()):
        return []
    settings = read_json(record)
    meshing, alignment = settings["meshing"], settings["alignment"]
    sentences = []
    if structure.length == "mm" and any(map(is_volume, read_result(visits)["path"].dropna())):
        tools = "fast-simplification and PyMeshLab" if meshing.get("decimation") == "fast" else "PyMeshLab"
        sentences.append(
            f"Label volumes of the {structure.name} were meshed by marching cubes (scikit-image), then "
            f"smoothed in {meshing['smoothing']} steps and decimated to {meshing['triangles']} triangles ({tools})."
        )
    steps = ["brought to standard space by one affine a subject"] * (alignment["affine"] != "none")
    steps += ["aligned to a reference shape"] * bool(alignment["to_reference"])
    return sentences + [f"Shapes were {' and '.join(steps)}."] * bool(steps)


def _method(structure: Structure) -> str:
    summary, unit = structure.summary, structure.length
    settings = summary["settings"]
    width = f" of width {summary['metric_width']:g} {unit}" if summary["metric_width"] else ""
    scheme = "the MCMC-SAEM of Bône et al. (2018)" if settings["algorithm"] == "bone2018" else "MCMC-SAEM"
    if summary.get("method") == "clinical":
        source = "its volume and low-order moments" if summary["pace_from"] == "volume" else "the shape metric"
        scheme = f"a posterior mode for the geometry, then a mixed model of each visit's stage as read from {source}"
    now = versions()
    older = [f"{name} {version}" for name, version in summary["versions"].items() if now.get(name) != version]
    verdict = "converged" if summary["converged"] else "had not converged"
    noise = ", and a residual shared by each subject's visits" * (settings["noise"] == "shared")
    return (
        f"A longitudinal shape model (Bône et al., 2020) of the {structure.name} was calibrated on "
        f"{counted(summary['visits'], 'visit')} of {counted(summary['subjects'], 'subject')}, with "
        f"{counted(summary['sources'], 'source')}, {counted(summary['control_points'], 'control point')}, "
        f"a deformation kernel of width {summary['deformation_width']:g} {unit}, the {summary['metric']} metric"
        f"{width}{noise}. Estimation by {scheme} (seed {settings['seed']}) {verdict} "
        f"after {counted(summary['iterations'], 'iteration')}. Individual parameters are posterior means."
        + f" That calibration ran with {', '.join(older)}."
        * bool(older)
    )
