"""The size of a trial, for each outcome."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from longshape.analysis.trials.held_out import ALL_CHANGE, BEYOND_AGEING
from longshape.analysis.trials.plan import RECORD
from longshape.analysis.trials.protocol import Protocol
from longshape.core.switches import switched_on
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Figure, Paragraph, Section, Table
from longshape.report.sections._structures import read_json
from longshape.report.style import BLUE, GREY, ORANGE, WIDTH, listed, words

ORDER = 68
_SLOWED = {ALL_CHANGE: "all change", BEYOND_AGEING: "the change beyond ageing"}
_ENROLMENTS = {"all": ("All who may enter", BLUE, -0.16), "by forecast": ("Enrolled by forecast", ORANGE, 0.16)}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folder = Path(results, "trial")
    if not (switched_on(config, "trial") and (folder / RECORD).exists()):
        return []
    record = read_json(folder / RECORD)
    protocol = Protocol(**record["protocol"])
    design = (
        f"A trial of two equal arms, open to {protocol.entry_text()}, with visits at "
        f"{listed([f'{years:g}' for years in protocol.visits])} years and {100 * protocol.dropout:g} % leaving a year. "
        f"It is to find a slowing of {100 * protocol.slowing:g} % with {100 * protocol.power:g} % power, at a "
        f"two-sided level of {protocol.alpha:g}."
    )
    title = "Planning a trial"
    section = Section(title, [Paragraph(design)], [f"{title}: {note}" for note in record["notes"]])
    if not (folder / "sizes.tsv").exists():
        return [section]
    sizes = read_result(folder / "sizes.tsv")
    sizes["outcome"] = [words(row.outcome) + " volume" * (row.kind == "volume") for row in sizes.itertuples()]
    facts, finding = _headline(sizes, protocol)
    caption = (
        "Subjects needed an arm, with 95 % intervals. Weights, timelines and the rule of enrolment were learnt on "
        "other subjects than those who measure them. The smallest of many sizes is partly luck: read its interval."
    )
    listing = f"Every size. Ratios are to the {sizes['outcome'][0]} among all who may enter; screened is for both arms."
    section.blocks += [
        Facts(facts),
        Paragraph(finding),
        Figure("trial_sizes", _figure(sizes), caption),
        Table(_table(sizes), listing, folded=len(sizes) > 16),
    ]
    section.findings.append(finding)
    section.methods.append(
        "Trial sizes were for a comparison of slopes in a linear mixed model with random intercepts and slopes, with "
        f"dropout at random. Composite outcomes and enrolment were cross-fitted in {protocol.folds} folds, and "
        "intervals came from a Bayesian bootstrap of subjects."
    )
    return [section]


def _count(value: float) -> str:
    return f"{value:,.0f}" if np.isfinite(value) else "∞"


def _size(row: Any) -> str:
    return f"{_count(row.subjects_an_arm)} ({_count(row.subjects_an_arm_low)} to {_count(row.subjects_an_arm_high)})"


def _headline(sizes: pd.DataFrame, protocol: Protocol) -> tuple[dict[str, str], str]:
    """For the part beyond ageing where that is known, since a drug is not expected to slow the rest."""
    own = sizes[sizes["slowing_of"] == sizes["slowing_of"].iloc[-1]]
    everyone = own[own["enrolment"] == "all"]
    first, best = everyone.iloc[0], everyone.loc[everyone["subjects_an_arm"].idxmin()]
    facts = {f"an arm, by {row.outcome}": _count(row.subjects_an_arm) for row in (first, best)}
    text = f"A slowing of {100 * protocol.slowing:g} % of {_SLOWED[first.slowing_of]} takes {_size(first)} subjects an "
    text += f"arm by {first.outcome}" + f", and {_size(best)} by {best.outcome}" * (best.outcome != first.outcome) + "."
    for row in own[(own["outcome"] == best.outcome) & (own["enrolment"] != "all")].itertuples():
        text += f" Enrolling by forecast makes that {_size(row)}, with {_count(row.screened)} to screen."
    return {"pilot subjects who may enter": f"{everyone['pilot_subjects'].max():,}", **facts}, text


def _table(sizes: pd.DataFrame) -> pd.DataFrame:
    shown = {"subjects_an_arm": "an_arm", "subjects_an_arm_low": "low", "subjects_an_arm_high": "high"}
    shown |= {"screened": "screened", "over_reference": "ratio"}
    return sizes[["outcome", "slowing_of", "enrolment", *shown]].rename(columns=shown).round(2)


def _figure(sizes: pd.DataFrame) -> matplotlib.figure.Figure:
    outcomes = pd.Index(sizes["outcome"].unique())
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 1.3 + 0.27 * len(outcomes)), layout="constrained")
    panels = figure.subplots(1, sizes["slowing_of"].nunique(), sharex=True, sharey=True, squeeze=False)[0]
    numbers = sizes.filter(like="subjects_an_arm")
    finite = numbers.to_numpy()[np.isfinite(numbers.to_numpy())]
    least = finite.min(initial=100) / 1.3
    most = 1.3 * min(finite.max(initial=100), 300 * least)
    for axes, (target, own) in zip(panels, sizes.groupby("slowing_of", sort=False), strict=True):
        for enrolment, rows in own.groupby("enrolment"):
            label, colour, shift = _ENROLMENTS[enrolment]
            heights = outcomes.get_indexer(rows["outcome"]) + shift
            size, low, high = numbers.loc[rows.index].clip(upper=2 * most).to_numpy().T
            axes.hlines(heights, low, high, color=colour, lw=1.2)
            axes.plot(size, heights, "o", color=colour, ms=4, label=label)
        axes.axvline(min(own["subjects_an_arm"].iloc[0], 2 * most), color=GREY, lw=0.7, ls=":")
        axes.set(xscale="log", xlim=(least, most), xlabel="Subjects an arm", title=f"Slowing of {_SLOWED[target]}")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    panels[0].set_yticks(range(len(outcomes)), outcomes)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure
