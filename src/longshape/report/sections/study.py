"""The structures side by side: their rates, and the cofactors' effects on each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from longshape.analysis.statistics.rates import EVERYONE
from longshape.analysis.statistics.study import study_tests
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Section
from longshape.report.sections._cofactor_figures import contrast, wrapped
from longshape.report.sections._leads import other_quantity
from longshape.report.sections._structures import structures, with_group_names
from longshape.report.style import BLUE, GREY, INK, LEVEL, PALETTE, WIDTH, words

ORDER = 8
MOST_CONTRASTS = 6
_EFFECTS = {"acceleration": ("Pace, % of the mean", 100), "onset_age": ("Onset age, years", 1)}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    found = structures(results, config)
    if len(found) < 2:
        return []
    section, names = Section("Across structures", []), [structure.folder.name for structure in found]
    paths = {name: results / name / "rates.tsv" for name in names}
    rates = {name: with_group_names(read_result(path, ["group"])) for name, path in paths.items() if path.exists()}
    if rates := {name: table for name, table in rates.items() if len(table)}:
        caption = "Subjects' own yearly change in each group, with 95 % intervals. Crosses are a mixed model's."
        section.blocks.append(Figure("study_rates", _rates(rates, found[0].size[0]), caption))
    tests = study_tests(results, names, maps=False)
    if len(tests := tests[tests["parameter"].isin(list(_EFFECTS))]):
        tests = tests.assign(contrast=[contrast(row) + ", per unit" * pd.isna(row.level) for row in tests.itertuples()])
        clearest = tests.groupby("contrast", sort=False)["p"].min().nsmallest(MOST_CONTRASTS).index
        caption = (
            f"Effects on pace and onset age, with 95 % intervals. Filled points have q < {LEVEL:g}, corrected across "
            "the structures. `findings.tsv` has every test"
            + f", of which these are the {MOST_CONTRASTS} clearest comparisons"
            * (tests["contrast"].nunique() > MOST_CONTRASTS)
        )
        section.blocks += other_quantity(results, config, "timing")
        section.blocks.append(Figure("study_effects", _effects(tests[tests["contrast"].isin(clearest)]), f"{caption}."))
    return [section] if section.blocks else []


def _rates(tables: Mapping[str, pd.DataFrame], size: str) -> matplotlib.figure.Figure:
    rows = pd.concat([table.assign(place=place) for place, table in enumerate(tables.values())]).astype({"group": str})
    groups = [name for name in rows["group"].unique() if name != EVERYONE] or [EVERYONE]
    figure = matplotlib.figure.Figure(
        figsize=(WIDTH, 1 + len(tables) * (0.2 + 0.1 * len(groups))), layout="constrained"
    )
    axes = figure.subplots()
    for number, group in enumerate(groups):
        colour, shift = PALETTE[number % len(PALETTE)], 0.7 * (number + 0.5) / len(groups) - 0.35
        own, mixed = (rows[(rows["group"] == group) & (rows["method"] == name)] for name in ("measured", "mixed_model"))
        axes.hlines(own["place"] + shift, own["percent_per_year_low"], own["percent_per_year_high"], colour)
        axes.plot(own["percent_per_year"], own["place"] + shift, "o", color=colour, markersize=5, label=group)
        axes.plot(mixed["percent_per_year"], mixed["place"] + shift, "x", color=INK, markersize=3.5, mew=0.7)
    axes.set_xlabel(f"Change of {size}, % a year")
    _name_rows(axes, list(tables))
    figure.legend(loc="outside upper right", ncols=min(len(groups), 5))
    return figure


def _effects(tests: pd.DataFrame) -> matplotlib.figure.Figure:
    names, contrasts = tests["structure"].unique().tolist(), tests["contrast"].unique()
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 1.5 + 0.4 * len(names)), layout="constrained")
    panels = figure.subplots(len(_EFFECTS), len(contrasts), sharey=True, squeeze=False)
    for row, (parameter, (label, factor)) in zip(panels, _EFFECTS.items(), strict=True):
        for axes, title in zip(row, contrasts, strict=True):
            own = tests[(tests["parameter"] == parameter) & (tests["contrast"] == title)]
            places, clear = own["structure"].map(names.index), own["q"] < LEVEL
            colours = np.where(clear, BLUE, GREY)
            axes.hlines(places, factor * own["effect_low"], factor * own["effect_high"], colours)
            axes.scatter(
                factor * own["effect"], places, 22, np.where(clear, BLUE, "white"), edgecolors=colours, zorder=3
            )
            axes.set(xlabel=label, title=wrapped(title, 130 // (len(contrasts) + 1)) * (parameter == "acceleration"))
            axes.locator_params(axis="x", nbins=3)
            _name_rows(axes, names)
    return figure


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.axvline(0, color=INK, linewidth=0.6, zorder=0)
    axes.set(yticks=range(len(names)), yticklabels=list(map(words, names)), ylim=(len(names) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
