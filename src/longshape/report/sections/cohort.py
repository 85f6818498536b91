"""Who is in the cohort, and what was doubtful in its tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from longshape.analysis.statistics.design import USUAL, find_column
from longshape.cohort.losses import lost_scans, unscanned_rows
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Figure, Section, Table
from longshape.report.sections._structures import has_cohort
from longshape.report.style import BLUE, WIDTH, counted, number
from longshape.stats.series import follow_up

ORDER = 10
MOST_LEVELS = 8


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folder = results / "cohort"
    if not (has_cohort(config) and (folder / "subjects.tsv").exists()):
        return []
    visits, subjects, problems = (read_result(folder / f"{name}.tsv") for name in ("visits", "subjects", "problems"))
    ages = visits.groupby("subject")["age"]
    measures = {"Age at first visit (years)": ages.min(), "Follow-up (years)": follow_up(visits)}
    followed, span = (
        number(measures["Follow-up (years)"].median(), 2),
        [number(age, 2) for age in ages.obj.agg(["min", "max"])],
    )
    facts = {
        "subjects": f"{len(subjects):,}",
        "visits": f"{len(visits):,}",
        "median visits a subject": f"{ages.size().median():g}",
        "median years followed": followed,
        "ages seen": "–".join(span),
    }
    if unscanned := unscanned_rows(problems):
        facts["rows with no scan"] = f"{unscanned:,}"
    section = Section("Cohort", [Facts(facts)])
    section.warnings += lost_scans(problems)
    section.blocks.append(Figure("cohort", _histograms(measures, ages.size()), "The cohort before quality control."))
    named = [*USUAL, "group", *config.get("cofactors", []), *config["statistics"].get("confounders", [])]
    columns = dict.fromkeys(find_column(subjects, name) for name in named)
    if rows := [_characteristic(subjects[name]) for name in columns if name and subjects[name].notna().any()]:
        section.blocks.append(Table(pd.DataFrame(rows), "The subjects, from `cohort/subjects.tsv`."))
    section.findings.append(
        f"The {'synthetic ' * ('demo' in config)}cohort has {counted(len(subjects), 'subject')} and "
        f"{counted(len(visits), 'visit')}, at ages {span[0]} to {span[1]}, followed for a median {followed} years."
    )
    if len(problems):
        serious = problems["severity"][problems["severity"] != "note"].value_counts()
        caption = "What was set aside or doubtful in the tables and folders, from `cohort/problems.tsv`."
        section.blocks.append(Table(problems, caption, folded=serious.empty))
        if len(serious):
            kinds = ", ".join(f"{severity}: {count}" for severity, count in serious.items())
            section.warnings.append(f"Reading the cohort met {counted(int(serious.sum()), 'problem')} ({kinds}).")
    return [section]


def _characteristic(column: pd.Series) -> dict[str, Any]:
    known = column.dropna()
    if known.dtype.kind in "iuf" and known.nunique() > 3:
        low, high = (f"{value:.4g}" for value in (known.min(), known.max()))
        text = f"mean {number(known.mean())}, sd {number(known.std(), 2)}, from {low} to {high}"
    else:
        sizes = known.map(lambda value: f"{value:g}" if isinstance(value, float) else value).value_counts()
        parts = [
            f"{level}: {size} ({100 * size / len(known):.0f} %)" for level, size in sizes.head(MOST_LEVELS).items()
        ]
        text = "; ".join(parts + [f"and {len(sizes) - MOST_LEVELS} more"] * (len(sizes) > MOST_LEVELS))
    return {"column": column.name, "values": text, "known": len(known), "missing": len(column) - len(known)}


def _histograms(measures: Mapping[str, pd.Series], counts: pd.Series) -> matplotlib.figure.Figure:
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 2.3), layout="constrained")
    panels = [(label, values, "sturges") for label, values in measures.items()]
    whole = ("Visits", counts, np.arange(counts.min(), counts.max() + 2) - 0.5)
    for axes, (label, values, bins) in zip(figure.subplots(1, 3), [*panels, whole], strict=True):
        axes.hist(values.round(6), bins, color=BLUE, rwidth=0.92)
        axes.set_xlabel(label)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.axes[0].set_ylabel("Subjects")
    figure.axes[2].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
