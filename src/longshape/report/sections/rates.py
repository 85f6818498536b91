"""Each group's yearly change beside a mixed model's, what the scanners do, and the scans that were discounted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import pandas as pd

from longshape.analysis.statistics.rates import DIFFERENCES_FILE, EVERYONE
from longshape.io.tables import read_result
from longshape.models.scanners import scanner_table
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.sections._structures import Structure, grouping, structures, with_group_names
from longshape.report.style import BLUE, GREY, INK, ORANGE, WIDTH, counted, listed, number
from longshape.stats.screen import DISCOUNTED

ORDER = 31
_METHODS = {
    "measured": ("own change, corrected", BLUE),
    "mixed_model": ("mixed model", ORANGE),
    "fitted": ("mean of fitted shapes", GREY),
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    found = [_section(structure) for structure in structures(results, config, "rates.tsv")]
    if len(found) == 1:  # several are compared in the summary's table
        found[0].headlines += found[0].findings
    return [section for section in found if section.blocks]


def _section(structure: Structure) -> Section:
    section = Section(f"Rates and scanners: {structure.name}", [])
    if len(rates := read_result(structure.folder / "rates.tsv", ["group"])):
        _add_rates(section, structure, with_group_names(rates))
        _add_differences(section, structure)
    if len(scanners := scanner_table(structure.model.scanners)):
        _add_scanners(section, structure, scanners)
    if "weight" in structure.fitted:
        _add_discounted(section, structure)
    return section


def _add_rates(section: Section, structure: Structure, rates: pd.DataFrame) -> None:
    size = structure.size[0]
    caption = (
        f"Yearly change of {size} by {grouping(rates)}, with 95 % intervals. The subjects' own change is corrected "
        "for scanners, bad scans and who leaves early. The mixed model has a random intercept and slope, and the "
        "age at entry and scanners as terms. "
        "Fitted shapes are drawn toward the cohort's pace, so their groups lie too close together."
    )
    shown = rates.drop(columns="grouped_by", errors="ignore").assign(
        method=[_METHODS[method][0] for method in rates["method"]]
    )
    shown.columns = ["group", "subjects", "method", "% a year", "95 % low", "95 % high"]
    section.blocks.append(Figure(f"{structure.folder.name}_group_rates", _rate_figure(rates, size), caption))
    section.blocks.append(Table(shown, f"The same, from `{structure.folder.name}/rates.tsv`.", folded=True))
    for row in rates[rates["method"] == "measured"].itertuples():
        if row.group != EVERYONE or rates["group"].nunique() == 1:
            limits = f"{row.percent_per_year_low:+z.1f} to {row.percent_per_year_high:+z.1f}"
            text = f"{row.percent_per_year:+z.1f}" + f" ({limits})" * pd.notna(row.percent_per_year_low)
            label = f"Change of {size}{f' in {row.group}' * (row.group != EVERYONE)}, % a year"
            section.results[label] = text.replace("-", "−").replace(" to ", "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}")
    wide = rates.pivot(index="group", columns="method", values="percent_per_year").drop(EVERYONE)
    if len(wide) and "measured" in wide:
        parts = [
            f"{number(row.measured, 2)} % in `{row.Index}` (mixed model: {number(row.mixed_model, 2)} %)"
            for row in wide.itertuples()
        ]
        section.findings.append(f"The {size} of the {structure.name} changes each year by {listed(parts)}.")


def _add_differences(section: Section, structure: Structure) -> None:
    path = structure.folder / DIFFERENCES_FILE
    if not path.exists() or not len(table := with_group_names(read_result(path, ["group", "reference"]))):
        return
    leading = table[table["method"] == table["method"].iloc[0]].dropna(subset="p")
    parts = [
        f"{number(row.percent_per_year, 2)} ({number(row.percent_per_year_low, 2)} to "
        f"{number(row.percent_per_year_high, 2)}) in `{row.group}`"
        for row in leading.itertuples()
    ]
    if parts:
        against = f"Against `{table['reference'].iloc[0]}`, its rate differs by {listed(parts)}, in % a year."
        section.findings[:] = [" ".join([*section.findings, against])] if section.findings else []
    shown = table.drop(columns="grouped_by").assign(method=[_METHODS[method][0] for method in table["method"]])
    shown.columns = ["group", "less", "method", "% a year", "95 % low", "95 % high", "p"]
    section.blocks.append(Table(shown, f"Differences between groups, from `{structure.folder.name}/{path.name}`."))


def _rate_figure(rates: pd.DataFrame, size: str) -> matplotlib.figure.Figure:
    groups = rates.drop_duplicates("group")
    places = {name: place for place, name in enumerate(groups["group"])}
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 1.1 + 0.5 * len(places)), layout="constrained")
    axes = figure.subplots()
    for shift, (method, (label, colour)) in zip((-0.22, 0, 0.22), _METHODS.items(), strict=True):
        if len(own := rates[rates["method"] == method]):
            heights = own["group"].map(places) + shift
            axes.hlines(heights, own["percent_per_year_low"], own["percent_per_year_high"], colour, linewidth=1.6)
            axes.plot(own["percent_per_year"], heights, "o", color=colour, label=label)
    axes.axvline(0, color=INK, linewidth=0.6, zorder=0)
    labels = [f"{row.group} ({row.subjects})" for row in groups.itertuples()]
    axes.set(xlabel=f"Change of {size}, % a year", yticks=range(len(places)), yticklabels=labels)
    axes.set_ylim(len(places) - 0.5, -0.5)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def _add_scanners(section: Section, structure: Structure, table: pd.DataFrame) -> None:
    size, others = structure.size[0], table[table["level"] != table["reference"]]
    names = {"volume_percent": f"{size}, %", "volume_percent_low": "95 % low", "volume_percent_high": "95 % high"}
    caption = (
        f"Each scanner level's effect on {size} against its reference, with a 95 % interval; its effect on shape is "
        "corrected too. An effect is known well where subjects change level, and is otherwise shrunk toward none."
    )
    shown = table.rename(columns=names | {"changing_subjects": "subjects who change"})
    section.blocks.append(Table(shown.dropna(axis=1, how="all"), caption, folded=len(table) > 16))
    for row in others[others["volume_percent_low"] * others["volume_percent_high"] > 0].head(3).itertuples():
        section.blocks.append(
            Paragraph(
                f"With `{row.column}` {row.level}, the {size} reads {number(abs(row.volume_percent), 2)} % "
                f"{'larger' if row.volume_percent > 0 else 'smaller'} than with {row.reference}. This is corrected."
            )
        )
    section.methods.append(
        f"The effects of {listed([f'`{name}`' for name in table['column'].unique()])} on volume and shape were "
        "estimated in linear mixed models with shrinkage, and removed."
    )


def _add_discounted(section: Section, structure: Structure) -> None:
    bad = structure.fitted[structure.fitted["weight"] < DISCOUNTED]
    if len(bad):
        caption = (
            f"{counted(len(bad), 'visit')} of {len(structure.fitted):,} disagreed with the subject's other visits, and "
            "hardly count toward its pace. Look at their segmentations."
        )
        shown = bad[["subject", "age", "volume", "fitted_volume", "weight"]].dropna(axis=1, how="all")
        section.blocks.append(Table(shown.rename(columns=lambda name: name.replace("_", " ")), caption, folded=True))
