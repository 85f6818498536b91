"""Reconstruction of held-out subjects, beside the test-retest error."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.folders import units_of
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.style import BLUE, ORANGE, PALE, WIDTH, counted, number, words

ORDER = 62
COMPARISONS = {
    "template": ("Template alone", PALE),
    "reconstruction": ("Held-out reconstruction", BLUE),
    "retest": ("Same-day rescan", ORANGE),
}
MEASURES = {
    "metric_distance": "Distance in the model's metric",
    "mean_distance": "Mean distance, {length}",
    "volume_error": "Volume error, {size}",
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folders = [Path(results, name) for name in config["structures"] if config.get("validation")]
    return [_section(folder) for folder in folders if (folder / "validation.tsv").exists()]


def _section(folder: Path) -> Section:
    scores, name = read_result(folder / "validation.tsv"), words(folder.name)
    errors = read_result(folder / "cross_validation" / "errors.tsv")
    distances = scores[scores["measure"] == "mean_distance"].set_index("comparison")["mean"]
    units = units_of(folder)
    labels = {measure: label.format(**vars(units)) for measure, label in MEASURES.items()}
    pairs = int((errors["comparison"] == "retest").sum())
    finding = (
        f"The model reconstructs the {name} of held-out subjects to a mean distance of "
        f"{number(distances['reconstruction'], 2)} {units.length}, against {number(distances['template'], 2)} for the "
        "template alone"
    )
    finding += (
        f" and {number(distances['retest'], 2)} between scans of one day ({counted(pairs, 'pair')})." if pairs else "."
    )
    method = (
        f"Reconstruction was assessed by cross-validation in {errors['fold'].nunique()} folds of subjects: each fold's "
        "model was calibrated without them and then personalized to all their visits."
    )
    retest = "A rescan's distance holds the noise of two scans." if pairs else "The cohort has no same-day rescans."
    table = scores.assign(
        measure=scores["measure"].map(labels), comparison=[COMPARISONS[key][0] for key in scores["comparison"]]
    )
    blocks = [
        Paragraph(f"{method} {retest}"),
        Figure(f"{folder.name}_validation", _figure(errors, labels), "The distribution of each held-out scan's error."),
        Table(table.rename(columns=lambda column: words(column).capitalize()), "Errors of held-out scans."),
    ]
    results = {f"Held-out distance, {units.length}": number(distances["reconstruction"], 2)}
    return Section(f"Validation: {name}", blocks, findings=[finding], methods=[method], results=results, folded=True)


def _figure(errors: pd.DataFrame, labels: Mapping[str, str]) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, (measure, label) in zip(panels, labels.items(), strict=False):
        edges = np.linspace(0, 1.02 * errors[measure].max() or 1, 45)
        for comparison, (legend, colour) in COMPARISONS.items():
            if len(own := errors[measure][errors["comparison"] == comparison]):
                axes.hist(own, edges, weights=np.full(len(own), 100 / len(own)), color=colour, alpha=0.7, label=legend)
        axes.set(xlabel=label, ylabel="Scans, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
