"""Forecasts of held-out last visits, beside simpler methods."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.folders import Units, units_of
from longshape.core.switches import switched_on
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.sections._leads import other_quantity
from longshape.report.style import BLUE, GREY, ORANGE, PALETTE, WIDTH, counted, listed, number, words

ORDER = 64
METHODS = {
    "shape_model": ("Shape model", BLUE),
    "mixed_model": ("Mixed model of volume and scanner", ORANGE),
    "own_line": ("Subject's own line", PALETTE[2]),
    "last_visit": ("Last visit", GREY),
}
HEADINGS = {
    "horizon": "Horizon, years",
    "method": "Method",
    "subjects": "Subjects",
    "mean_absolute_error": "Mean volume error",
    "bias": "Bias",
    "error_ratio": "Shape model's error over this",
    "coverage": "Share inside 95 % interval",
    "mean_distance": "Mean distance",
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folders = [Path(results, name) for name in config["structures"] if switched_on(config, "forecast")]
    found = [_section(folder) for folder in folders if (folder / "forecast.tsv").exists()]
    for section in found:
        section.blocks[:0] = other_quantity(results, config, "forecast")
    return found


def _section(folder: Path) -> Section:
    scores, name = read_result(folder / "forecast.tsv"), words(folder.name)
    forecasts = read_result(folder / "cross_validation" / "forecasts.tsv")
    horizon = scores["horizon"].iloc[(scores["horizon"] - 2).abs().argmin()]
    chosen = scores[scores["horizon"] == horizon].set_index("method")
    ours, volumes = chosen.loc["shape_model"], "mixed_model" in chosen.index
    measure = "mean_absolute_error" if volumes else "mean_distance"
    units = units_of(folder)
    unit = units.size if volumes else units.length
    others = [f"{number(value)} for the {words(key)}" for key, value in chosen[measure].drop("shape_model").items()]
    error, count = "volume error" if volumes else "distance", counted(int(ours["subjects"]), "held-out subject")
    finding = (
        f"The shape model's forecasts of the {name} {horizon:g} years or more ahead have a mean {error}"
        f" of {number(ours[measure])} {unit} in {count}, against {listed(others)}."
    )
    results = {f"Forecast error at {horizon:g} years, {unit}": number(ours[measure])}
    warnings = []
    if volumes:
        results[f"A mixed model's error there, {unit}"] = number(chosen.loc["mixed_model", measure])
        coverage = f"{100 * ours['coverage']:.0f} % of the observed volumes"
        finding += f" Their 95 % intervals hold {coverage}."
        if ours["coverage"] < min(0.9, 0.95 - 2 * np.sqrt(0.95 * 0.05 / ours["subjects"])):
            warnings.append(f"The forecast intervals of the {name} are too narrow: they hold {coverage}, not 95 %.")
    method = (
        "Each subject's last scan was forecast from its earlier scans by a model calibrated without that subject, by "
        "carrying its own meshes along its fitted trajectory."
    )
    table = scores.assign(method=[METHODS[key][0] for key in scores["method"]])[list(HEADINGS)].dropna(
        axis=1, how="all"
    )
    shown = forecasts[(forecasts["horizon"] == horizon) & (forecasts["method"] == "shape_model")]
    caption = "Errors at each horizon."
    caption += f" Right: each subject's error at {horizon:g} years or more, with its 95 % interval." * volumes
    blocks = [
        Paragraph(f"{method} Subjects followed for less than a horizon are left out of it."),
        Figure(f"{folder.name}_forecast", _figure(scores, shown if volumes else None, units), caption),
        Table(table.rename(columns=HEADINGS), f"Errors in {units.size}, and distances in {units.length}.", folded=True),
    ]
    return Section(f"Forecasts: {name}", blocks, warnings, [finding], [method], results=results, folded=True)


def _figure(scores: pd.DataFrame, shown: pd.DataFrame | None, units: Units) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.2), layout="constrained")
    measures = {} if shown is None else {"mean_absolute_error": f"Mean volume error, {units.size}"}
    measures["mean_distance"] = f"Mean distance to the scan, {units.length}"
    panels = figure.subplots(1, 1 if shown is None else 3, squeeze=False)[0]
    for axes, (measure, label) in zip(panels, measures.items(), strict=False):
        for method, (legend, colour) in METHODS.items():
            if len(own := scores[scores["method"] == method].dropna(subset=measure)):
                order = 3 if method == "shape_model" else 2
                axes.plot(own["horizon"], own[measure], "o-", color=colour, ms=4, label=legend, zorder=order)
        axes.set(xlabel="Horizon, years", ylabel=label, xticks=scores["horizon"].unique(), ylim=(0, None))
    if shown is not None:
        errors = shown[["volume", "volume_low", "volume_high"]].sub(shown["observed"], axis=0).sort_values("volume")
        colours = np.where((errors["volume_low"] > 0) | (errors["volume_high"] < 0), "#b3261e", "#9dc1e0")
        panels[2].vlines(range(len(errors)), errors["volume_low"], errors["volume_high"], colors=colours, lw=0.8)
        panels[2].plot(errors["volume"].to_numpy(), ".", color=BLUE, ms=3)
        panels[2].axhline(0, color=GREY, lw=0.8)
        panels[2].set(xlabel="Subjects, by error", ylabel=f"Forecast less observed, {units.size}", xticks=[])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
