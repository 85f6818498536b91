"""A timeline's forecasts for held-out subjects, beside what a user would try instead, given the same information.

Each fold learns everything anew, the coordinates of shape included. A held-out subject shows only its first years.
"""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from longshape.io.atomic import atomic_folder, write_json
from longshape.io.tables import write_table
from longshape.stats.folds import deal
from longshape.stats.forecasts import Baselines, forecast_errors
from longshape.stats.series import SAME_DAY, follow_up
from longshape.timeline.calibration import WINDOW
from longshape.timeline.data import TimelineData
from longshape.timeline.model import Placed, fit_timeline
from longshape.timeline.placement import HORIZONS

METHODS = ("timeline", "mixed_model", "last_value")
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
        history = max(second, follow_up(data.visits).median() / 3)
    fold = deal(entry.index, folds, seed, follow_up(data.visits) > SAME_DAY)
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
    """`subject`, `age`, `value`, and a structure's scanners."""
    if measure in data.scans:
        return data.scans[measure].table.rename(columns={"volume": "value"})
    return data.records[["subject", "age"]].assign(value=data.records[measure]).dropna()


def _forecasts(
    placed: Placed, training: TimelineData, tested: TimelineData, groups: pd.Series, measure: str
) -> pd.DataFrame:
    """Every later measurement of the subjects who have an earlier one, with each method's forecast.

    The mixed model has the timeline's cofactors and scanners, and the diagnosis at entry.
    """
    seen = _values(placed.data, measure)
    rows = _values(tested, measure)[["subject", "age", "value"]].rename(columns={"value": "observed"})
    rows["horizon"] = rows["age"] - rows["subject"].map(placed.last_ages)
    rows = rows[(rows["horizon"] > 1e-6) & rows["subject"].isin(seen["subject"])].reset_index(drop=True)
    known = pd.concat([training.cofactors, groups.rename("diagnosis at entry")], axis=1)
    simple = Baselines.fit(_values(training, measure), training.scanners, known)
    others = simple.predict(seen, rows["subject"], rows["age"].to_numpy())[list(METHODS[1:])]
    found = placed.predict(measure, rows["subject"], rows["age"]).rename(columns={"value": "timeline"})
    return rows.join(found).assign(measure=measure).join(others)


def _errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean absolute error, and the coverage of the timeline's intervals."""
    rows = []
    for measure, own in forecasts.groupby("measure", sort=False):
        scores = {name: forecast_errors(own["observed"], own[name], own["low"], own["high"]) for name in METHODS}
        row = {"measure": measure, "subjects": own["subject"].nunique(), "forecasts": len(own)}
        row |= {
            "mean_horizon": own["horizon"].mean(),
            **{name: scores[name]["mean_absolute_error"] for name in METHODS},
        }
        rows.append(row | {"coverage": scores["timeline"]["coverage"]})
    return pd.DataFrame(rows, columns=["measure", "subjects", "forecasts", "mean_horizon", *METHODS, "coverage"])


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
