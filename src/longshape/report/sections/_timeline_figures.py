"""The timeline's figures."""

from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.surfaces.geometry import outward
from longshape.core.shapes import Shape
from longshape.geometry.moments import moved_by
from longshape.report.render import Panel, gallery, views
from longshape.report.style import BLUE, GREY, INK, ORANGE, PALE, PALETTE, WIDTH, words
from longshape.timeline.adequacy import NOTABLE
from longshape.timeline.model import Timeline
from longshape.timeline.placement import OUTLIER
from longshape.timeline.summaries import ABNORMAL

STAGE = "Stage (years of disease)"
MOST_DOTS = 3000
MOST_MAPPED = 4  # structures


def styles(measures: list[str]) -> dict[str, dict[str, Any]]:
    """A colour a measure. The two sides of a structure share theirs, and the right one is dashed."""
    stems = {name: name.removeprefix("left_").removeprefix("right_") for name in measures}
    kinds = list(dict.fromkeys(stems.values()))
    return {
        name: {"color": PALETTE[kinds.index(stem) % len(PALETTE)], "ls": "--" if name.startswith("right_") else "-"}
        for name, stem in stems.items()
    }


def overview(
    courses: pd.DataFrame, order: pd.DataFrame, stages: pd.Series, diagnoses: list[str]
) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, max(4, 0.22 * len(order))), layout="constrained")
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 1.7), height_ratios=(7, 1))
    axes, ranks = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[:, 1])
    counts = figure.add_subplot(grid[1, 0], sharex=axes)
    looks = styles(list(courses["measure"].unique()))
    for name, own in courses.groupby("measure", sort=False):
        band = own["deviation_low"], own["deviation_high"]
        axes.fill_between(own["stage"], *band, color=looks[name]["color"], alpha=0.12, lw=0)
        axes.plot(own["stage"], own["deviation"], lw=1.7, label=words(name), **looks[name])
    limits = courses["stage"].min(), courses["stage"].max()
    axes.axhline(ABNORMAL, color=PALE, lw=0.8, zorder=0)
    axes.set(ylabel="Deviation (sd)", xlim=limits, ylim=(0, 1.08 * courses["deviation"].max() or 1))
    axes.tick_params(labelbottom=False)
    axes.legend(loc="upper left", fontsize=8)
    counts.hist(stages, np.linspace(*limits, 45).tolist(), color=PALE)
    counts.set(xlabel=STAGE, ylabel="Visits", yticks=[])
    for place, row in enumerate(order.itertuples()):
        colour = INK if row.measure in diagnoses else looks[row.measure]["color"]
        ranks.plot([row.stage_low, row.stage_high], [place] * 2, color=colour, lw=1.4)
        ranks.plot(row.stage, place, "D" if row.measure in diagnoses else "o", color=colour, ms=5)
        if np.isnan(row.stage):
            ranks.text(limits[1], place, "not reached", ha="right", va="center", color=GREY, size=8)
    ranks.axvline(0, color=PALE, lw=0.8, zorder=0)
    ranks.set_yticks(range(len(order)), order["measure"].map(words))
    ranks.set(xlabel=STAGE, xlim=(limits[0] / 2, 1.04 * limits[1]), ylim=(len(order) - 0.5, -0.5))
    return figure


