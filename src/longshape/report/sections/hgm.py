"""Hierarchical geodesic models of images, meshes and volumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.hgm.study import POOLED, Layout
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.sections._hgm_figures import lines_figure, overviews, validation_figure

ORDER = 80
LOW_CORRELATION = 0.6


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    block, folder = config.get("hgm"), results / "hgm"
    if not block:
        return []
    found = [_images(folder, block)] if block["images"] else []
    for structure in config.get("structures", []):
        name = structure.replace("_", " ")
        if block["meshes"]:
            found.append(_meshes(folder / "meshes" / structure, name))
        if block["volumes"]:
            found.append(_volumes(folder / "volumes" / structure, structure, name))
    return found


def _images(folder: Path, block: Mapping[str, Any]) -> Section:
    text = (
        "Each subject's scans are summarized by one geodesic of deformations, and each group by the geodesic that "
        "best agrees with both its subjects' first images and their own directions of change."
    )
    section = Section("Hierarchical geodesic model of images", [Paragraph(text)])
    for plane, figure in overviews(folder).items():
        caption = f"The group models, {plane}. Red expands and blue shrinks; the maps are NIfTI files under hgm/models."
        section.blocks.append(Figure(f"hgm-{plane}", figure, caption))
    _describe_groups(section, folder, "images")
    individuals = read_result(folder / "individuals.tsv")
    if "converged" in individuals and (count := individuals["converged"].eq(False).sum()):
        section.warnings.append(f"{count} image regressions ran out of iterations; raise hgm.iterations.")
    if block["preprocess"] is not False:
        tables = [read_result(Layout(folder).images(subject) / "visits.tsv") for subject in individuals["subject"]]
        poor = [table["subject"][0] for table in tables if table["reference_correlation"].min() < LOW_CORRELATION]
        if poor:
            section.warnings.append(f"These subjects' images match the reference poorly: {', '.join(poor)}.")
    if "validation" in block:
        curve = read_result(folder / "validation.tsv")
        best = curve["slope_sd"][curve["chosen"]].iloc[0]
        caption = f"Cross-validation chose slope_sd = {best:g}. Bars are standard errors of the difference from it."
        section.blocks.append(Figure("hgm-validation", validation_figure(curve), caption))
        if len(curve) > 1 and best in (curve["slope_sd"].min(), curve["slope_sd"].max()):
            section.warnings.append(f"The best slope_sd, {best:g}, is at the edge of the candidates; try further.")
        for _, failed in curve[curve["error"].isna()].iterrows():
            section.warnings.append(f"slope_sd = {failed['slope_sd']:g} could not be validated: {failed['problem']}")
    return section


def _meshes(folder: Path, name: str) -> Section:
    section, groups = Section(f"Hierarchical geodesic model of the {name}", []), read_result(folder / "groups.tsv")
    courses = [
        read_result(Layout(folder).model(model) / "course.tsv").assign(group=group)
        for group, model in zip(groups["group"], groups["model"], strict=True)
    ]
    section.blocks.append(Table(pd.concat(courses)[["group", "age", "volume"]], "Volume (mm³) along each geodesic."))
    _describe_groups(section, folder, f"{name} meshes")
    return section


def _volumes(folder: Path, structure: str, name: str) -> Section:
    lines = read_result(folder / "lines.tsv")
    figure = lines_figure(read_result(folder / "individuals.tsv"), lines)
    caption = "Thin lines are subjects. Plain regression ignores which visits belong together."
    table = Table(lines, "Volume at the reference age (mm³) and its yearly change, by three methods.")
    section = Section(
        f"Hierarchical lines of {name} volume", [Figure(f"hgm-volumes-{structure}", figure, caption), table]
    )
    pooled = lines[(lines["group"] == POOLED) & (lines["method"] == "hierarchical")].iloc[-1]
    section.findings.append(
        f"The {name} volume changes by {pooled['slope']:.3g} mm³ a year (standard error {pooled['slope_se']:.2g})."
    )
    _compare(section, folder, f"{name} volume")
    return section


def _describe_groups(section: Section, folder: Path, what: str) -> None:
    groups = read_result(folder / "groups.tsv")
    caption = "Norms of the group's momenta and of subjects' own (a year), and mean residuals around the group."
    section.blocks.append(Table(groups.drop(columns="model"), caption))
    for group in groups["group"][~groups["converged"]]:
        section.warnings.append(f"The model of {what} for {group} ran out of iterations; raise hgm.iterations.")
    _compare(section, folder, what)


def _compare(section: Section, folder: Path, what: str) -> None:
    tests = read_result(folder / "comparison.tsv")
    if tests.empty:
        return
    caption = "Tests between groups: of subjects' rates, and of group geodesics by permuting subjects."
    section.blocks.append(Table(tests, f"{caption} q corrects each test for the number of pairs."))
    for _, test in tests[tests["test"] == "permutation_slope"].iterrows():
        verdict = "differs" if test["q"] < 0.05 else "does not clearly differ"
        pair = f"{test['group']} and {test['other']}"
        section.findings.append(f"Change in {what} {verdict} between {pair} (permutation q = {test['q']:.2g}).")
