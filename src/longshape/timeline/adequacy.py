"""Whether a timeline fits: residuals by stage, how much of each measure's change is its course, and forecast errors."""

import numpy as np
import pandas as pd

from longshape.stats.forecasts import Baselines, error_ratio
from longshape.stats.inference import t_test
from longshape.stats.series import SAME_DAY, follow_up
from longshape.timeline.covariance import own_design, rest_of
from longshape.timeline.data import TimelineData
from longshape.timeline.placement import Calibration, Placement

BINS = 8
FEWEST = 10  # subjects, for a mean or a comparison
MOST_TESTED = 1000  # subjects
NOTABLE = 0.3  # sd; a smaller mean residual changes no conclusion, however certain it is
LEVEL = 0.01  # of a false warning for a measure
RESIDUALS = ["measure", "stage", "subjects", "residual", "residual_low", "residual_high", "p"]
ERRORS = ["subjects", "timeline", "mixed_model", "last_value", "error_ratio", "error_ratio_low", "error_ratio_high"]


def residuals(placed: Placement) -> pd.DataFrame:
    """Each `measure`'s mean `residual` from its course, in bins of `stage`, in the sd that the model expects.

    Stages are drawn from their posterior, so that where the model holds, residuals have a mean of 0 in every bin.
    """
    estimate, rows = placed.estimate, []
    edges = np.linspace(estimate.zero, estimate.end, BINS)
    middles = estimate.stage(edges - (edges[1] - edges[0]) / 2)
    for name, batches in placed.sample.batches.items():
        channels = {measure: index for measure, (block, index) in placed.layout.measures.items() if block == name}
        sums, counts = np.zeros((2, len(placed.subjects), BINS, len(placed.layout.blocks[name])))
        for batch in batches:
            seen, scales = np.isfinite(batch.values), np.sqrt(_own_variance(placed, name, batch.years, changes=False))
            for one in placed.ensemble.draws:
                block, clock = one.parameters.blocks[name], one.clock(name, batch.who, batch.years)[:, 2::4]
                own = (rest_of(block, batch).reshape(seen.shape)[:, None] - block.course(clock)) * (seen / scales)[
                    :, None
                ]
                bins = np.eye(BINS)[np.searchsorted(edges[:-1], estimate.clock(one.parameters.stage(clock)))]
                sums[batch.who] += bins.reshape(len(own), -1, BINS).swapaxes(1, 2) @ own.reshape(
                    len(own), -1, own.shape[-1]
                )
                counts[batch.who] += bins.sum(1).swapaxes(1, 2) @ seen
        for measure, index in channels.items():
            for stage, total, count in zip(middles, sums[..., index].T, counts[..., index].T, strict=True):
                if count.any() and (subjects := count.sum() ** 2 / (count @ count)) >= FEWEST:
                    mean = total.sum() / count.sum()
                    variance = np.square(total - mean * count).sum() / count.sum() ** 2  # clustered by subject
                    p, low, high = t_test(mean, variance, subjects - 1)
                    rows.append((measure, stage, round(subjects), mean, low, high, p))
    return pd.DataFrame(rows, columns=RESIDUALS)


def fit_table(placed: Placement) -> pd.DataFrame:
    """Each `measure`'s `course_share`, and mean absolute errors of the subjects' last visits from their earlier ones.

    The share is the course's part of the mean square change over follow-up, without noise and ageing. `error_ratio` is
    the timeline's over the last value's. Unless the timeline was saved earlier, its courses have seen those visits.
    """
    shares = {}
    for name, batches in placed.sample.batches.items():
        common, own = np.zeros((2, len(placed.layout.blocks[name])))
        one = placed.ensemble.draws
        for batch in batches:
            ends = batch.years[:, [0, -1]]
            changes = [
                np.diff(draws.parameters.blocks[name].course(draws.clock(name, batch.who, ends)), axis=2)
                for draws in one
            ]
            common += np.square(changes).mean((0, 2, 3)).sum(0)
            own += _own_variance(placed, name, ends, changes=True).sum((0, 1))
        shares[name] = common / np.where(own > 0, common + own, np.nan)
    table = pd.Series({measure: shares[name][index] for measure, (name, index) in placed.layout.measures.items()})
    return table.to_frame("course_share").join(_last_visit_errors(placed)).rename_axis("measure").reset_index()


def warnings(fit: pd.DataFrame, residuals: pd.DataFrame, order: pd.DataFrame, events: bool = False) -> list[str]:
    """Plain sentences, from the tables of `fit_table`, `residuals` and `summaries.order`."""
    found, caveat = [], " At late stages, survivors may do so by selection." * events
    off = residuals[(residuals["residual"].abs() > NOTABLE) & (residuals["p"] < LEVEL / BINS)]
    for measure, own in off.groupby("measure", sort=False):
        worst = own.loc[own["residual"].abs().idxmax()]
        side = "above" if worst["residual"] > 0 else "below"
        place = f"{abs(worst['residual']):.1f} sd {side} it at stage {worst['stage']:.2g}"
        found.append(f"`{measure}` does not follow one steady course: it lies {place}.{caveat}")
    for row in fit[fit["course_share"] < 0.5].itertuples():
        share = f"{100 * (1 - row.course_share):.0f} %"
        found.append(f"`{row.measure}` hardly follows one course: {share} of its change is each subject's own.")
    for row in fit[fit["error_ratio_low"] > 1].itertuples():
        found.append(f"The timeline's error for `{row.measure}` is {row.error_ratio:.2f} times the last value's.")
    measures = set(fit["measure"])
    pairs = [
        f"`{row.measure}` and `{other}`"
        for row in order[order["measure"].isin(measures)].itertuples()
        for other in str(row.unsettled).split(", ")
        if other in measures and _stem(other) != _stem(str(row.measure))
    ]
    if pairs:
        more = f"; and {len(pairs) - 3} more pairs in `order.tsv`" * (len(pairs) > 3)
        found.append(f"The order of the measures is not settled between {'; '.join(pairs[:3])}{more}.")
    return found


def withheld_errors(
    placed: Placement, whole: TimelineData, training: TimelineData, known: pd.DataFrame
) -> pd.DataFrame:
    """Each measurement of `whole` after those that were `placed`, with the timeline's and the simple forecasts.

    The mixed model is fitted on `training`, with the timeline's scanners, and what is `known` of each subject.
    """
    parts = []
    for measure in (name for name in placed.layout.measures if name in whole.measures):
        seen, rows = placed.data.values(measure), whole.values(measure)[["subject", "age", "value"]]
        rows = rows.rename(columns={"value": "observed"}).assign(
            horizon=rows["age"] - rows["subject"].map(placed.last_ages)
        )
        rows = rows[(rows["horizon"] > 1e-6) & rows["subject"].isin(seen["subject"])].reset_index(drop=True)
        if len(rows) and (follow_up(fitted := training.values(measure)) > SAME_DAY).sum() >= FEWEST:
            simple = Baselines.fit(fitted, training.scanners, known).predict(
                seen, rows["subject"], rows["age"].to_numpy()
            )
            found = placed.predict(measure, rows["subject"], rows["age"]).rename(columns={"value": "timeline"})
            parts.append(rows.join(found).assign(measure=measure).join(simple[["mixed_model", "last_value"]]))
    columns = [
        "subject",
        "age",
        "observed",
        "horizon",
        "timeline",
        "low",
        "high",
        "measure",
        "mixed_model",
        "last_value",
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def _last_visit_errors(placed: Placement) -> pd.DataFrame:
    spans = follow_up(placed.data.visits)
    close = 0.25 * placed.layout.time_unit  # a scan and a test this near are one visit
    names = spans.index[spans > close]
    found = {}
    if len(names) >= FEWEST:
        data = placed.data.of(names[:: -(-len(names) // MOST_TESTED)])
        earlier = data.until(placed.last_ages - close)
        again = Placement(placed.layout, placed.estimate, [placed.estimate], earlier, Calibration())
        for measure, own in withheld_errors(again, data, data, data.cofactors).groupby("measure"):
            errors = own[ERRORS[1:4]].sub(own["observed"], axis=0).abs().set_axis(own["subject"])
            ratio = error_ratio(errors["timeline"], errors["last_value"])
            found[measure] = {"subjects": own["subject"].nunique(), **errors.mean(), **ratio}
    return pd.DataFrame(found.values(), list(found), ERRORS, float)


def _own_variance(placed: Placement, name: str, years: np.ndarray, *, changes: bool) -> np.ndarray:
    """(n, q, c): the variance of a measurement about the course at `years` (n, q), or of a departure's `changes`."""
    block, design = placed.estimate.blocks[name], own_design(years)
    if changes:
        design, years = np.diff(design, axis=1), np.diff(years, axis=1)
    own = np.einsum("sata->sta", block.own.reshape(design.shape[-1], len(block.noise), design.shape[-1], -1))
    variance = np.einsum("nqs,nqt,sta->nqa", design, design, own) + years[..., None] * np.diag(block.wander)
    return variance + (not changes) * block.noise_variances


def _stem(measure: str) -> str:
    return measure.removeprefix("left_").removeprefix("right_")
