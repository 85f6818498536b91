"""The pictures of a question: its effects, its groups' courses, and its residuals."""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from scipy.special import ndtri

from longshape.report.blocks import Figure
from longshape.report.style import BLUE, GREY, INK, LEVEL, PALETTE, WIDTH, words
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_of

MOST_TERMS, MOST_OUTCOMES = 6, 25  # in a forest plot
MOST_LINES, MOST_POINTS = 150, 3000  # in a panel


def forest(name: str, effects: pd.DataFrame, record: Mapping[str, Any]) -> Figure:
    """`effects` are sorted by p. Outcomes in unlike units, or of unlike sizes, are drawn in standard errors."""
    terms = [term for term in record["terms"] if term in effects["term"].unique()[:MOST_TERMS]]
    outcomes = effects["outcome"].unique()[:MOST_OUTCOMES].tolist()
    rows = effects[effects["term"].isin(terms) & effects["outcome"].isin(outcomes)]
    columns = min(len(terms), 3)
    lines = -(-len(terms) // columns)
    figure = matplotlib.figure.Figure(figsize=(WIDTH, lines * (1.1 + 0.24 * len(outcomes))), layout="constrained")
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for axes, term in zip(panels, terms, strict=False):
        own = rows[rows["term"] == term]
        errors, places = own["robust_se"].fillna(own["se"]), own["outcome"].map(outcomes.index)
        alike = own["unit"].nunique() == 1 and errors.max() < 10 * errors.min()
        scale, clear = 1 if alike else errors, own["q"] < LEVEL
        colours = np.where(clear, BLUE, GREY)
        axes.hlines(places, own["low"] / scale, own["high"] / scale, colours)
        axes.scatter(own["estimate"] / scale, places, 24, np.where(clear, BLUE, "white"), edgecolors=colours, zorder=3)
        axes.axvline(0, color=INK, linewidth=0.6, zorder=0)
        label = own["unit"].iloc[0] if alike else "standard errors"
        axes.set(title=textwrap.fill(term, 110 // columns), xlabel=textwrap.fill(f"Effect, {label}", 110 // columns))
        axes.set(yticks=range(len(outcomes)), yticklabels=map(words, outcomes), ylim=(len(outcomes) - 0.5, -0.5))
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
    for axes in panels[len(terms) :]:
        axes.set_visible(False)
    caption = f"Effects with {'robust ' * record['robust']}95 % intervals; filled points have q < {LEVEL:g}."
    caption += f" These are the {len(outcomes)} clearest outcomes." * (effects["outcome"].nunique() > len(outcomes))
    caption += f" These are the {len(terms)} clearest terms." * (len(record["terms"]) > len(terms))
    return Figure(f"question_{name}_effects", figure, caption)


def courses(stem: str, fitted: pd.DataFrame, lines: pd.DataFrame, unit: str) -> Figure:
    groups, outcome = lines["group"].unique(), words(fitted["outcome"].iloc[0])
    columns = len(groups) if len(groups) <= 4 else -(-len(groups) // 2)
    rows = -(-len(groups) // columns)
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 0.4 + 2.5 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, group, colour in zip(panels, groups, PALETTE, strict=False):
        own, course = fitted[fitted["group"] == group].sort_values("subject"), lines[lines["group"] == group]
        if len(own):
            series = series_of(own["subject"], own["years"])
            found = OwnLines.of(series, own["observed"].to_numpy())
            years = np.column_stack([series.entry_ages, series.entry_ages + series.follow_up])
            ends = np.dstack([years, found.means + found.slopes * (years - found.ages[:, None])])
            axes.add_collection(
                LineCollection(list(ends[:: -(-len(ends) // MOST_LINES)]), colors=GREY, lw=0.5, alpha=0.5)
            )
            axes.fill_between(course["years"], course["low"], course["high"], color=colour, alpha=0.25, lw=0, zorder=3)
            axes.plot(course["years"], course["value"], color=colour, linewidth=2.2, zorder=4)
        axes.set_title(textwrap.fill(f"{group} ({own['subject'].nunique():,})", 110 // columns))
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    figure.supxlabel("Years since the first visit", size=9)
    figure.supylabel(outcome + f" ({unit})" * (unit != "units"), size=9)
    caption = (
        f"The fitted course of {outcome} in each group, averaged over its subjects, with the model's 95 % interval. "
        f"Grey lines are subjects' own least-squares lines, at most {MOST_LINES} a group."
    )
    return Figure(f"question_{stem}_courses", figure, caption)


def residuals(stem: str, fitted: pd.DataFrame, unit: str) -> Figure:
    outcome, shown = words(fitted["outcome"].iloc[0]), fitted.iloc[:: -(-len(fitted) // MOST_POINTS)]
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 2.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    normal = ndtri((shown["residual"].rank(method="first") - 0.5) / len(shown))
    across = {"Fitted value": shown["fitted"], "Years since the first visit": shown["years"], "Normal quantile": normal}
    for axes, (label, values) in zip(panels, across.items(), strict=True):
        axes.plot(values, shown["residual"], ".", color=BLUE, markersize=3, alpha=0.5, rasterized=True)
        axes.set_xlabel(label)
        axes.axhline(0, color=INK, linewidth=0.6)
    panels[2].axline((0, 0), slope=shown["residual"].std(), color=GREY, linewidth=0.8)
    panels[0].set_ylabel("Residual" + f" ({unit})" * (unit != "units"))
    caption = (
        f"Residuals of {outcome}, beyond the subjects' own effects. A curve calls for a spline in time; a fan or a "
        "bent line of quantiles, for the outcome's `log()`."
    )
    return Figure(f"question_{stem}_residuals", figure, caption)
