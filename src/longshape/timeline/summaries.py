"""What a timeline says of the disease: its courses, their order, and the effects of cofactors."""

import numpy as np
import pandas as pd
from scipy import stats

from longshape.core.shapes import Array, Shape
from longshape.geometry.moments import moved_by
from longshape.timeline.model import Placed, Timeline
from longshape.timeline.parameters import TAIL, Parameters
from longshape.timeline.placement import in_own_units

ABNORMAL = 1.0  # sd of people without the disease
FIRST_STAGE = -4.0


def covered_stages(timeline: Timeline, count: int = 81) -> Array:
    """From before the onset to the stage that one visit in forty lies beyond."""
    return np.linspace(FIRST_STAGE, timeline.estimate.stage(np.array(timeline.estimate.end)), count)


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

    It is missing for a measure that stays nearer than that through the stages that the cohort covers.
    """
    fits = timeline.estimate, *timeline.replicates
    end = covered_stages(timeline)[-1]
    stages = np.arange(FIRST_STAGE, 1.5 * end, 0.02)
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
    return table.sort_values("stage").reset_index()


def cofactor_effects(timeline: Timeline) -> pd.DataFrame:
    """The `factor` on pace of each `cofactor`'s `level`, or of one sd of it, with `_low`, `_high` and `p`."""
    law, terms = timeline.estimate.law, timeline.layout.terms
    effects, errors = law.pace_effects[1:], law.pace_errors[1:]
    columns = {
        "cofactor": [term.cofactor for term in terms],
        "level": [f"{term.unit:.3g} more" if term.level is None else term.level for term in terms],
        "factor": np.exp(effects),
        "factor_low": np.exp(effects - 1.96 * errors),
        "factor_high": np.exp(effects + 1.96 * errors),
        "p": 2 * stats.norm.sf(np.abs(effects) / errors),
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
    return values, np.abs(course) / np.sqrt(block.own[index, index] + block.noise[index, index] * TAIL / (TAIL - 2))


def _interval(values: Array) -> Array:
    """95 % limits from an estimate and its replicates, along the first axis. Each pair of halves is one observation."""
    reach = stats.t.ppf(0.975, len(values) // 2) * np.sqrt(np.square(values[1:] - values[0]).mean(0))
    return np.array([values[0] - reach, values[0] + reach])
