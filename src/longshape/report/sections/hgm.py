"""Hierarchical geodesic models of images, meshes and volumes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.hgm.study import POOLED, Layout
from longshape.hgm.summaries import disagreements
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.sections._hgm_figures import lines_figure, overviews, surface_figure, validation_figure
from longshape.report.style import LEVEL, counted, listed, number, words

ORDER = 80
LOW_CORRELATION = 0.6
METHOD = (
    "Hierarchical geodesic models (Singh et al., 2016) were fitted to each group's {}. Rates of change were the "
    "subjects' own, and were compared between groups by permutation."
)
SINGH_2016 = (
    "Singh N, Hinkle J, Joshi S, Fletcher PT (2016). Hierarchical geodesic models in diffeomorphisms. "
    "International Journal of Computer Vision 117, 70–92."
)
HEADINGS = {
    "change": "own change",
    "geodesic": "along the geodesic",
    "measured": "from volumes alone",
    "percent": "own change in %",
    "low": "95 % low",
    "high": "95 % high",
}
TESTS = {
    "permutation_rate": "Own rates, by permutation",
    "rate_welch": "Speed of deformation, Welch's test",
    "rate_mann_whitney": "Speed of deformation, Mann-Whitney test",
    "rate_given_follow_up": "Speed of deformation, allowing for follow-up",
    "permutation_intercept": "Templates, by permutation",
    "permutation_slope": "Slopes of the geodesics, by permutation",
    "permutation_geodesic": "Templates and slopes, by permutation",
}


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
    for section in found[:1]:
        section.methods.append(METHOD.format(listed([kind for kind in ("images", "meshes", "volumes") if block[kind]])))
        section.references.append(SINGH_2016)
    return found


def _images(folder: Path, block: Mapping[str, Any]) -> Section:
    text = (
        "Each subject's scans are summarized by one geodesic of deformations, and each group by the geodesic that "
        "best agrees with both its subjects' first images and their own directions of change. The group's "
        "geodesic thus mixes change within people with the trend across ages. For a rate, read their own change."
    )
    section = Section("Hierarchical geodesic model of images", [Paragraph(text)])
    _lead_with_rates(section, folder, "the tissue in the images", "%")
    for plane, figure in overviews(folder).items():
        caption = f"The group models, {plane}. Red expands and blue shrinks; the maps are NIfTI files under hgm/models."
        section.blocks.append(Figure(f"hgm-{plane}", figure, caption))
    if (folder / "structures.tsv").exists():
        _check_structures(section, folder)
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
    section = Section(f"Hierarchical geodesic model: {name}", [], folded=True)
    groups = read_result(folder / "groups.tsv")
    _lead_with_rates(section, folder, f"the {name} meshes", "%")
    if figure := surface_figure(folder):
        caption = "The mean of subjects' own yearly change, on each group's template. Blue moves inward."
        section.blocks.append(Figure(f"hgm-meshes-{folder.name}", figure, caption))
    courses = [
        read_result(Layout(folder).model(model) / "course.tsv").assign(group=group)
        for group, model in zip(groups["group"], groups["model"], strict=True)
    ]
    caption = "Volume (mm³) along each geodesic."
    section.blocks.append(Table(pd.concat(courses)[["group", "age", "volume"]], caption, folded=True))
    _describe_groups(section, folder, f"{name} meshes")
    return section


def _volumes(folder: Path, structure: str, name: str) -> Section:
    lines = read_result(folder / "lines.tsv")
    figure = lines_figure(read_result(folder / "individuals.tsv"), lines)
    caption = "Thin lines are subjects. Plain regression ignores which visits belong together."
    table = Table(lines, "Volume at the reference age (mm³) and its yearly change, by three methods.")
    section = Section(f"Hierarchical lines of volume: {name}", [], folded=True)
    _lead_with_rates(section, folder, f"the {name} volume", "mm³")
    section.blocks += [Figure(f"hgm-volumes-{structure}", figure, caption), table]
    _show_tests(section, folder)
    return section


def _lead_with_rates(section: Section, folder: Path, what: str, unit: str) -> None:
    """The table of rates from subjects' own change, and the findings that rest on them."""
    if not (folder / "rates.tsv").exists():
        section.warnings.append(
            f"The model of {what} was stored without subjects' own rates. To add them, give `--forcerun` the rule that "
            "made it: `hgm_group`, `hgm_images`, `hgm_meshes` or `hgm_volumes`."
        )
        return
    rates, tests = read_result(folder / "rates.tsv"), read_result(folder / "comparison.tsv")
    caption = f"Change of {what}, in {unit} a year: the mean of subjects' own, its 95 % interval, and other estimates."
    section.blocks.append(Table(rates.rename(columns=HEADINGS), caption))
    known = rates.dropna(subset="change")
    shown = known.iloc[:-1] if len(known) > 1 else known  # the pooled row is last
    parts = [
        f"{_estimate(row.change, row.low, row.high, unit)}{'' if row.group == POOLED else f' in {row.group}'}"
        for row in shown.itertuples()
    ]
    sentences = [f"Within subjects, the yearly change of {what} is {listed(parts)}."] if parts else []
    for test in tests[tests["test"] == "permutation_rate"].sort_values("q").itertuples():
        verdict = "differs" if test.q < LEVEL else "does not clearly differ"
        sentences.append(
            f"The rate of {what} {verdict} between {test.group} and {test.other}: the first minus the second is "
            f"{_estimate(test.effect, test.low, test.high, unit)} a year "
            f"(permutation test of own rates, q = {test.q:.2g})."
        )
    if sentences:  # the summary leads with one finding: the rates, with their clearest test
        section.findings += [" ".join(sentences[:2]), *sentences[2:]]


