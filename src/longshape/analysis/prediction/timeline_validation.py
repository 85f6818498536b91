"""A timeline's forecasts for held-out subjects, beside what a user would try instead.

Each fold learns everything anew, the coordinates of shape included. A held-out subject shows only its first years.
"""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from longshape.analysis.prediction.volume_baselines import MixedModel, last_visit
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.tables import write_table
from longshape.timeline.calibration import WINDOW
from longshape.timeline.data import TimelineData
from longshape.timeline.model import Placed, fit_timeline
from longshape.timeline.placement import HORIZONS

METHODS = ("timeline", "mixed_model", "last_value")
FEWEST_IN_GROUP = 20  # subjects for a mixed model of their own diagnosis
RISK_BINS = (0, 0.05, 0.15, 0.3, 0.5, 0.75, 1)


def validate_timeline(
    data: TimelineData,
    *,
    folds: int = 5,
    history: float | None = None,
    horizons: Sequence[float] = HORIZONS,
    seed: int = 0,
) -> dict[str, pd.DataFrame]:
    """The tables `forecasts` and `risks` of held-out subjects, and their scores: `errors`, `auc` and `calibration`.

    `history` is the years that a held-out subject shows; by default enough for half of them to have two visits, or a
    third of the median follow-up if that is more.
    """
    ages = data.visits.groupby("subject")["age"]
    entry = ages.first()
    if history is None:
        later = data.visits["age"] - ages.transform("first")
        second = later[later > WINDOW].groupby(data.visits["subject"]).min().median()
        history = max(second, (ages.last() - entry).median() / 3)
    fold = pd.Series(np.random.default_rng(seed).permutation(len(entry)) % folds, entry.index)
    groups = data.until(entry + WINDOW).records.query("diagnosis != ''").groupby("subject")["diagnosis"].first()
    forecasts, risks = [], []
    for number in range(min(folds, len(entry))):
        training, tested = data.of(entry.index[fold != number]), data.of(entry.index[fold == number])
        placed = fit_timeline(training, seed=seed).place(tested.until(entry + history + WINDOW))
        forecasts += [_forecasts(placed, training, tested, groups, measure) for measure in placed.layout.measures]
        if "dementia" in placed.layout.thresholds:
            risks.append(_risks(placed, tested, horizons))
    tables = {"forecasts": pd.concat(forecasts, ignore_index=True)}
    tables["errors"] = _errors(tables["forecasts"])
    if risks:
        tables["risks"] = pd.concat(risks, ignore_index=True)
        tables |= {"auc": _auc(tables["risks"], data.scores), "calibration": _calibration(tables["risks"])}
    return tables


def write_validation(tables: dict[str, pd.DataFrame], out: str | PathLike[str], folds: int) -> None:
    with atomic_folder(out) as scratch:
        for name, table in tables.items():
            write_table(scratch / f"{name}.tsv", table)
        write_json(scratch / "summary.json", {"folds": folds, "tables": list(tables)})


def _values(data: TimelineData, measure: str) -> pd.DataFrame:
    table = data.scans[measure].table if measure in data.scans else data.records.assign(volume=data.records[measure])
    return table[["subject", "age", "volume"]].dropna()


def _forecasts(
    placed: Placed, training: TimelineData, tested: TimelineData, groups: pd.Series, measure: str
) -> pd.DataFrame:
    """Every later measurement of the subjects who have an earlier one, with each method's forecast."""
    seen = dict(list(_values(placed.data, measure).groupby("subject")))
    rows = _values(tested, measure).rename(columns={"volume": "observed"})
    rows["horizon"] = rows["age"] - rows["subject"].map(placed.last_ages)
    rows = rows[(rows["horizon"] > 1e-6) & rows["subject"].isin(list(seen))].reset_index(drop=True)
    known = _values(training, measure)
    own = known["subject"].map(groups)
    large = [name for name, part in known.groupby(own) if part["subject"].nunique() >= FEWEST_IN_GROUP]
    group = rows["subject"].map(groups).astype(object).where(lambda names: names.isin(large), "")
    models = {name: MixedModel.fit(known[own == name] if name else known) for name in set(group)}
    cases = list(zip(rows["subject"], rows["age"], group, strict=True))
    found = placed.predict(measure, rows["subject"], rows["age"]).rename(columns={"value": "timeline"})
    return rows.join(found).assign(
        measure=measure,
        mixed_model=[models[name].predict(seen[subject], age)[0] for subject, age, name in cases],
        last_value=[last_visit(seen[subject]) for subject, _, _ in cases],
    )


