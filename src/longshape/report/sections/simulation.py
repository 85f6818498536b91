"""The synthetic cohort's volumes beside the real cohort's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.folders import units_of
from longshape.core.switches import switched_on
from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.style import BLUE, ORANGE, PALE, WIDTH, counted, words

ORDER = 66
COLOURS = {"raw": PALE, "reconstructed": BLUE, "simulated": ORANGE}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    settings = switched_on(config, "simulation")
    folders = [Path(results, name) for name in config["structures"] if settings]
    return [_section(folder, settings) for folder in folders if (folder / "simulation.tsv").exists()]


def _section(folder: Path, settings: Mapping[str, Any]) -> Section:
    comparison, volumes = read_result(folder / "simulation.tsv"), read_result(folder / "simulation" / "volumes.tsv")
    made = comparison[comparison["data"] == "simulated"]
    method = (
        "Synthetic subjects were drawn from a kernel density of the fitted paces, baseline stages and baseline ages, "
        "with Gaussian sources given those"
    )
    method += f", for each value of {settings['by']} apart." if "by" in settings else "."
    noise = "with residuals as large as the cohort's" if settings["noise"] else "without noise"
    blocks: list[Any] = [
        Paragraph(
            f"`{folder.name}/simulation/visits.tsv` lists {counted(int(made['scans'].sum()), 'scan')} of "
            f"{counted(int(made['subjects'].sum()), 'synthetic subject')}, {noise}. {method}"
        )
    ]
    if volumes["volume"].notna().all():
        caption = "Volumes of the real scans (raw), of the model's fit to them (reconstructed), and of synthetic scans."
        blocks += [
            Figure(f"{folder.name}_simulation", _figure(volumes, units_of(folder).size), caption),
            Table(
                comparison.rename(columns=lambda column: words(column).capitalize()),
                "Volumes compared. A distance is the largest gap between two cumulative distributions, from 0 to 1.",
            ),
        ]
    return Section(f"Simulation: {words(folder.name)}", blocks, methods=[method], folded=True)


def _figure(volumes: pd.DataFrame, unit: str) -> matplotlib.figure.Figure:
    groups = list(volumes.groupby("group", sort=False))
    rows, columns = -(-len(groups) // 3), min(3, len(groups))
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 0.4 + 2.6 * rows), layout="constrained")
    edges = np.histogram_bin_edges(volumes["volume"], 24).tolist()
    for place, (group, own) in enumerate(groups, 1):
        axes = figure.add_subplot(rows, columns, place)
        for name, part in own.groupby("data", sort=False)["volume"]:
            look: dict[str, Any] = {"histtype": "stepfilled" if name == "raw" else "step", "color": COLOURS[str(name)]}
            axes.hist(part, edges, weights=np.full(len(part), 100 / len(part)), label=str(name).capitalize(), **look)
        axes.set(xlabel=f"Volume, {unit}", ylabel="Scans, %", title=str(group) if len(groups) > 1 else "")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
