"""Classification of groups: accuracy against the number of visits, and the confusion matrix."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.prediction.features import ALL_VISITS, BASELINE, FEATURE_SETS
from longshape.core.switches import switched_on
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.style import BLUE, GREY, ORANGE, PALETTE, WIDTH, counted, listed, words

ORDER = 60
DRAWN = {"shape": BLUE, BASELINE: ORANGE, "shape_and_slope": PALETTE[2], "volume": GREY}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    if not (settings := switched_on(config, "classification")):
        return []
    folders = [Path(results, name) for name in config["structures"]]
    return [_section(folder, settings) for folder in folders if (folder / "classification.tsv").exists()]


def _percent(row: Any, name: str, sign: str = "") -> str:
    value, low, high = (f"{100 * row[name + end]:{sign}.0f}".replace("-", "−") for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})"


def _section(folder: Path, settings: Mapping[str, Any]) -> Section:
    scores = read_result(folder / "classification.tsv").astype({"seen": str})
    confusion = read_result(folder / "classification" / "confusion.tsv").astype({"seen": str})
    folds, name = read_result(folder / "classification" / "folds.tsv"), words(folder.name)
    groups = listed([f"{own['group'].iloc[0]} ({len(own)})" for _, own in folds.groupby("group_number")])
    whole = scores[scores["seen"] == ALL_VISITS].set_index("features")
    shape, shuffled = whole.loc["shape"], " with shuffled labels" * settings["shuffle"]
    finding = (
        f"Shape of the {name} tells {groups} apart{shuffled} with a balanced accuracy of "
        f"{_percent(shape, 'balanced_accuracy')} %, where chance is {100 * shape['chance']:.0f} %"
    )
    if BASELINE in whole.index:
        finding += f" and volume slope gives {_percent(whole.loc[BASELINE], 'balanced_accuracy')} %"
    method = (
        f"Classification was cross-validated in {folds['fold'].nunique()} stratified folds of subjects. In each "
        "fold one model a group was calibrated on the training subjects and personalized to everyone, and a classifier "
        "was chosen by an inner cross-validation of the training subjects. Intervals are 95 % bootstrap intervals over "
        "held-out subjects."
    )
    blocks = [
        Paragraph(method),
        Figure(
            f"{folder.name}_classification",
            _figure(scores, confusion[(confusion["features"] == "shape") & (confusion["seen"] == ALL_VISITS)]),
            "Held-out scores from each subject's first visits, with 95 % intervals; the dashed line is chance. Right: "
            "subjects by true and predicted group, from shape at all visits.",
        ),
        Table(_table(scores[scores["features"].isin(list(DRAWN)[:3])]), "Scores with 95 % intervals.", folded=True),
        Table(_table(scores[~scores["features"].isin(list(DRAWN)[:3])]), "Other features.", folded=True),
    ]
    warnings = [f"The labels of the {name} classification were shuffled, as a control."] * settings["shuffle"]
    if left := read_result(folder / "visits.tsv")["subject"].nunique() - len(folds):
        blocks.insert(1, Paragraph(f"In none of these groups, and left out: {counted(left, 'subject')}."))
    results = {
        f"Balanced accuracy from {words(features)}, %": _percent(whole.loc[features], "balanced_accuracy")
        for features in ("shape", "volume")
        if features in whole.index
    }
    return Section(f"Classification: {name}", blocks, warnings, [f"{finding}."], [method], results=results, folded=True)


def _table(scores: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Features": FEATURE_SETS[row["features"]],
            "Visits": row["seen"],
            "Balanced accuracy, %": _percent(row, "balanced_accuracy"),
            "AUC, %": _percent(row, "auc"),
            "Points over volume slope": _percent(row, "gain", "+")
            if "gain" in row and row["features"] != BASELINE
            else "",
            "Classifiers chosen": ", ".join(dict.fromkeys(words(row["classifiers"]).split(", "))),
        }
        for row in scores.to_dict("records")
    )


def _figure(scores: pd.DataFrame, confusion: pd.DataFrame) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.3), layout="constrained")
    *panels, matrix = figure.subplots(1, 3, width_ratios=[1, 1, 0.7])
    measures = ("balanced_accuracy", "Balanced accuracy, %", scores["chance"].iloc[0]), ("auc", "AUC, %", 0.5)
    for axes, (measure, label, chance) in zip(panels, measures, strict=True):
        for shift, (features, colour) in enumerate(DRAWN.items()):
            own = scores[scores["features"] == features]
            if len(own):
                places = np.arange(len(own)) + 0.1 * (shift - 1.5)
                axes.plot(places, 100 * own[measure], "o-", color=colour, ms=4, lw=1.2, label=FEATURE_SETS[features])
                axes.vlines(places, 100 * own[f"{measure}_low"], 100 * own[f"{measure}_high"], color=colour, lw=0.8)
        seen = scores["seen"].unique()
        axes.axhline(100 * chance, color=GREY, ls="--", lw=0.8)
        axes.set(xticks=range(len(seen)), xticklabels=seen, xlabel="Visits seen", ylabel=label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    names = [str(name) for name in confusion["group"].unique()]
    shares, counts = (confusion[column].to_numpy().reshape(len(names), -1) for column in ("share", "subjects"))
    matrix.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        matrix.text(column, row, count, ha="center", va="center", color="white" if shares[row, column] > 0.6 else "k")
    matrix.set_xticks(range(len(names)), names, rotation=30 * (len(names) > 2))
    matrix.set(yticks=range(len(names)), yticklabels=names, xlabel="Predicted", ylabel="True")
    return figure
