"""A saved model, and a saved classifier, on this cohort."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure

from longshape.io.tables import read_result
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.style import BLUE, GREY, ORANGE, WIDTH, counted, listed, number, words

ORDER = 25
SHIFTED = 1.5  # the median residual, over that of the calibration, at which the whole cohort is in doubt


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folders = [Path(results, name) for name in config["structures"] if "apply" in config]
    return [_section(folder, config["apply"]) for folder in folders if (folder / "model" / "summary.json").exists()]


def _section(folder: Path, settings: Mapping[str, Any]) -> Section:
    summary = json.loads((folder / "model" / "summary.json").read_text(encoding="utf-8"))
    people = read_result(folder / "model" / "individuals.tsv").sort_values("residual_ratio", ascending=False)
    poor, name, ratio = people[people["poor_fit"]], words(folder.name), people["residual_ratio"].median()
    method = (
        f"A model of the {name} calibrated earlier on {counted(summary['subjects'], 'subject')} was personalized to "
        f"these {len(people)} without recalibration, with its own meshing settings and alignment reference."
    )
    residuals = f"The median residual is {number(ratio)} times that of the calibration's subjects."
    verdict = f"The saved model of the {name} fits {len(poor)} of {counted(len(people), 'subject')} poorly."
    warnings = [verdict] * (len(poor) > 0)
    if ratio > SHIFTED:
        warnings.append(f"The saved model of the {name} may not suit this cohort. {residuals}")
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.scatter(range(len(people)), people["residual_ratio"], 14, [ORANGE if p else BLUE for p in people["poor_fit"]])
    axes.axhline(1, color=GREY, ls="--", lw=0.8)
    axes.set(xlabel="Subjects, by residual", ylabel="Residual over the calibration's", xticks=[], ylim=(0, None))
    blocks: list[Any] = [
        Paragraph(f"{method} {residuals} {verdict}"),
        Figure(f"{folder.name}_applied", figure, "Each subject's residual; poor fits are orange."),
    ]
    if len(poor):
        rows = poor[["subject", "reason", "residual_ratio", "onset_age", "acceleration"]]
        blocks.append(Table(rows.rename(columns=words), "Poor fits: check their meshes before using their values."))
    findings = []
    if "classifier" in settings and (folder / "classified.tsv").exists():
        verdicts = read_result(folder / "classified.tsv")
        counts = [f"{count} as {group}" for group, count in verdicts["predicted"].value_counts().items()]
        findings.append(f"The saved classifier of the {name} labels {listed(counts)}.")
        caption = "The saved classifier's verdicts. Probabilities assume that the groups are equally common."
        blocks += [Paragraph(findings[0]), Table(verdicts, caption, folded=True)]
    return Section(f"Saved model: {name}", blocks, warnings, findings, [method])