def _estimate(value: float, low: float, high: float, unit: str) -> str:
    return f"{number(value, 2)} {unit}" + ("" if pd.isna(low) else f" ({number(low, 2)} to {number(high, 2)})")


def _check_structures(section: Section, folder: Path) -> None:
    table = read_result(folder / "structures.tsv")
    caption = (
        "Each structure's mean log-Jacobian from subjects' own change, beside the change of its segmented volume "
        "(its area, in a slice): % a year, with 95 % intervals."
    )
    section.blocks.append(Table(table.assign(structure=table["structure"].map(words)), caption))
    section.warnings += disagreements(table)
    skipped = read_result(folder / "subject_structures.tsv").dropna(subset="problem")
    if len(skipped):
        caption = f"{counted(skipped['subject'].nunique(), 'subject')} left out of that check, for some structure."
        section.blocks.append(Table(skipped[["subject", "structure", "problem"]], caption, folded=True))


def _describe_groups(section: Section, folder: Path, what: str) -> None:
    groups = read_result(folder / "groups.tsv")
    caption = "Norms of the group's momenta and of subjects' own (a year), and mean residuals around the group."
    section.blocks.append(Table(groups.drop(columns="model"), caption, folded=True))
    for group in groups["group"][~groups["converged"]]:
        section.warnings.append(f"The model of {what} for {group} ran out of iterations; raise hgm.iterations.")
    if (folder / "problems.tsv").exists() and len(problems := read_result(folder / "problems.tsv")):
        section.blocks.append(Table(problems, "Subjects whose deformation folded, and what was done."))
        aside = problems["subject"][problems["action"].str.startswith("set aside")].nunique()
        section.warnings.append(
            f"In the model of {what}, the deformations of {counted(problems['subject'].nunique(), 'subject')} folded "
            f"and were fitted more gently; {aside} had to be set aside. The results hold for the others. Look at the "
            "scans that the section lists."
        )
    _show_tests(section, folder)


def _show_tests(section: Section, folder: Path) -> None:
    if len(tests := read_result(folder / "comparison.tsv")):
        caption = (
            "Tests between groups. Only own rates compare subjects' own change of size; the geodesics' slopes also "
            "answer to the trend across ages. q corrects each test for the number of pairs."
        )
        section.blocks.append(Table(tests.replace({"test": TESTS}).rename(columns=HEADINGS), caption, folded=True))