def _errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute errors. Whole-numbered scores count as covered within half a point."""
    errors = forecasts[list(METHODS)].sub(forecasts["observed"], axis=0).abs()
    slack = 0.5 * (forecasts["observed"] % 1 == 0).groupby(forecasts["measure"]).transform("all")
    errors["coverage"] = forecasts["observed"].between(forecasts["low"] - slack, forecasts["high"] + slack)
    by_measure = forecasts.groupby("measure", sort=False)
    counts = by_measure.agg(
        subjects=("subject", "nunique"), forecasts=("age", "size"), mean_horizon=("horizon", "mean")
    )
    return counts.join(errors.groupby(forecasts["measure"]).mean()).reset_index()


def _risks(placed: Placed, tested: TimelineData, horizons: Sequence[float]) -> pd.DataFrame:
    """For those not yet diagnosed: the `risk`, and the `years` to the diagnosis (`event`) or to the last visit."""
    diagnoses = tested.records[tested.records["diagnosis"] != ""]
    first = diagnoses[diagnoses["diagnosis"] == "dementia"].groupby("subject")["age"].min()
    ends = first.combine_first(diagnoses.groupby("subject")["age"].max())
    people = pd.DataFrame({"age": placed.last_ages, "years": ends - placed.last_ages})
    people["event"] = people.index.isin(first.index)
    scores = placed.data.records.groupby("subject")[placed.data.scores].last()
    people = people.join(scores.add_prefix("last_"))[people["years"] > 1e-6]
    risks = placed.forecasts(horizons).query("measure == 'dementia'").rename(columns={"value": "risk"})
    return risks[["subject", "horizon", "risk"]].join(people, on="subject", how="inner")


def _auc(risks: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    """Those diagnosed by a horizon against those seen to be free at it. A score gets its better direction."""
    rows = []
    for horizon, own in risks.groupby("horizon"):
        cases = own["event"] & (own["years"] <= horizon + WINDOW)
        free = ~cases & (own["years"] >= horizon - WINDOW)
        for method in "risk", "age", *(f"last_{name}" for name in scores):
            ill, well = own[method][cases].dropna(), own[method][free].dropna()
            if min(len(ill), len(well)) >= 3:
                area = stats.mannwhitneyu(ill, well)[0] / len(ill) / len(well)
                area = area if method in ("risk", "age") else max(area, 1 - area)
                rows.append((horizon, "timeline" if method == "risk" else method, len(ill), len(well), area))
    return pd.DataFrame(rows, columns=["horizon", "method", "diagnosed", "free", "auc"])


def _calibration(risks: pd.DataFrame) -> pd.DataFrame:
    """In bins of risk, its mean beside the Kaplan-Meier share of the diagnosed, with Wilson's interval."""
    rows = []
    for (horizon, _), own in risks.groupby(["horizon", pd.cut(risks["risk"], RISK_BINS)], observed=True):
        cases = own["event"] & (own["years"] <= horizon + WINDOW)
        known = int((cases | (own["years"] >= horizon - WINDOW)).sum())
        if known >= 5:
            years = own["years"].where(cases | ~own["years"].between(horizon - WINDOW, horizon + WINDOW), np.inf)
            with np.errstate(all="ignore"):
                share = 1 - SurvfuncRight(years.clip(upper=horizon + 1), cases).surv_prob[-1] if cases.any() else 0.0
            limits = stats.binomtest(round(share * known), known).proportion_ci(method="wilson")
            rows.append((horizon, len(own), own["risk"].mean(), share, min(limits.low, share), max(limits.high, share)))
    return pd.DataFrame(rows, columns=["horizon", "subjects", "risk", "observed", "observed_low", "observed_high"])
