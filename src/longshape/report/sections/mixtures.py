"""Subgroups: the choice among mixtures, each cluster's course, memberships, and agreement with known groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.clusters.confounds import confound_warnings
from longshape.analysis.clusters.selection import SCORES, best_restarts, fit_folder, worse_than_contained
from longshape.analysis.groups import MOST_GROUPS
from longshape.core.shapes import Array, enclosed_volume
from longshape.core.switches import switched_on
from longshape.estimation.scalar.model import MODEL_FILE, load_scalar_model
from longshape.io.tables import read_result
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model
from longshape.models.timewarp import elapsed
from longshape.report.blocks import Block, Facts, Figure, Paragraph, Section, Table
from longshape.report.sections import _mixture_figures as figures
from longshape.report.sections._leads import other_quantity
from longshape.report.sections._structures import Structure, has_cohort, read_json
from longshape.report.style import counted, listed, number, words
from longshape.report.trajectories import covered_ages

ORDER = 50
AGES_SHOWN, CURVE_POINTS = 5, 81
SURE = 0.9  # a membership probability
CLOSE = 6.0  # a difference of BIC that is not strong evidence
DEBAVELAERE_2020 = (
    "Debavelaere V, Durrleman S, Allassonnière S (2020). Learning the clustering of longitudinal shape data sets into "
    "a mixture of independent or branching trajectories. International Journal of Computer Vision."
)


@dataclass(frozen=True, eq=False)
class _Shown:
    """The fit that a section draws, in the folder `mixtures` of a structure or score."""

    mixtures: Path
    folder: Path
    summary: dict[str, Any]
    individuals: pd.DataFrame
    fitted: pd.DataFrame

    @property
    def scalar(self) -> bool:
        return (self.folder / MODEL_FILE).exists()

    @property
    def stem(self) -> str:
        return f"{'score_' * self.scalar}{self.mixtures.parent.name}_mixture"

    @property
    def ruptures(self) -> list[list[float]]:
        steady = self.summary["settings"]["steady"]
        return [[] if own["cluster"] in steady else own["rupture_ages"] for own in self.summary["clusters"]]


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    if not (block := switched_on(config, "mixtures")):
        return []
    names = block.get("structures", config["structures"]) if has_cohort(config) else []
    compared = dict.fromkeys(names, block.get("compare", "group"))
    compared |= {f"{SCORES}/{name}": score.get("compare", "") for name, score in block["scores"].items()}
    folders = {Path(results, name, "mixtures"): column for name, column in compared.items()}
    found = [_section(folder, column) for folder, column in folders.items() if (folder / "bic.tsv").exists()]
    for section in found:
        section.blocks[:0] = other_quantity(results, config, "subgroups")
    return found


def _described(row: Any) -> str:
    kind = {own: f"{row.clusters} clusters of different {own}" for own in ("pace", "direction")}
    kind["single"] = "one cluster"
    return f"{kind.get(row.scenario, f'{row.clusters} {row.scenario} clusters')} with {counted(row.pieces, 'piece')}"


def _section(mixtures: Path, column: str) -> Section:
    name, table = words(mixtures.parent.name), read_result(mixtures / "bic.tsv")
    best, *others = best_restarts(table).itertuples()
    row = next((own for own in (best, *others) if own.clusters > 1 and not own.emptied), best)
    folder = fit_folder(mixtures / "fits", row)
    individuals, fitted = (read_result(folder / file) for file in ("individuals.tsv", "fitted.tsv"))
    individuals["cluster"] = individuals.get("cluster", 1)
    fitted = fitted.merge(individuals[["subject", "cluster"]])
    shown = _Shown(mixtures, folder, read_json(folder / "summary.json"), individuals, fitted)

    verdict = f"The only mixture fitted to the {name} has {_described(best)} ({best.sizes} subjects)."
    if others:
        gap = others[0].bic_above_best
        verdict = f"For the {name}, BIC chooses {_described(best)} ({best.sizes} subjects)"
        verdict += f", {number(gap)} below {_described(others[0])}." if gap >= 0 else "."
    if (gain := getattr(best, "change_bic_gain", np.nan)) > 0 and table["too_few"].any():
        verdict = (
            f"The change of the {name} falls into more than one direction: the BIC of the subjects' slopes is "
            f"{number(gain, 2)} lower for {best.clusters} clusters than for fewer. Among such mixtures, BIC chooses "
            f"{_described(best)} ({best.sizes} subjects)."
        )
    aside = f" No subgroups are supported; what follows shows the best attempt, {_described(row)}." * (row is not best)
    facts = {"clusters chosen": str(best.clusters), "pieces": str(best.pieces), "fits compared": str(len(table))}
    section = Section(f"Subgroups: {name}", [Facts(facts), Paragraph(verdict + aside)], findings=[verdict], folded=True)
    caption = (
        "Every fit. A lower BIC is better; restarts differ in their seed. A fit is passed over if a cluster "
        "emptied, or if the slopes show more directions than it has clusters, by a positive change BIC gain."
    )
    rows = table.dropna(axis=1, how="all").drop(columns=["mixture", "log_likelihood", "bic"])
    section.blocks.append(Table(rows, caption, folded=len(table) > 12))
    section.blocks += _score_blocks(shown) if shown.scalar else _shape_blocks(shown)
    if row.clusters > 1:
        groups = read_result(mixtures / "groups.tsv").set_index("subject")["group"].astype(str)
        section.blocks += _membership_blocks(shown, groups)
        _add_agreement(section, shown, groups.rename(column), supported=row is best)
    if row.pieces > 1 and not shown.scalar:
        section.blocks += _diagnosis_blocks(shown)
    section.warnings += [f"Mixtures of the {name}: {text}" for text in _doubts(table, best, others, shown)]
    section.methods.append(
        f"Mixtures of piecewise {'logistic' if shown.scalar else 'geodesic'} courses (Debavelaere et al., 2020) of the "
        f"{name} were fitted by MCMC-SAEM: {counted(1 + len(others), 'model')}, each from "
        f"{counted(table['seed'].nunique(), 'seed')}. They were compared by BIC, with individual effects and labels "
        "integrated out."
        + " There were at least as many clusters as BIC chose for the directions of the slopes."
        * (not shown.scalar)
    )
    section.references.append(DEBAVELAERE_2020)
    return section


def _doubts(table: pd.DataFrame, best: Any, others: list[Any], shown: _Shown) -> list[str]:
    doubts = [*shown.summary["warnings"], *worse_than_contained(table)]
    if (confounds := shown.mixtures / "confounds.tsv").exists():
        doubts += confound_warnings(read_result(confounds), best.mixture)
    if emptied := [f"`{row.mixture}` (seed {row.seed})" for row in table[table["emptied"] > 0].itertuples()]:
        doubts.append(f"A cluster emptied in {listed(emptied)}.")
    if unsettled := (~table["converged"]).sum():
        doubts.append(f"Of {counted(len(table), 'fit')}, {unsettled} had not converged; their BIC may be too high.")
    spread = np.ptp(table["bic"][table["mixture"] == best.mixture].to_numpy())
    if others and 0 <= others[0].bic_above_best < max(CLOSE, spread):
        reason = "less than restarts of the best do" if spread > CLOSE else "too little to choose"
        doubts.append(f"The two best mixtures differ by {number(others[0].bic_above_best)} in BIC, {reason}.")
    return doubts


def _shape_blocks(shown: _Shown) -> list[Block]:
    model, fitted = load_model(shown.folder), shown.fitted
    structure = Structure(shown.mixtures.parent, model, shown.summary, shown.individuals, fitted)
    ages = []
    for index in range(len(model.clusters)):
        own, typical = fitted[fitted["cluster"] == index + 1], model.typical(index)
        # Aligned ages count stages, which a cluster with a pace of its own passes faster or slower.
        stages = covered_ages(own if len(own) else fitted, CURVE_POINTS) - typical[model.layout.onset]
        ages.append(_ages_at(model, index, stages))
    picture = figures.progression(
        model, [own[:: CURVE_POINTS // (AGES_SHOWN - 1)] for own in ages], structure.movement(" a year")
    )
    caption = "Each cluster's typical subject, over the ages that its visits cover. Grey marks the row's first shape."
    blocks: list[Block] = [Figure(f"{shown.stem}_progression", picture, caption)]
    if structure.solid:
        curves = [
            (own, enclosed_volume(model.points(model.typical(index), own, index), model.cells))
            for index, own in enumerate(ages)
        ]
        seen = fitted.assign(value=fitted["volume"], time=np.nan)
        for index, own in enumerate(model.clusters):
            rows = seen["cluster"] == index + 1
            seen.loc[rows, "time"] = _ages_at(
                model, index, seen["aligned_age"][rows].to_numpy() - own.mean[model.layout.onset]
            )
        picture = figures.courses(curves, shown.ruptures, seen, ["Age on the cluster's course", structure.size_label])
        caption = f"Each cluster's {structure.size[0]}, over its subjects' own. Diamonds mark ruptures."
        blocks.append(Figure(f"{shown.stem}_volumes", picture, caption))
    return blocks


def _ages_at(model: Model, cluster: int, stages: Array) -> Array:
    """The ages at which a cluster's typical subject reaches `stages`."""
    typical = model.typical(cluster)
    return typical[model.layout.onset] + elapsed(stages, typical[model.layout.paces], model.clusters[cluster].breaks)


def _score_blocks(shown: _Shown) -> list[Block]:
    model, seen = load_scalar_model(shown.folder), shown.fitted.rename(columns={"age": "time"})
    first, last = seen["time"].quantile([0.005, 0.995])
    times = np.linspace(first, last, 4 * CURVE_POINTS)
    curves = [(times, model.curve(index, times)) for index in range(len(model.clusters))]
    picture = figures.courses(curves, shown.ruptures, seen, [model.columns.time, model.columns.value])
    caption = f"Each cluster's typical course, over up to {figures.MOST_LINES} of its subjects. Diamonds mark ruptures."
    return [Figure(f"{shown.stem}_courses", picture, caption)]


def _membership_blocks(shown: _Shown, groups: pd.Series) -> list[Block]:
    table = shown.individuals.filter(regex=r"^(subject|cluster|probability_\d+|rupture_age|acceleration)$")
    unsure = int((table.filter(like="probability").max(axis=1) < SURE).sum())
    caption = (
        f"Membership probabilities, a bar a subject. For {unsure:,} of {len(table):,} no cluster reaches {SURE:g}, "
        "as happens to those seen only where the courses coincide."
    )
    picture = figures.memberships(table, groups if groups.nunique() <= MOST_GROUPS else groups[:0])
    rows = table.dropna(axis=1, how="all").round(3)
    return [Figure(f"{shown.stem}_memberships", picture, caption), Table(rows, "Each subject's cluster.", folded=True)]


def _add_agreement(section: Section, shown: _Shown, groups: pd.Series, supported: bool) -> None:
    table = read_result(shown.mixtures / "agreement.tsv")
    scores, clusters = table.set_index("method"), shown.individuals.set_index("subject")["cluster"]
    if table.empty or not scores["subjects"].any():
        return
    own, baseline = scores.loc[shown.folder.parent.name], f"kmeans_{len(shown.summary['clusters'])}"
    text = (
        f"The clusters agree with `{groups.name}` for {100 * own['agreement']:.0f} % of {own['subjects']:,.0f} subjects"
    )
    if baseline in scores.index:
        text += f", and k-means on regression momenta for {100 * scores['agreement'][baseline]:.0f} %"
    text += f"; one cluster for all would score {100 * own['largest_group']:.0f} %."
    if fixed := len(shown.summary["settings"]["labels"]):
        text += f" The labels of {counted(fixed, 'subject')} were fixed, so this is no independent test."
    counts = pd.crosstab(groups.reindex(clusters.index), clusters).add_prefix("cluster ").reset_index()
    caption = (
        "`agreement` is the share of subjects in the right cluster, once clusters and groups are paired one to one. "
        "The adjusted Rand index is 0 by chance and 1 at best."
    )
    section.blocks += [Paragraph(text), Table(counts, "Subjects by group and cluster."), Table(table, caption)]
    section.findings += [text] * supported


def _diagnosis_blocks(shown: _Shown) -> list[Block]:
    subjects = read_result(shown.mixtures.parents[1] / "cohort" / "subjects.tsv")
    if "age_at_diagnosis" not in subjects:
        return []
    table = shown.individuals.merge(subjects[["subject", "age_at_diagnosis"]]).dropna(subset="age_at_diagnosis")
    table = table[~table["cluster"].isin(shown.summary["settings"]["steady"])]
    if min(table["age_at_diagnosis"].nunique(), table["rupture_age"].nunique()) < 3:
        return []
    ages = table["subject"].map(shown.fitted.groupby("subject")["age"].mean())
    caption = (
        f"Rupture age against age at diagnosis, for the {counted(len(table), 'diagnosed subject')} whose cluster has a "
        f"rupture: r = {number(table['rupture_age'].corr(table['age_at_diagnosis']), 2)}. Diagnoses fall within the "
        f"follow-up, so the mean age at the visits alone gives r = {number(ages.corr(table['age_at_diagnosis']), 2)}."
    )
    return [Figure(f"{shown.stem}_ruptures", figures.ruptures_and_diagnoses(table), caption)]