def measures(courses: pd.DataFrame, measured: pd.DataFrame, visits: pd.DataFrame) -> matplotlib.figure.Figure:
    looks = styles(list(courses["measure"].unique()))
    figure, rows, columns = _panels(len(looks), 1.8)
    dots = measured.merge(visits[["subject", "age", "stage"]], on=["subject", "age"])
    for index, (name, own) in enumerate(courses.groupby("measure", sort=False)):
        axes = figure.add_subplot(rows, columns, index + 1)
        seen = dots[dots["measure"] == name]
        outliers, shown = seen[seen["weight"] < OUTLIER], seen[:: 1 + len(seen) // MOST_DOTS]
        axes.plot(shown["stage"], shown["observed"], ".", color=PALE, ms=2.5, rasterized=True)
        axes.plot(outliers["stage"], outliers["observed"], "x", color=INK, ms=3, mew=0.6)
        axes.fill_between(
            own["stage"], own["value_low"], own["value_high"], color=looks[name]["color"], alpha=0.25, lw=0, zorder=3
        )
        axes.plot(own["stage"], own["value"], color=looks[name]["color"], zorder=4)
        axes.set(title=words(name), xlim=(min(own["stage"].min(), visits["stage"].quantile(0.05)), own["stage"].max()))
    figure.supxlabel(STAGE, size=9)
    return figure


def residuals(table: pd.DataFrame) -> matplotlib.figure.Figure:
    looks = styles(list(table["measure"].unique()))
    figure, rows, columns = _panels(len(looks), 1.3)
    reach = max(1, table[["residual_low", "residual_high"]].abs().max(axis=None))
    for index, (name, own) in enumerate(table.groupby("measure", sort=False)):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.axhspan(-NOTABLE, NOTABLE, color=PALE, alpha=0.3, lw=0)
        bars = own["residual_high"] - own["residual"]
        axes.errorbar(own["stage"], own["residual"], bars, fmt="o-", ms=3, lw=1, color=looks[name]["color"])
        axes.set(title=words(name), ylim=(-reach, reach))
    figure.supxlabel(STAGE, size=9)
    figure.supylabel("Mean residual (sd)", size=9)
    return figure


def _panels(count: int, height: float) -> tuple[matplotlib.figure.Figure, int, int]:
    columns = 4 if count % 4 == 0 or count > 9 else min(3, count)
    rows = -(-count // columns)
    return matplotlib.figure.Figure(figsize=(WIDTH, 0.5 + height * rows), layout="constrained"), rows, columns


def subtype_maps(timeline: Timeline, shapes: dict[str, Shape]) -> matplotlib.figure.Figure:
    assert timeline.subtypes
    rows, labels = [], []
    for name, shape in list(shapes.items())[:MOST_MAPPED]:
        patterns = timeline.subtypes.patterns[name]
        shape = shape.moved_to(shape.points - shape.points.mean(0))
        changes = patterns - timeline.subtypes.mixture.shares @ patterns
        fields = [outward(shape, moved_by(shape, change).points - shape.points) for change in changes]
        rows.append(
            [
                Panel(shape, view, field, f"Subtype {index + 1}, {view.name}".rstrip(", "))
                for index, field in enumerate(fields)
                for view in views(shape)[:2]
            ]
        )
        labels.append(words(name))
    return gallery(rows, labels, "Further inward (−) or outward (+) than the mean, for a year of disease")


def validation(errors: pd.DataFrame) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 1.2 + 0.22 * len(errors)), layout="constrained")
    axes = figure.subplots()
    for method, colour in ("mixed_model", ORANGE), ("timeline", BLUE):
        axes.plot(
            errors[method] / errors["last_value"], errors["measure"], "o", color=colour, ms=4, label=words(method)
        )
    axes.axvline(1, color=PALE, lw=0.8)
    axes.set(xlabel="Error over the last value's", xlim=(0, None), ylim=(len(errors) - 0.5, -0.5))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8, columnspacing=0.6, handletextpad=0)
    return figure


def risks(auc: pd.DataFrame, calibration: pd.DataFrame) -> matplotlib.figure.Figure:
    """For one measure."""
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.2), layout="constrained")
    panels = figure.subplots(1, 2)
    lasts = auc[auc["method"].str.startswith("last_")].groupby("method")["auc"].mean()
    shown = auc[auc["method"].isin(["timeline", "cox", "age", *lasts.nlargest(1).index])]
    for method, own in shown.groupby("method", sort=False):
        label = "Cox model" if method == "cox" else words(method)
        panels[0].plot(own["horizon"], own["auc"], "o-", ms=3, lw=2 if method == "timeline" else 1, label=label)
    panels[0].set(xlabel="Horizon, years", ylabel="AUC", xticks=auc["horizon"].unique(), ylim=(0.3, 1.01))
    panels[0].legend(fontsize=7, ncols=2, loc="lower left")
    panels[1].plot([0, 1], [0, 1], color=PALE, lw=0.8)
    horizons = calibration["horizon"].unique()
    for horizon in horizons[1::2] if len(horizons) > 2 else horizons:
        own = calibration[calibration["horizon"] == horizon]
        bars = own["observed"] - own["observed_low"], own["observed_high"] - own["observed"]
        panels[1].errorbar(own["risk"], own["observed"], np.abs(bars), fmt="o-", ms=3, lw=1, label=f"{horizon:g} years")
    panels[1].set(xlabel="Forecast risk", ylabel="Share who had it")
    if len(horizons):
        panels[1].legend(fontsize=7)
    return figure
