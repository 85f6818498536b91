"""Centiles: whether they hold for controls, and a person on the chart."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import norm

from longshape.analysis.centiles.chart import SEXES
from longshape.analysis.centiles.scoring import DEVIATIONS_FILE, RECORD, load_deviations
from longshape.analysis.surfaces.files import load_surface
from longshape.core.switches import switched_on
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Figure, Paragraph, Section, Table
from longshape.report.sections._places import maps_figure
from longshape.report.sections._structures import Measure, charted, read_json
from longshape.report.style import BLUE, GREY, ORANGE, PALE, WIDTH, counted, number, words

ORDER = 55
HEADINGS = {
    "below_5": "Below the 5th, %",
    "above_95": "Above the 95th, %",
    "flagged": "Flagged, %",
    "plain_below_5": "Plain z: below, %",
    "plain_above_95": "Plain z: above, %",
}
_MAPS = {"shape": "position", "change": "yearly change"}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    block = switched_on(config, "centiles")
    return [_section(structure, block) for structure in charted(results, config)] if block else []


def _section(structure: Measure, block: Mapping[str, Any]) -> Section:
    folder = structure.folder / "centiles"
    record = read_json(folder / RECORD)
    section = Section(f"Centiles: {structure.name}", [])
    section.warnings += [f"Centiles of the {structure.name}: {note}" for note in record["notes"]]
    if not record["controls"]:
        section.blocks.append(Paragraph("No centiles were made."))
        return section
    tables = {path.stem: read_result(path) for path in folder.glob("*.tsv")}
    source = f"{counted(record['controls'], 'control')}{' of a saved model' * ('model' in block)}"
    facts, finding = _headline(structure, tables["shares"])
    terms = ", ".join(["age", "sex", *record.get("covariates", ())])
    text = (
        f"Each visit's {structure.size[0]}, and each subject's change, is placed among {source}, by {terms} and "
        "scanner. No control is judged by norms that it helped to fit, so about 5 % of them should fall in each tail."
    )
    caption = (
        "Shares of the visits for volume, and else of the subjects. The plain z-score compares with this cohort's "
        "controls whatever their age, sex, scanner or follow-up. A map is flagged if any vertex is."
    )
    shares = tables["shares"].dropna(axis=1, how="all").round(1).rename(columns=HEADINGS)
    section.blocks += [Facts({"controls": f"{record['controls']:,}", **facts}), Paragraph(text), Table(shares, caption)]
    if len(tables.get("coverage", ())) > 1:
        bands = tables["coverage"].round(1).rename(columns=HEADINGS)
        section.blocks.append(Table(bands, "The same for the controls' visits, by age."))
    section.findings.append(finding)

    people = read_result(structure.folder.parent / "cohort" / "subjects.tsv").set_index("subject")
    deviations = load_deviations(folder) if (folder / DEVIATIONS_FILE).exists() else {}
    for subject in [str(name) for name in block["subjects"]] or [_example(tables)]:
        if subject not in set(tables["visits"]["subject"]):
            section.warnings.append(f"Subject {subject} has no usable visit of the {structure.name} to draw.")
            continue
        section.blocks.append(_person(structure, tables, subject, people.get("sex", pd.Series(dtype=object))))
        if own := {kind: z.loc[subject].to_numpy() for kind, z in deviations.items() if subject in z.index}:
            section.blocks.append(_surface(structure, tables, subject, own))
    section.blocks.append(Table(_by_subject(tables), "Each subject's centiles.", folded=True))
    section.methods.append(
        "Centiles came from a linear mixed model of the controls' values (their logarithms, unless some were "
        "negative), with a spline in age, sex, any covariates, random scanner effects and a random intercept and "
        "slope, and from a sinh-arcsinh distribution about its curve whose spread and skew were smooth in age. "
        "Controls were scored by ten-fold cross-validation."
        + " A surface was flagged if its largest |z| passed that of 95 % of the controls."
        * bool(deviations)
    )
    return section


def _headline(structure: Measure, shares: pd.DataFrame) -> tuple[dict[str, str], str]:
    """Facts and a finding, on the tail in which the others lie: ventricles grow where the rest shrinks."""
    rows = shares[(shares["measure"] == "volume") & (shares["scanner"] == "all")].set_index("group")
    column = rows[["below_5", "above_95"]].iloc[-1].idxmax() if "others" in rows.index else "below_5"
    tail = {"below_5": "below the 5th centile", "above_95": "above the 95th centile"}[column]
    facts = {f"{group}' visits {tail}": f"{share:.1f} %" for group, share in rows[column].items()}
    parts = " and ".join(f"{share:.0f} % of the {group}' visits" for group, share in rows[column].items())
    return facts, f"The {structure.name} is {tail} at {parts}."


def _example(tables: Mapping[str, pd.DataFrame]) -> str:
    """Of those seen most often, the subject whose change, or else whose volume, is most unusual."""
    if "change" not in tables:
        return tables["visits"]["subject"][tables["visits"]["z"].abs().idxmax()]
    change = tables["change"]
    return change["subject"][change["z"][change["visits"] >= change["visits"].quantile(0.75)].abs().idxmax()]


def _rate(change: pd.DataFrame) -> str:
    return "percent_a_year" if "percent_a_year" in change else "change_a_year"


def _centile(value: float) -> str:
    return "below 0.1" if value < 0.1 else "above 99.9" if value > 99.9 else f"{value:.1f}"


def _person(structure: Measure, tables: Mapping[str, pd.DataFrame], subject: str, sexes: pd.Series) -> Figure:
    visits = tables["visits"]
    visits = visits.assign(sex=[sex if sex in SEXES else "unknown" for sex in visits["subject"].map(sexes)])
    own = visits[visits["subject"] == subject]
    sex = own["sex"].iloc[0]
    changed = "change" in tables and subject in set(tables["change"]["subject"])
    figure = matplotlib.figure.Figure(figsize=(WIDTH, 3.6), layout="constrained")
    panels = figure.subplots(1, 1 + changed, squeeze=False, width_ratios=[3, 2][: 1 + changed])[0]
    _chart(panels[0], tables["curves"].query("sex == @sex"), visits[visits["control"] & (visits["sex"] == sex)], own)
    panels[0].set(xlabel="Age", ylabel=structure.size_label, title=f"Sex: {sex}" * (sex != "unknown"))
    caption = f"Subject {subject} on the controls' chart, with all values brought to their usual scanner. "
    caption += f"The last visit's centile is {_centile(own['centile'].iloc[-1])}."
    if changed:
        row = tables["change"].set_index("subject").loc[subject]
        rate = _rate(tables["change"])
        _changes(panels[1], tables["change"], row)
        caption += (
            f" The change is {number(row[rate], 2)}{' %' * (rate == 'percent_a_year')} a year against the controls' "
            f"{number(row['median'], 2)}, and its centile is {_centile(row['centile'])}."
        )
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return Figure(f"{structure.folder.name}_centiles_{subject}", figure, caption)


def _chart(axes: Axes, curves: pd.DataFrame, controls: pd.DataFrame, own: pd.DataFrame) -> None:
    lines = curves.pivot(index="age", columns="centile", values="volume")
    for low, high in (5, 95), (25, 75):
        axes.fill_between(lines.index, lines[low], lines[high], color=BLUE, alpha=0.1, lw=0)
    for centile, line in lines.items():
        axes.plot(line, color=BLUE, lw=1.4 if centile == 50 else 0.6)
        axes.annotate(f" {centile:g}", (line.index[-1], line.iloc[-1]), va="center", size=8, color=BLUE)
    axes.plot(controls["age"], controls["adjusted_volume"], ".", color=GREY, ms=3, alpha=0.6, label="Controls")
    axes.plot(own["age"], own["adjusted_volume"], "o-", color=ORANGE, ms=4.5, label="This subject")


def _changes(axes: Axes, change: pd.DataFrame, own: pd.Series) -> None:
    edges = np.linspace(min(change["z"].quantile(0.01), own["z"], -4), max(change["z"].quantile(0.99), own["z"], 4), 33)
    scores = change["z"].clip(edges[0], edges[-1])
    for rows, colour, label in (~change["control"], PALE, "Others"), (change["control"], GREY, "Controls"):
        if rows.any():
            style: Literal["step", "stepfilled"] = "step" if label == "Controls" else "stepfilled"
            axes.hist(scores[rows], list(edges), density=True, histtype=style, color=colour, lw=1.3, label=label)
    smooth = np.linspace(edges[0], edges[-1], 200)
    axes.plot(smooth, norm.pdf(smooth), color=BLUE, lw=1, label="Expected of controls")
    axes.axvline(own["z"], color=ORANGE, lw=1.8, label="This subject")
    axes.set(xlabel="Yearly change, as a z-score", ylabel="Density")


def _surface(
    structure: Measure, tables: Mapping[str, pd.DataFrame], subject: str, deviations: Mapping[str, np.ndarray]
) -> Figure:
    surface = load_surface(structure.folder / "surface")
    flagged = tables["vertices"][tables["vertices"]["subject"] == subject]
    maps = tables["maps"][tables["maps"]["subject"] == subject]
    drawn = {
        _MAPS[kind]: (z, np.isin(np.arange(len(z)), flagged["vertex"][flagged["map"] == kind]))
        for kind, z in deviations.items()
    }
    found = "; ".join(
        f"{_MAPS[row.map]}, most at the {words(row.parcel)}, p = {number(row.p, 2)}" for row in maps.itertuples()
    )
    caption = (
        f"Where the surface of subject {subject} departs from the controls' ({found}). Dots mark vertices beyond what "
        "95 % of controls show anywhere; colour without dots may be chance."
    )
    figure = maps_figure(surface, drawn, "Inward (−) or outward (+), z-score")
    return Figure(f"{structure.folder.name}_centile_map_{subject}", figure, caption)


def _by_subject(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = tables["visits"].groupby("subject").last()[["control", "age", "centile"]]
    table = table.rename(columns={"age": "last_age", "centile": "last_centile"})
    if "change" in tables:
        change = tables["change"].set_index("subject")
        table = table.assign(**{_rate(change): change[_rate(change)]}, centile_of_change=change["centile"])
    table = table.round(dict.fromkeys(table.columns, 1) | {"change_a_year": 4})
    if "maps" in tables:
        table = table.join(tables["maps"].pivot(index="subject", columns="map", values="p").add_prefix("p_map_of_"))
    return table.reset_index()
