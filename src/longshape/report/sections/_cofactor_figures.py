"""Figures of the cofactor tests."""

import textwrap
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.surfaces.geometry import outward, shifted
from longshape.analysis.surfaces.standard import Surface
from longshape.report.blocks import Figure
from longshape.report.render import Panel, gallery, views
from longshape.report.sections._structures import Structure
from longshape.report.style import BLUE, GREY, INK, LEVEL, ORANGE, WIDTH, number

LEAST_SHIFT = 3.0  # source standard deviations between the two shapes of a mode, so that the eye sees it


def contrast(row: Any) -> str:
    """The name of a row's comparison."""
    return row.cofactor if pd.isna(row.level) else f"{row.cofactor}: {row.level} − {row.reference}"


def wrapped(text: str, width: int = 30) -> str:
    return textwrap.fill(text, width, max_lines=2, placeholder="…")


def effects(structure: Structure, main: pd.DataFrame) -> Figure:
    panels = {
        "acceleration": "Effect on pace (slower ← → faster)",
        "onset_age": "Effect on onset age, years (earlier ← → later)",
    }
    count = (main["parameter"] == "onset_age").sum()
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 0.8 + 0.4 * count), layout="constrained")
    for axes, (parameter, label) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        rows = list(main[main["parameter"] == parameter].itertuples())
        for place, row in enumerate(rows):
            colour = BLUE if row.q < LEVEL else GREY
            axes.plot([row.effect_low, row.effect_high], [place] * 2, color=colour, linewidth=1.6)
            axes.plot(row.effect, place, "o", color=colour, markerfacecolor=colour if row.q < LEVEL else "white")
        axes.axvline(0, color=INK, linewidth=0.6, zorder=0)
        labels = [wrapped(contrast(row) + ", per unit" * pd.isna(row.level), 36) for row in rows]
        axes.set(xlabel=label, ylim=(count - 0.5, -0.5), yticks=range(count), yticklabels=labels)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
    caption = f"Effects with 95 % confidence intervals. Filled points have q < {LEVEL:g}."
    return Figure(f"{structure.folder.name}_cofactor_effects", figure, caption)


def modes(structure: Structure, surface: Surface | None, tests: pd.DataFrame, subjects: pd.DataFrame) -> list[Figure]:
    """The shape mode of each cofactor whose PLS is significant; failing any, of the one that comes nearest."""
    pls = tests[tests["test"] == "pls"].sort_values("p", kind="stable")
    chosen = pls[pls["q"] < LEVEL] if (pls["q"] < LEVEL).any() else pls.head(1)
    parcels, sources = surface.parcels if surface else [], tests[tests["family"] == "sources"]
    return [_mode(structure, parcels, row, sources, subjects) for row in chosen.itertuples()]


def _mode(structure: Structure, parcels: list[str], row: Any, sources: pd.DataFrame, subjects: pd.DataFrame) -> Figure:
    own, model = sources[sources["cofactor"] == row.cofactor], structure.model
    if pd.isna(row.level):
        shift = own["effect"].to_numpy() * 2 * subjects[row.cofactor].std()
        names, apart = (
            (f"low {row.cofactor}", f"high {row.cofactor}"),
            "one standard deviation below and above its mean",
        )
    else:
        shift = own["effect"][own["level"] == row.level].to_numpy()
        names, apart = (row.reference, row.level), f"{row.reference} and {row.level}"
    times = int(np.clip(np.ceil(LEAST_SHIFT / (np.linalg.norm(shift) + 1e-9)), 1, 10))
    first, second = shifted(model, np.outer([-times / 2, times / 2], shift))
    change, sides = outward(model.template, second.points - first.points) / times, views(model.template)
    rows = []
    for view in sides:
        titles = [wrapped(title, 26) * (view is sides[0]) for title in (*names, "both", f"{names[1]} − {names[0]}")]
        rows.append(
            [
                Panel(first, view, title=titles[0], colour="#8fbde6"),
                Panel(second, view, title=titles[1], colour="#f5b183"),
                Panel(first, view, title=titles[2], colour=None, outlines=[(first, BLUE), (second, ORANGE)]),
                Panel(model.template, view, change, titles[3], parcels=parcels),
            ]
        )
    caption = (
        f"The shape mode that goes with `{row.cofactor}` (q = {number(row.q, 2)}"
        f"{'' if row.q < LEVEL else ', so it may well be chance'}): {apart}, at the reference age."
        + f" The shapes exaggerate the difference {times} times; the colours on the right do not."
        * (times > 1)
    )
    figure = gallery(rows, [view.name for view in sides], structure.movement())
    return Figure(f"{structure.folder.name}_mode_{row.cofactor}", figure, caption)


def diagnosis(structure: Structure, tests: pd.DataFrame, subjects: pd.DataFrame) -> Figure:
    onsets = structure.individuals.set_index("subject")["onset_age"]
    ages = subjects["age_at_diagnosis"].reindex(onsets.index).dropna()
    figure = matplotlib.figure.Figure(figsize=(5, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.scatter(ages, onsets[ages.index], 12, BLUE, alpha=0.6, linewidths=0)
    axes.axline((ages.mean(), ages.mean()), slope=1, color=GREY, linewidth=0.7, linestyle=":")
    axes.set(xlabel="Age at diagnosis (years)", ylabel="Onset age (years)")
    wording = {
        "pearson": "Onset age against age at diagnosis in {n} subjects: r = {r} (q = {q}). The line is equality.",
        "partial_pearson": "Both tend to lie near the ages of follow-up; at equal baseline age, r = {r} (q = {q}).",
    }
    parts = [
        wording[row.test].format(n=row.n, r=number(row.effect, 2), q=number(row.q, 2)) for row in tests.itertuples()
    ]
    return Figure(f"{structure.folder.name}_diagnosis", figure, " ".join(parts))
