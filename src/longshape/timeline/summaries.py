"""What a timeline says of the disease: its courses, their order, and the effects of cofactors."""

import numpy as np
import pandas as pd
from scipy import stats

from longshape.core.shapes import Array, Shape
from longshape.geometry.moments import moved_by
from longshape.stats.inference import false_discovery_rate, t_test
from longshape.timeline.effects import Effects
from longshape.timeline.model import Placed, Timeline
from longshape.timeline.parameters import Parameters
from longshape.timeline.placement import in_own_units

ABNORMAL = 1.0  # sd of people without the disease
FIRST_STAGE = -4.0  # units of time
OUTCOMES = {"onset_age": "years", "log_pace": "log ratio"}


def covered_stages(timeline: Timeline, count: int = 81) -> Array:
    """From before the onset to the stage that one visit in forty lies beyond."""
    return np.linspace(
        FIRST_STAGE * timeline.layout.time_unit, timeline.estimate.stage(np.array(timeline.estimate.end)), count
    )


def courses(timeline: Timeline) -> pd.DataFrame:
    """Each `measure` by `stage`, for a typical person held at the mean age, with `_low` and `_high`.

    `value` is in its own units, and `deviation` in sd of people without the disease, rising with it.
    """
    stages = covered_stages(timeline)
    parts = []
    for measure in timeline.layout.measures:
        columns = {"measure": measure, "stage": stages}
        curves = np.array(
            [_course(timeline, one, measure, stages) for one in (timeline.estimate, *timeline.replicates)]
        )
        name, index = timeline.layout.measures[measure]
        channel = timeline.layout.blocks[name][index]
        limits = {"value": (channel.floor, channel.ceiling), "deviation": (0, np.inf)}
        for (column, bounds), own in zip(limits.items(), curves.swapaxes(0, 1), strict=True):
            low, high = np.clip(_interval(own), *bounds)
            columns |= {column: own[0], f"{column}_low": low, f"{column}_high": high}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def order(timeline: Timeline) -> pd.DataFrame:
    """The `stage` at which each `measure` is 1 sd off and each diagnosis is due, with `_low` and `_high`.

    It is missing for a measure that stays nearer than that through the stages that the cohort covers. `unsettled`
    names the later measures that may well come before it.
    """
    fits = timeline.estimate, *timeline.replicates
    end = covered_stages(timeline)[-1]
    stages = np.arange(FIRST_STAGE * timeline.layout.time_unit, 1.5 * end, 0.02 * timeline.layout.time_unit)
    found = {}
    for measure in timeline.layout.measures:
        deviations = [_course(timeline, one, measure, stages)[1] for one in fits]
        found[measure] = [stages[np.searchsorted(own[:-1], ABNORMAL)] for own in deviations]
    for index, diagnosis in enumerate(timeline.layout.thresholds):
        found[diagnosis] = [one.stage(one.thresholds[index, 0]) for one in fits]
    values = np.array(list(found.values())).T
    low, high = _interval(values)
    table = pd.DataFrame({"stage": values[0], "stage_low": low, "stage_high": high}, pd.Index(found, name="measure"))
    table.loc[(table["stage"] > end) & table.index.isin(timeline.layout.measures)] = np.nan
    gaps = values[:, None] - values[:, :, None]
    open_ = (gaps[0] >= 0) & (_interval(gaps)[0] < 0) & table["stage"].notna().to_numpy()
    table["unsettled"] = [", ".join(table.index[own]) for own in open_]
    return table.sort_values("stage").reset_index()


def zero(timeline: Timeline) -> str:
    """What stage 0 means, in words."""
    text = "Stage 0 is where the measures together reach a quarter of their usual speed."
    if not timeline.layout.thresholds:
        text += (
            " No diagnosis anchors it, and a cohort that starts late puts it late: compare stages within this timeline."
        )
    return text


def effects(timeline: Timeline) -> pd.DataFrame:
    """Each cofactor's effect on `onset_age` and `log_pace`, in the columns of a question's; `q` is over all rows."""
    terms, found = timeline.layout.terms, _effects(timeline)
    units = np.array([term.unit for term in terms])
    table = pd.MultiIndex.from_product([OUTCOMES, [term.name for term in terms]], names=["outcome", "term"]).to_frame(
        False
    )
    table["estimate"], table["se"] = (found.estimates / units).ravel(), (np.sqrt(found.variances) / units).ravel()
    table["df"] = float(max(timeline.subjects - len(terms) - 1, 1))
    p, low, high = t_test(table["estimate"].to_numpy(), table["se"].to_numpy() ** 2, table["df"].to_numpy())
    table = table.assign(p=p, robust_se=np.nan, robust_p=np.nan, low=low, high=high, q=false_discovery_rate(p))
    table = table.assign(
        unit=table["outcome"].map(OUTCOMES), subjects=timeline.subjects, visits=timeline.visits or np.nan
    )
    return table.dropna(subset="estimate", ignore_index=True)


def _effects(timeline: Timeline) -> Effects:
    """Format 1 knew those on pace alone."""
    law = timeline.estimate.law
    unknown = np.full(len(timeline.layout.terms), np.nan)
    return timeline.effects or Effects(
        np.array([unknown, law.pace_effects[1:]]), np.array([unknown, law.pace_errors[1:] ** 2])
    )


def cofactor_effects(timeline: Timeline) -> pd.DataFrame:
    """The `factor` on pace of each `cofactor`'s `level`, or of one sd of it, with `_low`, `_high` and `p`."""
    terms, found = timeline.layout.terms, _effects(timeline)
    freedom = timeline.subjects - len(terms) - 1 if timeline.effects else np.inf
    p, low, high = t_test(found.estimates[1], found.variances[1], np.full(len(terms), max(freedom, 1)))
    columns = {
        "cofactor": [term.cofactor for term in terms],
        "level": [f"{term.unit:.3g} more" if term.level is None else term.level for term in terms],
        "factor": np.exp(found.estimates[1]),
        "factor_low": np.exp(low),
        "factor_high": np.exp(high),
        "p": p,
    }
    return pd.DataFrame(columns)


def subtype_cofactors(placed: Placed) -> pd.DataFrame:
    """Each cofactor's mean, or each level's share, in `subtype_1` and so on, and the `p` of their being alike.

    They are regressed on the subjects' probabilities, so doubtful subjects do not blur a difference.
    """
    people = placed.individuals().set_index("subject")
    probabilities = people.filter(like="_probability").to_numpy()
    cofactors = placed.data.cofactors.reindex(people.index)
    first = placed.stages().groupby("subject").first()
    columns = {"age at entry": first["age"], "stage at entry": first["stage"], "acceleration": people["acceleration"]}
    for term in placed.layout.terms:
        if term.cofactor in cofactors:
            values = pd.Series(term.values(cofactors) * term.unit + term.mean, people.index)
            name = term.cofactor if term.level is None else f"{term.cofactor}: {term.level}"
            columns[name] = values.where(cofactors[term.cofactor].notna())
    rows = []
    for name, values in columns.items():
        known = values.notna().to_numpy()
        means, _, rank, _ = np.linalg.lstsq(probabilities[known], values[known])
        left = np.square(values[known] - probabilities[known] @ means).sum()
        gained = np.square(values - values.mean()).sum() - left
        spare = known.sum() - rank
        p = stats.f.sf(gained / (rank - 1) / (left / spare), rank - 1, spare) if rank > 1 and spare and left else np.nan
        rows.append({"cofactor": name, **{f"subtype_{k + 1}": mean for k, mean in enumerate(means)}, "p": p})
    return pd.DataFrame(rows)


def course_shapes(timeline: Timeline, structure: str, typical: Shape, stages: Array) -> list[Shape]:
    """A structure at `stages`, from a shape of the cohort that is taken to be a third of the way along."""
    channels = timeline.layout.blocks["scans"]
    own = [index for index, channel in enumerate(channels) if channel.measure == structure]
    clocks = timeline.estimate.clock(np.r_[covered_stages(timeline)[-1] / 3, stages])
    course = timeline.estimate.blocks["scans"].course(clocks)[:, own] * [channels[index].unit for index in own]
    patterns = timeline.layout.coordinates[structure].patterns
    return [moved_by(typical, np.r_[change[0], change @ patterns]) for change in course[1:] - course[0]]


def _course(timeline: Timeline, parameters: Parameters, measure: str, stages: Array) -> tuple[Array, Array]:
    name, index = timeline.layout.measures[measure]
    block = parameters.blocks[name]
    course = block.course(parameters.clock(stages), index)
    values = in_own_units(timeline.layout.blocks[name][index], block.unlinked(block.fixed[0, index] + course, index))
    return values, np.abs(course) / np.sqrt(block.own[index, index] + block.noise_variances[index])


def _interval(values: Array) -> Array:
    """95 % limits from an estimate and its replicates, along the first axis.

    Successive draws are correlated, so two of them count as one degree of freedom.
    """
    reach = stats.t.ppf(0.975, len(values) // 2) * np.sqrt(np.square(values[1:] - values[0]).mean(0))
    return np.array([values[0] - reach, values[0] + reach])
