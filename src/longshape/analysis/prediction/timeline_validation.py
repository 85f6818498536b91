"""A timeline's forecasts for held-out subjects, beside what a user would try instead, given the same information.

Each fold learns everything anew, the coordinates of shape included. A held-out subject shows only its first years.
"""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from longshape.analysis.prediction import risk_scores
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.tables import write_table
from longshape.stats.folds import deal
from longshape.stats.forecasts import forecast_errors
from longshape.stats.series import SAME_DAY, follow_up
from longshape.timeline.adequacy import withheld_errors
from longshape.timeline.data import TimelineData
from longshape.timeline.endings import no_endings
from longshape.timeline.model import Placed, fit_timeline
from longshape.timeline.placement import HORIZONS
from longshape.timeline.requirements import BRIEF

METHODS = ("timeline", "mixed_model", "last_value")
RISK_BINS = (0, 0.05, 0.15, 0.3, 0.5, 0.75, 1)
FEWEST_IN_BIN = 5  # subjects whose fate is known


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
    visits, spans = data.visits, follow_up(data.visits)
    ages = visits.groupby("subject")["age"]
    entry, gaps = ages.first(), ages.diff()
    window = gaps[gaps > BRIEF * spans[spans > SAME_DAY].median()].median() / 4  # visits this near an age are at it
    if history is None:
        later = visits["age"] - ages.transform("first")
        history = max(later[later > window].groupby(visits["subject"]).min().median(), spans.median() / 3)
    fold = deal(entry.index, folds, seed, spans > SAME_DAY)
    groups = data.until(entry + window).records.query("diagnosis != ''").groupby("subject")["diagnosis"].first()
    known = pd.concat([data.cofactors, groups.rename("diagnosis at entry")], axis=1)
    seen = replace(data.until(entry + history + window), endings=no_endings())
    forecasts, risks = [], []
    for number in range(min(folds, len(entry))):
        training, tested = data.of(entry.index[fold != number]), entry.index[fold == number]
        placed = Placed(fit_timeline(training, seed=seed), seen.of(tested))
        forecasts.append(withheld_errors(placed, data.of(tested), training, known))
        risks += _risks(placed, data, seen, horizons, window)
    tables = {"forecasts": pd.concat(forecasts, ignore_index=True)}
    tables["errors"] = _errors(tables["forecasts"])
    if risks:
        tables["risks"] = pd.concat(risks, ignore_index=True)
        tables |= score_risks(tables["risks"])
    return tables


def write_validation(tables: dict[str, pd.DataFrame], out: str | PathLike[str], folds: int) -> None:
    with atomic_folder(out) as scratch:
        for name, table in tables.items():
            write_table(scratch / f"{name}.tsv", table)
        write_json(scratch / "summary.json", {"folds": folds, "tables": list(tables)})


def score_risks(risks: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each `measure` and `horizon`: each method's `auc`, and the `calibration` of the timeline's and Cox's risks.

    A last value gets its better direction. A diagnosis or examination within the `window` of a horizon is at it.
    """
    areas, bins = [], []
    for (measure, horizon), rows in risks.groupby(["measure", "horizon"], sort=False):
        own = rows.assign(years=rows["years"].mask((rows["years"] - horizon).abs() <= rows["window"], horizon))
        cases, weights = risk_scores.standing(own, horizon)
        for method in "risk", "cox", "age", *own.filter(regex="^last_"):
            values = own[method].to_numpy(float)
            if np.isfinite(area := risk_scores.auc(values, cases, weights)):
                known = np.isfinite(values) & (weights > 0)
                area = max(area, 1 - area) if method.startswith("last_") else area
                score = risk_scores.brier(values, cases, weights) if method in ("risk", "cox") else np.nan
                name = "timeline" if method == "risk" else method
                areas.append((horizon, name, (known & cases).sum(), (known & ~cases).sum(), area, score, measure))
        for _, part in own.groupby(pd.cut(own["risk"], RISK_BINS, include_lowest=True), observed=True):
            if (risk_scores.standing(part, horizon)[1] > 0).sum() >= FEWEST_IN_BIN:
                observed = risk_scores.observed_incidence(part, horizon)
                bins.append((horizon, len(part), part["risk"].mean(), *observed, part["cox"].mean(), measure))
    calibration = ["horizon", "subjects", "risk", "observed", "observed_low", "observed_high", "cox", "measure"]
    return {
        "auc": pd.DataFrame(areas, columns=["horizon", "method", "diagnosed", "free", "auc", "brier", "measure"]),
        "calibration": pd.DataFrame(bins, columns=calibration),
    }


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


def _risks(
    placed: Placed, data: TimelineData, seen: TimelineData, horizons: Sequence[float], window: float
) -> list[pd.DataFrame]:
    """For each kind of event and dementia, of those still at risk: the timeline's `risk`, Cox's, and their outcome.

    The Cox models learn from the other subjects' age, last values, last diagnosis and cofactors at the same visit.
    """
    measures = [*placed.layout.events, *["dementia"] * ("dementia" in placed.layout.thresholds)]
    if not measures:
        return []
    people = seen.visits.groupby("subject").last()
    for name in seen.measures:
        people[f"last_{name}"] = seen.values(name).groupby("subject")["value"].last()
    diagnoses = seen.records.query("diagnosis != ''").groupby("subject")["diagnosis"].last()
    features = people.join(diagnoses).join(seen.cofactors.add_prefix("cofactor_"))
    forecasts, parts = placed.risks(horizons).rename(columns={"value": "risk"}), []
    for measure in measures:
        timed = measure in placed.layout.events
        outcomes = _outcomes(data, measure, timed).reindex(people.index)
        outcomes = outcomes.assign(years=outcomes["years"] - people["age"]).query("years > 1e-6")
        outcomes = outcomes.astype({"event": bool, "competing": bool})
        held = outcomes.index.isin(placed.subjects)
        others, names, times = outcomes[~held], outcomes.index[held], np.unique(horizons)
        cox = risk_scores.cox_risks(
            others, features.loc[others.index], features.loc[names], times + window * (not timed)
        )
        own = forecasts[(forecasts["measure"] == measure) & forecasts["subject"].isin(names)]
        own = own[["subject", "horizon", "risk", "measure"]].assign(cox=cox.ravel(), window=window * (not timed))
        parts.append(own.join(people.join(outcomes), on="subject"))
    return parts


def _outcomes(data: TimelineData, measure: str, timed: bool) -> pd.DataFrame:
    """By subject, with the age in place of `years`. Unless `timed` by its own column, the event is a diagnosis."""
    last = data.visits.groupby("subject")["age"].last()
    endings = data.endings.reindex(last.index)
    ended = endings["event"].fillna("") != ""
    if timed:
        ends, happened = endings["age"].where(ended, np.fmax(endings["age"], last)), endings["event"] == measure
    else:
        diagnoses = data.records[data.records["diagnosis"] != ""]
        first = diagnoses[diagnoses["diagnosis"] == measure].groupby("subject")["age"].min().reindex(last.index)
        happened = first.notna() & ~(ended & (endings["age"] < first))
        ends = first.where(happened, endings["age"].where(ended, diagnoses.groupby("subject")["age"].max()))
    return pd.DataFrame({"years": ends, "event": happened, "competing": ended & ~happened})
