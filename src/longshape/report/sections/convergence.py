"""How each calibration went."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section
from longshape.report.sections._structures import Structure, structures
from longshape.report.style import PALETTE, WIDTH, counted, number

ORDER = 94
TRACES = {
    "log_likelihood": "Log-likelihood",
    "onset_sd": "Onset age, sd (years)",
    "acceleration_sd": "Pace, sd",
    "visit_noise": "Noise of a visit",
    "subject_residual": "Residual shared by a subject's visits",
    "acceptance": "Share of proposals accepted",
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    return [_section(structure) for structure in structures(results, config)]


def _section(structure: Structure) -> Section:
    summary, trace = structure.summary, read_result(structure.folder / "model" / "trace.tsv")
    text = (
        f"The calibration {'converged' if summary['converged'] else 'had not converged'} after "
        f"{counted(summary['iterations'], 'iteration')}, in {number(summary['seconds'], 2)} seconds. "
        "Converged traces end level."
    )
    if summary.get("method") == "clinical":
        text += " They are those of the geometry; the final spreads of pace and onset come after it, from all visits."
    else:
        text += " The approach maximizes and later phases sample, so expect a step between them."
    figure = Figure(
        f"{structure.folder.name}_convergence", _traces(trace), "Estimates at each step of the calibration."
    )
    warnings = [f"{structure.name.capitalize()}: {warning}" for warning in summary["warnings"]]
    results = {"The fit converged": "yes" if summary["converged"] else "no"}
    return Section(f"Convergence: {structure.name}", [Paragraph(text), figure], warnings, results=results, folded=True)


def _traces(trace: pd.DataFrame) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.9), layout="constrained")
    steps, trace = np.arange(len(trace)) + 1, trace.reindex(columns=["phase", *TRACES])
    titles = TRACES if trace["acceptance"].notna().any() else dict(list(TRACES.items())[:-1])
    for place, (column, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(2, 3, place)
        for colour, (phase, rows) in zip(PALETTE, trace.groupby("phase", sort=False), strict=False):
            axes.plot(steps[rows.index], rows[column], ".-", color=colour, linewidth=1, markersize=3, label=phase)
        axes.set(title=title, xlabel="Step" * (place > 3))
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure
