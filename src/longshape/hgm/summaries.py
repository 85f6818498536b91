"""The tables at the top of the output folder, gathered from the jobs' files."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.core.errors import ConvergenceError
from longshape.hgm.comparison import COLUMNS, INTERVAL, Residuals, compare_groups
from longshape.hgm.euclidean import compare_estimates, fit_group_line, individual_lines
from longshape.hgm.rates import age_spread, group_rate
from longshape.hgm.storage import load_arrays, read_facts
from longshape.hgm.study import POOLED, Layout, Study
from longshape.io.tables import read_result, write_table

logger = logging.getLogger(__name__)

TROUBLE = ["subject", "stage", "problem", "action"]


def validation_curve(trials: Sequence[Path]) -> pd.DataFrame:
    """Total held-out `error` by `slope_sd`, and its `excess` over the best with a paired standard error."""
    table = pd.concat([read_result(path) for path in trials])
    errors = table.pivot(index="subject", columns="slope_sd", values="error").astype(float)
    totals = errors.sum(skipna=False)
    if totals.isna().all():
        raise ConvergenceError(f"no candidate for `slope_sd` could be fitted: {table['problem'].dropna().iloc[0]}")
    excess = errors.sub(errors[totals.idxmin()], axis=0)
    curve = {
        "error": totals,
        "excess": totals - totals.min(),
        "excess_se": excess.std(skipna=False) * len(errors) ** 0.5,
        "chosen": totals.index == totals.idxmin(),
        "problem": table.groupby("slope_sd")["problem"].first(),
    }
    return pd.DataFrame(curve).reset_index()


def chosen_slope_sd(curve: Path) -> float:
    table = read_result(curve)
    return float(table["slope_sd"][table["chosen"]].iloc[0])


def rates_by_group(study: Study, individuals: pd.DataFrame, column: str = "change") -> pd.DataFrame:
    """A row for each model: `group`, then the `Rate` of its subjects' `column`, weighted by their `age_spread`."""
    parts = (individuals[individuals["subject"].isin(subjects)] for subjects in study.models.values())
    table = pd.DataFrame([group_rate(own[column], own["age_spread"]) for own in parts])
    table.insert(0, "group", [*study.groups, POOLED])
    return table


def disagreements(table: pd.DataFrame) -> list[str]:
    """A warning for each structure of `structures.tsv` whose map disagrees with its volume in some model."""
    return [
        f"In the {row.structure.replace('_', ' ')} ({row.group}) the map of images shows {row.log_jacobian:+.2g} % a "
        f"year, and the segmentations {row.volume:+.2g} %. Fluid thinner than two voxels or a weak edge does this. Do "
        "not read change there from the map; the models of meshes and volumes do not depend on it."
        for row in table[table["disagree"]].drop_duplicates("structure", keep="last").itertuples()
    ]


def _age_spreads(study: Study) -> list[float]:
    return [age_spread(ages) for _, ages in study.visits.groupby("subject", sort=False)["age"]]


def summarize(study: Study, layout: Layout, permutations: int, seed: int) -> None:
    """Write `individuals.tsv`, `groups.tsv`, `rates.tsv`, `comparison.tsv` and `problems.tsv` for images or meshes."""
    individuals = pd.DataFrame([read_facts(layout.regression(subject)) for subject in study.subjects])
    individuals = individuals.reindex(columns=list(dict.fromkeys(["subject", "age", "rate", *individuals.columns])))
    individuals = individuals.drop(columns="fingerprint", errors="ignore")
    individuals.insert(1, "group", study.labels.to_numpy())
    individuals["age_spread"] = _age_spreads(study)
    pooled = read_result(layout.model(POOLED) / "residuals.tsv").set_index("subject")
    has_changes = "change" in pooled  # models stored by earlier versions have none
    pooled = pooled.reindex(index=study.subjects, columns=["change", "intercept_residual"]).reset_index()
    individuals["change"] = pooled["change"]
    rows, geodesics, troubles = [], [], [individuals.assign(stage="regression").reindex(columns=TROUBLE)]
    for label, (name, subjects) in zip([*study.groups, POOLED], study.models.items(), strict=True):
        summary = json.loads((layout.model(name) / "summary.json").read_text(encoding="utf-8"))
        residuals = read_result(layout.model(name) / "residuals.tsv")
        geodesics.append(summary.get("geodesic_change"))
        troubles.append(residuals.assign(stage=f"model of {label}").reindex(columns=TROUBLE))
        rows.append(
            {"group": label, "model": name}
            | {key: summary[key] for key in ("subjects", "single_visit_subjects", "momentum_norm", "converged")}
            | {"mean_rate": individuals["rate"][individuals["subject"].isin(subjects)].mean()}
            | residuals[["intercept_residual", "slope_residual"]].mean().to_dict()
        )
    comparison = pd.DataFrame(columns=[*COLUMNS, "q", *INTERVAL])
    if len(study.groups) > 1:  # `summary` is now the pooled model's
        products = load_arrays(layout.model(POOLED) / "products.npz", "residual products")[1]["products"]
        times = individuals["age"].to_numpy() - summary["reference_age"]
        deviations = summary["intercept_sd"], summary["slope_sd"] / summary["time_span"]
        around = Residuals(products, times, individuals["rate"].notna().to_numpy(), *deviations)
        compared = individuals.assign(matched=pooled["intercept_residual"].notna())
        comparison = compare_groups(compared, study.groups, around, permutations, np.random.default_rng(seed))
    rates = rates_by_group(study, individuals).assign(geodesic=geodesics)
    if "measured_change" in individuals:
        rates["measured"] = rates_by_group(study, individuals, "measured_change")["change"]
    problems = pd.DataFrame([row for table in troubles for row in table.dropna().to_numpy()], columns=TROUBLE)
    for problem in problems.itertuples(index=False):
        logger.warning("warning: subject %s, %s: %s; %s.", *problem)
    if has_changes:
        write_table(layout.folder / "rates.tsv", rates)
    write_table(layout.folder / "problems.tsv", problems)
    write_table(layout.folder / "individuals.tsv", individuals)
    write_table(layout.folder / "groups.tsv", pd.DataFrame(rows))
    write_table(layout.folder / "comparison.tsv", comparison)


def summarize_values(
    study: Study, column: str, reference_age: float | None, folder: Path, permutations: int, seed: int
) -> None:
    """The whole Euclidean analysis of a column: `individuals.tsv`, `rates.tsv`, `lines.tsv` and `comparison.tsv`."""
    lines = individual_lines(study.visits, column)
    lines.insert(1, "group", study.labels.to_numpy())
    lines["age_spread"] = _age_spreads(study)
    age = float(lines["age"].mean()) if reference_age is None else reference_age
    estimates = [
        compare_estimates(study.visits[study.visits["subject"].isin(subjects)], column, age).assign(group=label)
        for label, subjects in zip([*study.groups, POOLED], study.models.values(), strict=True)
    ]
    pooled, times = fit_group_line(lines, age), lines["age"].to_numpy() - age
    gaps = [lines["intercept"] - pooled.intercept - pooled.slope * times, (lines["slope"] - pooled.slope).fillna(0)]
    products = np.outer(np.concatenate(gaps), np.concatenate(gaps))
    around = Residuals(products, times, lines["slope"].notna().to_numpy(), pooled.intercept_sd, pooled.slope_sd)
    compared = lines.assign(rate=lines["slope"], change=lines["slope"])
    table = pd.concat(estimates).assign(reference_age=age)
    rates = rates_by_group(study, compared)
    for name, method in (("geodesic", "hierarchical"), ("mixed_model", "mixed_model")):
        rates[name] = table["slope"][table["method"] == method].to_numpy()
    if (study.visits[column] > 0).all():
        logs = individual_lines(study.visits.assign(**{column: 100 * np.log(study.visits[column])}), column)
        rates["percent"] = rates_by_group(study, lines.assign(change=logs["slope"]))["change"]
    comparison = compare_groups(compared, study.groups, around, permutations, np.random.default_rng(seed))
    write_table(folder / "rates.tsv", rates)
    write_table(folder / "individuals.tsv", lines)
    write_table(folder / "lines.tsv", table[["group", *table.columns.drop("group")]])
    write_table(folder / "comparison.tsv", comparison)
