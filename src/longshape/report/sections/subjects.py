"""Where each subject lies on the course."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.surfaces.geometry import mean_course
from longshape.io.tables import read_result
from longshape.models.effects import source_names
from longshape.report.blocks import Figure, Section, Table
from longshape.report.sections._explorers import subject_explorer
from longshape.report.sections._structures import Structure, structures
from longshape.report.style import BLUE, INK, ORANGE, PALE, WIDTH, number
from longshape.report.trajectories import covered_ages

ORDER = 32
LIFE = (0, 120)  # years; an onset whose interval leaves it is undetermined
_ESTIMATES = [f"{name}{end}" for name in ("onset_age", "acceleration") for end in ("", "_low", "_high")]


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    return [_section(structure) for structure in structures(results, config, "trajectories")]


def _section(structure: Structure) -> Section:
    individuals, stem, section = (
        structure.individuals,
        structure.folder.name,
        Section(f"Subjects: {structure.name}", []),
    )
    if structure.solid:
        caption = (
            f"Each line is a subject's observed {structure.size[0]}. Time alignment shifts it by its onset age "
            "and stretches it by its pace; the orange line is the model's mean course."
        )
        section.blocks.append(Figure(f"{stem}_alignment", _alignment(structure), caption))
    known = (individuals["onset_age_low"] >= LIFE[0]) & (individuals["onset_age_high"] <= LIFE[1])
    known |= not structure.fitted["age"].between(*LIFE).all()  # these are no ages in years
    onsets = individuals.filter(like="onset_age").where(known)
    individuals = individuals.assign(**onsets, onset=np.where(known, "", "undetermined"))
    if not known.all():
        section.warnings.append(
            f"The onset of the {structure.name} is undetermined in {(~known).sum()} of {len(known)} subjects: its "
            f"interval passes age {LIFE[0]} or {LIFE[1]}, as they change too slowly or were followed too briefly. "
            "Do not use their `onset_age`."
        )
    columns = ["subject", "visits", *["onset"] * (not known.all()), *_ESTIMATES, "residual", *source_names(individuals)]
    section.blocks += [
        subject_explorer(structure, read_result(structure.folder / "trajectories" / "volumes.tsv")),
        Figure(
            f"{stem}_individuals",
            _estimates(structure, individuals),
            "Subjects in order of their estimates, with 95 % intervals.",
        ),
        Table(
            individuals[columns].rename(columns=lambda name: name.replace("acceleration", "pace")),
            f"Each subject's parameters, from `{stem}/model/individuals.tsv`. Ages are in years and sources in "
            "standard deviations. A large residual marks a poor fit.",
            folded=True,
        ),
    ]
    ages, paces = (individuals[name].quantile([0.05, 0.95]).tolist() for name in ("onset_age", "acceleration"))
    whose = "subjects in ten" if known.all() else f"in ten of the {known.sum()} subjects whose onset is determined"
    section.findings.append(
        f"Nine {whose} reach the {structure.name}'s reference shape at an estimated age (their onset) of "
        f"{number(ages[0])} to {number(ages[1])}. "
        * bool(known.any())
        + f"Nine in ten go at {paces[0]:.2f} to {paces[1]:.2f} of the mean pace."
    )
    return section


def _alignment(structure: Structure) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.5), layout="constrained")
    visits, ages = structure.fitted.sort_values(["subject", "age"]), covered_ages(structure.fitted, 15)
    starts, alpha = np.flatnonzero(~visits["subject"].duplicated()), min(0.7, 6 / len(structure.individuals) ** 0.5)
    panels = {
        "age": ("Before time alignment", "Age (years)"),
        "aligned_age": ("After", "Age on the common course (years)"),
    }
    for axes, (column, (title, label)) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), panels.items(), strict=True
    ):
        x, y = (np.insert(visits[name].to_numpy(float), starts, np.nan) for name in (column, "volume"))
        axes.plot(x, y, ".-", color=BLUE, linewidth=0.6, markersize=2.5, markeredgewidth=0, alpha=alpha)
        axes.set(title=title, xlabel=label)
    figure.axes[1].plot(
        ages, [shape.volume for shape in mean_course(structure.model, ages)[0]], color=ORANGE, linewidth=2
    )
    figure.axes[0].set_ylabel(structure.size_label)
    return figure


def _estimates(structure: Structure, individuals: pd.DataFrame) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 2.6), layout="constrained")
    panels = {"onset_age": ("Onset age (years)", structure.model.reference_age), "acceleration": ("Pace", 1)}
    for axes, (name, (label, mean)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        if (rows := individuals.dropna(subset=name).sort_values(name)).empty:
            axes.set(title="Undetermined", xticks=[], yticks=[])
            continue
        ranks = np.arange(len(rows)) + 1
        axes.vlines(ranks, rows[f"{name}_low"], rows[f"{name}_high"], PALE, linewidth=min(2, 220 / len(rows)))
        axes.plot(ranks, rows[name], ".", color=BLUE, markersize=3.5)
        axes.axhline(mean, color=INK, linewidth=0.6, linestyle=":")
        axes.set(xlabel="Subjects", ylabel=label, xticks=[])
        margin = (rows[f"{name}_high"] - rows[f"{name}_low"]).median()  # a slow subject's interval can span centuries
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, rows[name].min() - margin), min(top, rows[name].max() + margin))
    return figure
