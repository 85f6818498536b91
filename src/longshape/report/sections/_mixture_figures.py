"""Figures of a mixture: its clusters' courses, the memberships, and ruptures against diagnoses."""

from collections.abc import Sequence

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from longshape.analysis.surfaces.geometry import outward
from longshape.core.shapes import Array, Shape
from longshape.models.longitudinal import Model
from longshape.report.render import Panel, gallery, views
from longshape.report.style import GREY, PALETTE, WIDTH, counted, number

MOST_LINES = 150  # subjects drawn behind a cluster's curve


def colour(cluster: int) -> str:
    """Of a cluster counted from 1."""
    return PALETTE[(cluster - 1) % len(PALETTE)]


def progression(model: Model, ages: Sequence[Array], legend: str) -> matplotlib.figure.Figure:
    """A row for each cluster: its typical shapes at its `ages`, coloured by their velocity from then on."""
    view, step, rows = views(model.template)[0], 0.02 * model.onset_sd, []
    for cluster, own in enumerate(ages):
        now, after = np.split(model.points(model.typical(cluster), np.r_[own, own + step], cluster), 2)
        shapes = [Shape(points, model.cells) for points in now]
        rows.append(
            [
                Panel(
                    shape, view, outward(shape, velocity), f"Age {number(age)}", outlines=[(shapes[0], GREY)] * (at > 0)
                )
                for at, (shape, velocity, age) in enumerate(zip(shapes, (after - now) / step, own, strict=True))
            ]
        )
    return gallery(rows, [f"Cluster {cluster + 1}" for cluster in range(len(rows))], legend)


def courses(
    curves: Sequence[tuple[Array, Array]],
    ruptures: Sequence[Sequence[float]],
    seen: pd.DataFrame,
    labels: Sequence[str],
) -> matplotlib.figure.Figure:
    """Each cluster's curve (times, values) and `ruptures`, over the rows `seen`: subject, cluster, time and value."""
    figure = matplotlib.figure.Figure((WIDTH, 3.6), layout="constrained")
    axes = figure.subplots()
    for cluster, ((times, values), own) in enumerate(zip(curves, ruptures, strict=True), 1):
        lines = [rows[["time", "value"]].to_numpy() for _, rows in seen[seen["cluster"] == cluster].groupby("subject")]
        shown = lines[:: max(1, -(-len(lines) // MOST_LINES))]
        axes.add_collection(LineCollection(shown, colors=colour(cluster), linewidths=0.6, alpha=0.3))
        name = f"Cluster {cluster}, {counted(len(lines), 'subject')}"
        axes.plot(times, values, color=colour(cluster), linewidth=2.6, label=name, zorder=3)
        inside = [time for time in own if times[0] <= time <= times[-1]]
        axes.plot(inside, np.interp(inside, times, values), "D", color=colour(cluster), mec="white", ms=8, zorder=4)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend()
    return figure


def memberships(individuals: pd.DataFrame, groups: pd.Series) -> matplotlib.figure.Figure:
    """Each subject's probabilities as a stacked bar, in a panel for each of the `groups` (by subject)."""
    shares = individuals.set_index("subject").filter(regex=r"^probability_\d+$")
    shares = shares.iloc[np.argsort(shares.to_numpy() @ np.arange(shares.shape[1]), kind="stable")]
    parts = dict(iter(shares.groupby(groups.reindex(shares.index).fillna("no group" if len(groups) else ""))))
    figure = matplotlib.figure.Figure((WIDTH, 2.3), layout="constrained")
    widths = [max(len(part), len(shares) / 6) for part in parts.values()]
    panels = figure.subplots(1, len(parts), sharey=True, squeeze=False, width_ratios=widths)[0]
    for axes, (name, part) in zip(panels, parts.items(), strict=True):
        _stack(axes, part.to_numpy())
        axes.set(title=name, xlabel=counted(len(part), "subject"), xticks=[], xlim=(0, len(part)), ylim=(0, 1))
    panels[0].set_ylabel("Probability")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _stack(axes: Axes, shares: Array) -> None:
    tops = shares.cumsum(1).T
    for cluster, (top, own) in enumerate(zip(tops, shares.T, strict=True), 1):
        axes.stairs(top, baseline=top - own, fill=True, color=colour(cluster), label=f"Cluster {cluster}")


def ruptures_and_diagnoses(table: pd.DataFrame) -> matplotlib.figure.Figure:
    """The columns `rupture_age` against `age_at_diagnosis`, by `cluster`."""
    figure = matplotlib.figure.Figure((0.55 * WIDTH, 3.8), layout="constrained")
    axes, middle = figure.subplots(), table["age_at_diagnosis"].median()
    for cluster, own in table.groupby("cluster"):
        axes.scatter(own["age_at_diagnosis"], own["rupture_age"], 18, colour(int(cluster)), label=f"Cluster {cluster}")
    axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, linestyle="--", label="equal ages")
    axes.set(xlabel="Age at diagnosis (years)", ylabel="Rupture age (years)")
    axes.legend()
    return figure
