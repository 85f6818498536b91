"""Change from the images: its tests of bias, its precision beside the labels', and where it failed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from PIL import Image

from longshape.analysis.trials.protocol import Protocol
from longshape.io.tables import read_result
from longshape.report.blocks import Block, Figure, Paragraph, Section, Table
from longshape.report.style import BLUE, GREY, LEVEL, ORANGE, PALE, WIDTH, counted, listed, number, words
from longshape.tracking.bias import MEASURES, tracked_visits
from longshape.tracking.names import (
    BIAS,
    IMAGES,
    LABELS,
    PRECISION,
    RESCANS,
    REVERSED,
    SLICES,
    TABLE,
    TRANSITIVITY,
    ZERO_TIME,
    subject_folder,
)
from longshape.tracking.tables import summary

ORDER = 29
NEGLIGIBLE = 0.1  # per cent; a smaller bias gets no warning, however certain
SUBJECTS_SHOWN, ROWS_LISTED = 2, 200
COLOURS = {IMAGES: BLUE, LABELS: ORANGE}
NEEDS = {
    REVERSED: "four tracked subjects",
    TRANSITIVITY: "three subjects with three tracked visits",
    RESCANS: "two subjects with two scans on one day",
    ZERO_TIME: "five subjects, and follow-up at two times",
}
METHOD = (
    "Change within each subject was measured by fitting one elastically deformed template to all of its images, in a "
    "space that favours none of them (Yushkevich et al. 2010), and was tested for bias (Fox et al. 2011)."
)
REFERENCES = [
    "Yushkevich PA, et al. Bias in estimation of hippocampal atrophy using deformation-based morphometry arises from "
    "asymmetric global normalization. NeuroImage 2010;50:434–445.",
    "Fox NC, Ridgway GR, Schott JM. Algorithms, atrophy and Alzheimer's disease: cautionary tales for clinical trials. "
    "NeuroImage 2011;57:15–18.",
]


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folders = [Path(results, name) for name in config["structures"] if config.get("tracking")]
    return [_section(folder) for folder in folders if (folder / BIAS).exists()]


def _section(folder: Path) -> Section:
    tracking, bias, precision = (read_result(folder / name) for name in (TABLE, BIAS, PRECISION))
    name, visits = words(folder.name), tracked_visits(read_result(folder / "visits.tsv"))
    blocks: list[Block] = [
        Paragraph(
            f"{summary(tracking)} No subject mixes the two. All results use these volumes and meshes; "
            f"`{folder.name}/tracking.tsv` has the labels' beside them. Tracking was validated on synthetic change in "
            "real images, so read the tests below before you rely on it."
        ),
        Table(
            bias[bias["subjects"] > 0],
            "The test of bias: each mean change, in per cent of the volume, should be 0. Reversed order is the change "
            "from the first visit to the last plus the change back. Transitivity is two steps less the direct one. "
            "Both come from further fits of a few subjects. The change at zero time is where the course of the later "
            "visits meets the day of the first.",
        ),
    ]
    section = Section(f"Change from the images: {name}", blocks, methods=[METHOD], references=REFERENCES)
    if (tracking["subject"][tracking["measured_from"] == LABELS].duplicated()).any() and len(visits):
        text = (
            "Models give all visits one level of noise, so they may discount those of subjects who keep their labels."
        )
        blocks.insert(1, Paragraph(text))
    _judge(section, bias[bias["measured_from"] == IMAGES], name)
    if len(precision):
        _compare(section, precision.set_index("measured_from"))
    if (visits["years"] > 0).any():
        caption = "Each later visit's change from the subject's first: by images against by labels, and against time."
        blocks.append(Figure(f"{folder.name}_tracking", _changes(visits), caption))
    if len(flagged := tracking.dropna(subset="flag")):
        counts = flagged.groupby("flag")["subject"].nunique()
        kinds = listed([f"{words(str(flag))} in {counted(count, 'subject')}" for flag, count in counts.items()])
        section.warnings.append(f"Tracking of {name} flagged {counted(len(flagged), 'visit')}: {kinds}.")
        rows = flagged[["subject", "visit", "flag", "reason"]].head(ROWS_LISTED)
        blocks.append(Table(rows, "Visits that could not be tracked, and what was done instead.", folded=True))
        caption = (
            "Two slices of each visit with its label's outline, then their differences from the median image. "
            f"`{folder.name}/quality.html` has these for every flagged subject."
        )
        blocks.append(Figure(f"{folder.name}_tracking_failures", _failures(flagged, folder), caption))
    return section


def _judge(section: Section, tests: pd.DataFrame, name: str) -> None:
    made = tests.dropna(subset="p")
    biased = made[(made["p"] * len(made) < LEVEL) & (made["percent"].abs() > NEGLIGIBLE)]
    for row in biased.to_dict("records"):
        amount = f"{number(row['percent'], 2)} % ({number(row['low'], 2)} to {number(row['high'], 2)})"
        section.warnings.append(
            f"Tracking of {name} fails a test of bias, {row['test']}: {amount}, where 0 is expected."
        )
    if len(made) and biased.empty:
        section.findings.append(f"No test of bias fails: {listed(made['test'].tolist())}.")
    if absent := [f"{test} needs {need}" for test, need in NEEDS.items() if test not in set(made["test"])]:
        section.blocks.append(Paragraph(f"Not tested: {'; '.join(absent)}."))


def _compare(section: Section, precision: pd.DataFrame) -> None:
    trial = Protocol()
    caption = (
        "Mixed models of the same visits by each measure, in per cent; visits with outlying labels are left out. "
        "`per arm` is the people like these, controls "
        f"included, that a trial of {trial.visits[-1]:g} years and {len(trial.visits)} visits needs to find a "
        f"slowing of {trial.slowing:.0%} with a power of {trial.power:.0%}. It is blank if few have three visits."
    )
    section.blocks.append(Table(precision.reset_index(), caption))
    noise, needed = precision["noise_sd"], precision["per_arm"]
    if np.isfinite(needed).all():
        section.findings.append(
            f"A visit's noise is {noise[IMAGES]:.2f} % from the images and {noise[LABELS]:.2f} % from the labels; "
            f"a trial would need {needed[IMAGES]:,.0f} people an arm, against {needed[LABELS]:,.0f}."
        )
        section.results["Noise, images (labels)"] = f"{noise[IMAGES]:.2f} ({noise[LABELS]:.2f}) %"


def _changes(visits: pd.DataFrame) -> matplotlib.figure.Figure:
    changes = visits[list(MEASURES)] - visits.groupby("subject")[list(MEASURES)].transform("first")
    later = visits["subject"].duplicated()
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.1), layout="constrained")
    against, *by_time = figure.subplots(1, 3, sharey=True)
    against.axline((0, 0), slope=1, color=PALE, linewidth=1, zorder=0)
    against.scatter(changes[LABELS][later], changes[IMAGES][later], 8, GREY, linewidths=0)
    against.set(xlabel="Change by labels (%)", ylabel="Change by images (%)")
    starts = np.flatnonzero(~later)
    for axes, (kind, colour) in zip(by_time, COLOURS.items(), strict=True):
        years, change = (np.insert(own.to_numpy(float), starts, np.nan) for own in (visits["years"], changes[kind]))
        axes.plot(years, change, ".-", color=colour, linewidth=0.6, markersize=3, alpha=0.6)
        axes.set(xlabel="Years from the first visit", title=f"Change by {kind} (%)")
    return figure


def _failures(flagged: pd.DataFrame, folder: Path) -> matplotlib.figure.Figure:
    """A subject for each of the first kinds of flag."""
    shown = flagged.drop_duplicates("flag").drop_duplicates("subject").head(SUBJECTS_SHOWN)
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3 * len(shown)), layout="constrained")
    for axes, row in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown.to_dict("records"), strict=True):
        with Image.open(folder / subject_folder(row["subject"]) / SLICES) as picture:
            axes.imshow(np.asarray(picture), cmap="gray", vmin=0, vmax=255)
        axes.set_title(f"{row['subject']}: {words(row['flag'])} at {row['visit']}", loc="left")
        axes.set_axis_off()
    return figure
