"""The page of `longshape meta`."""

from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.analysis.meta.studies import Pooled
from longshape.io.atomic import write_text
from longshape.report.blocks import Figure, Paragraph, Section, Table
from longshape.report.page import PAGE, render
from longshape.report.saving import FIGURES
from longshape.report.sections._places import add_maps
from longshape.report.style import BLUE, GREY, INK, LEVEL, STYLE, WIDTH, number, words

FORESTS, FORESTS_IN_A_ROW = 9, 3
VIECHTBAUER = (
    "Viechtbauer W (2005). Bias and efficiency of meta-analytic variance estimators in the random-effects model. "
    "Journal of Educational and Behavioral Statistics 30, 261–293."
)
_SHOWN = ["outcome", "term", "estimate", "low", "high", "unit", "p", "q", "studies", "i2", "p_heterogeneity"]


def write_meta_report(folder: Path, pooled: Pooled) -> None:
    """Write `report.html` and `figures/` in the `folder` in which `pooled` was saved."""
    config = {
        "structures": [],
        "report": {"title": f"{len(pooled.folders)} studies, pooled"},
        "studies": pooled.folders,
    }
    (folder / FIGURES).mkdir()
    with matplotlib.rc_context(STYLE):
        sections = [_effects(pooled), *(_maps(folder / name, pooled) for name in pooled.maps)]
        write_text(folder / PAGE, render(sections, config, folder / FIGURES))


def _effects(pooled: Pooled) -> Section:
    studies = pd.DataFrame({"study": range(1, len(pooled.folders) + 1), "folder": pooled.folders})
    section = Section("Pooled effects", [Table(studies, "The studies.")], list(pooled.notes), references=[VIECHTBAUER])
    section.methods.append(
        f"The estimates of {len(studies)} studies, with their robust standard errors, were pooled by random effects, "
        "with the variance between studies estimated by REML (Viechtbauer, 2005)."
    )
    clearest = pooled.effects.query("term != 'Intercept'").sort_values("p", kind="stable").head(FORESTS)
    for row in clearest[clearest["q"] < LEVEL].head(4).itertuples():
        section.headlines.append(
            f"`{row.term}` on {words(row.outcome)}: {number(row.estimate)} {row.unit} ({number(row.low)} to "
            f"{number(row.high)}; q = {number(row.q, 2)}), over {row.studies} of the studies."
        )
    if len(clearest):
        caption = "The clearest effects, in each study and pooled, with 95 % intervals."
        section.blocks.append(Figure("forests", _forests(pooled, clearest), caption))
    caption = "Every pooled effect. `i2` is the share, in %, of the variation that lies between the studies."
    section.blocks.append(Table(pooled.effects[_SHOWN], caption))
    return section


def _forests(pooled: Pooled, effects: pd.DataFrame) -> matplotlib.figure.Figure:
    count, rows = len(pooled.folders), -(-len(effects) // FORESTS_IN_A_ROW)
    figure = matplotlib.figure.Figure(figsize=(WIDTH, rows * (1.2 + 0.18 * count)), layout="constrained")
    studies = pooled.studies.groupby(["outcome", "term"])
    for index, row in enumerate(effects.itertuples(), 1):
        axes, own = figure.add_subplot(rows, FORESTS_IN_A_ROW, index), studies.get_group((row.outcome, row.term))
        places = pd.Index(pooled.folders).get_indexer(own["study"])
        axes.errorbar(own["estimate"], places, xerr=1.96 * own["se"], fmt="s", color=GREY, ms=3, lw=1)
        axes.fill([row.low, row.estimate, row.high, row.estimate], count + np.array([0, 0.3, 0, -0.3]), color=BLUE)
        axes.axvline(0, color=INK, lw=0.6)
        axes.set_yticks(range(count + 1), [*(f"study {one + 1}" for one in range(count)), "pooled"])
        axes.set(title=f"{words(row.outcome)}\n{row.term}", xlabel=row.unit, ylim=(count + 0.6, -0.6))
    return figure


def _maps(folder: Path, pooled: Pooled) -> Section:
    section, vertices = Section(f"Pooled maps, {words(folder.name)}", []), pooled.maps[folder.name].vertices
    add_maps(section, folder, f"pooled_{folder.name}", len(pooled.maps))
    by_term = vertices.assign(differ=100 * (vertices["p_heterogeneity"] < LEVEL)).groupby("term", sort=False)
    table = by_term.agg(mean_i2=("i2", "mean"), vertices_that_differ=("differ", "mean")).reset_index()
    caption = "Heterogeneity, in %: the mean I², and the vertices at which the studies differ (5 % would by chance)."
    text = "The correction is Holm's. That is stricter than a study's own TFCE, which needs its subjects."
    section.blocks += [Table(table, caption), Paragraph(text)]
    section.methods.append("Maps were pooled at each vertex, with the family-wise error held by Holm's method.")
    return section
