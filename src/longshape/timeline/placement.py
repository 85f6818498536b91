"""Subjects on a timeline: their stages, onsets and paces, their forecasts, and their risk of dementia."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.geometry.moments import moved_by
from longshape.io.shapes import read_shape
from longshape.timeline.data import TimelineData
from longshape.timeline.layout import Channel, Layout, Sample, encode
from longshape.timeline.parameters import OWN, TAIL, BlockParameters, Parameters, clock_at, diagnosed
from longshape.timeline.posterior import (
    Posterior,
    Weights,
    infer,
    ordinary_weights,
    own_design,
    reweigh,
    spread_evenly,
)

DRAWS = 64  # for each replicate
REWEIGHINGS = 3
QUANTILES = (0.5, 0.025, 0.975)
HORIZONS = (1, 2, 3, 4, 5)
ALIKE = 2.5  # years; stages much further than this before the onset look alike
WILD = 0.2  # a measurement with less weight than this counts as discounted


@dataclass(frozen=True)
class Calibration:
    """`intercept` and `slope` correct the log odds of dementia. By a horizon, the last visit is `delay` years old."""

    intercept: float = 0.0
    slope: float = 1.0
    delay: float = 0.0


@dataclass(frozen=True, eq=False)
class Own:
    """n subjects' own effects in a block of c channels. Their last scanner's effect is part of the level.

    Attributes
    ----------
    mean : (n, draws, 3, c) level, slope and bend, for each draw of position and pace.
    covariance : (n, 3, 3, c) about that.
    """

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws (n, draws) of subjects under one replicate of the parameters; see `Posterior`."""

    parameters: Parameters
    position: dict[str, Array]
    pace: Array
    frailty: Array
    own: dict[str, Own]

    def clock(self, block: str, rows: Array, years: Array) -> Array:
        return clock_at(self.position[block][rows], self.pace[rows], years[:, None])


class Placement:
    """What `Timeline.place` returns. Methods that take `subjects` and `ages` (years) take them pair by pair.

    Intervals hold 95 %, and include the doubt about the courses.
    """

    def __init__(
        self,
        layout: Layout,
        estimate: Parameters,
        replicates: Sequence[Parameters],
        data: TimelineData,
        calibration: Calibration,
    ) -> None:
        if data.visits.empty:
            raise InputError("there is no visit to place", "Give a scan, a score or a diagnosis")
        self.layout = layout
        self.data = data
        self._estimate = estimate
        self._calibration = calibration
        self._sample = encode(layout, data)
        self.subjects = pd.Index(self._sample.subjects, name="subject")
        self.last_ages = pd.Series(self._sample.entry + self._sample.span, self.subjects)
        self._weights = _settled_weights(layout, estimate, self._sample)
        self._draws = [
            _draw(layout, one, self._sample, self._weights, (index + 0.5) / len(replicates))
            for index, one in enumerate(replicates)
        ]

    def individuals(self) -> pd.DataFrame:
        """`subject`, `onset_age` and `acceleration`, each with `_low` and `_high`."""
        rows = np.arange(len(self.subjects))
        paces = np.hstack([one.pace / one.parameters.unit for one in self._draws])
        stages = self._stage_draws(rows, np.zeros(len(rows)))
        onsets = self._sample.entry[:, None] - stages / paces
        pace = paces.mean(1)
        onset = self._sample.entry - _typical_stage(stages) / pace
        return pd.DataFrame(
            {"subject": self.subjects, **_summary("onset_age", onset, onsets), **_summary("acceleration", pace, paces)}
        )

    def stages(self, subjects: Sequence[str] | None = None, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """`subject`, `age`, `stage` with `_low` and `_high`, and `begun`; by default at every visit."""
        table = (
            self.data.visits if subjects is None else pd.DataFrame({"subject": list(subjects), "age": np.array(ages)})
        )
        stages = self._stage_draws(*self._locate(table["subject"], table["age"]))
        return table.assign(**_summary("stage", _typical_stage(stages), stages), begun=(stages > 0).mean(1))

    def predict(
        self, measure: str, subjects: Sequence[str], ages: Sequence[float], *, noise: bool = True
    ) -> pd.DataFrame:
        """`value` (the median), `low` and `high` of a volume or score, on each subject's last scanner.

        They are for a new measurement; without `noise`, for the value beneath it.
        """
        if measure not in self.layout.measures:
            raise InputError(f"the timeline has no measure `{measure}`", f"Use {', '.join(self.layout.measures)}")
        name, index = self.layout.measures[measure]
        rows, years = self._locate(subjects, ages)
        count = DRAWS * len(self._draws)
        ranks = spread_evenly(np.arange(count) + 0.5, np.sqrt(2)).argsort().argsort()
        normals = ndtri((ranks + 0.5) / count).reshape(-1, DRAWS)
        values = []
        for one, normal in zip(self._draws, normals, strict=True):
            block = one.parameters.blocks[name]
            times = own_design(years)
            variance = np.einsum("ns,nst,nt->n", times, one.own[name].covariance[rows, :, :, index], times)
            variance = np.maximum(variance, 0) + noise * block.noise[index, index] * TAIL / (TAIL - 2)
            linked = self._expected(one, name, index, rows, years) + np.sqrt(variance)[:, None] * normal
            values.append(in_own_units(self.layout.blocks[name][index], block.unlinked(linked, index)))
        return pd.DataFrame(np.quantile(np.hstack(values), QUANTILES, axis=1).T, columns=["value", "low", "high"])

    def risk(self, subjects: Sequence[str], ages: Sequence[float]) -> pd.DataFrame:
        """`value`, the probability of dementia at an examination at that age; 1 if it has come.

        `low` and `high` show the doubt about the timeline itself.
        """
        if "dementia" not in self.layout.thresholds:
            raise InputError("this timeline has no risk of dementia", "Fit it on subjects with and without dementia")
        which = self.layout.thresholds.index("dementia")
        rows, years = self._locate(subjects, ages)
        free, found = self._sample.crossings[which][:, rows]
        risks = []
        for one in self._draws:
            threshold = one.parameters.thresholds[which]
            then, before = (
                diagnosed(threshold, one.clock("clinic", rows, t), one.frailty[rows]) for t in (years, free)
            )
            spared = np.minimum((1 - then) / np.maximum(1 - before, 1e-12), 1)
            odds = logit(np.clip(1 - spared.mean(1), 1e-6, 1 - 1e-6))
            risks.append(
                np.where(found <= years, 1, expit(self._calibration.intercept + self._calibration.slope * odds))
            )
        mean, reach = np.mean(risks, axis=0), 2.4 * np.std(risks, axis=0)
        return pd.DataFrame({"value": mean, "low": mean - reach, "high": mean + reach}).clip(0, 1)

    def forecasts(self, horizons: Sequence[float] = HORIZONS) -> pd.DataFrame:
        """`subject`, `horizon` (years after its last visit), `measure`, `value`, `low` and `high`.

        The measure `dementia` is the probability that the diagnosis has been made, at visits like the cohort's.
        """
        keys = pd.MultiIndex.from_product([self.subjects, sorted(set(horizons))], names=["subject", "horizon"])
        table = keys.to_frame(index=False)
        ages = table["subject"].map(self.last_ages) + table["horizon"]
        found = {measure: self.predict(measure, table["subject"], ages) for measure in self.layout.measures}
        if "dementia" in self.layout.thresholds:
            delay = max(self._calibration.delay, 1e-9)
            found["dementia"] = self.risk(table["subject"], ages + delay * np.expm1(-table["horizon"] / delay))
        parts = [table.assign(measure=measure).join(values) for measure, values in found.items()]
        return pd.concat(parts).sort_values(["subject", "horizon"], kind="stable", ignore_index=True)

    def shape(self, structure: str, subject: str, age: float) -> Shape:
        """The subject's last sound shape, moved along its normals to the form and volume forecast for `age`."""
        scans = self.data.scans.get(structure)
        if scans is None or structure not in self.layout.coordinates or not scans.form.size:
            raise InputError(f"the timeline has no shapes of `{structure}`", "Give its visits table under `structures`")
        own = scans.table[scans.table["subject"] == subject]
        if own.empty:
            raise InputError(f"there is no scan of `{structure}` to move", "Forecast its volume", subject=subject)
        sound = own[self.weights_of(structure, own) >= WILD]
        last = (sound if len(sound) else own).iloc[-1]
        rows, years = self._locate([subject] * 2, [last["age"], age])
        channels = self.layout.blocks["scans"]
        change = [
            channel.unit
            * np.diff([self._expected(one, "scans", index, rows, years) for one in self._draws], axis=1).mean()
            for index, channel in enumerate(channels)
            if channel.measure == structure
        ]
        growth = np.log(self.predict(structure, [subject], [age])["value"].iloc[0] / last["volume"])
        patterns = self.layout.coordinates[structure].patterns
        form = change @ patterns if patterns.size else np.zeros(scans.form.shape[1])
        return moved_by(read_shape(last["path"]), np.r_[growth, form])

    def weights(self) -> pd.DataFrame:
        """`subject`, `age`, `measure` and `weight` of every measurement: about 1; under `WILD` if it lies far off."""
        parts = []
        for name, batches in self._sample.batches.items():
            measures, channels = np.unique([channel.measure for channel in self.layout.blocks[name]], return_index=True)
            for batch, weights in zip(batches, self._weights[name], strict=True):
                row, visit, measure = np.nonzero(np.isfinite(batch.values[..., channels]))
                who = batch.who[row]
                ages = (self._sample.entry[who] + batch.years[row, visit]).round(6)
                own = weights[row, visit, self.layout.groups(name)[channels[measure]]]
                columns = {"subject": self.subjects[who], "age": ages, "measure": measures[measure], "weight": own}
                parts.append(pd.DataFrame(columns))
        return pd.concat(parts).sort_values(["subject", "age"], kind="stable", ignore_index=True)

    @cached_property
    def _least_weights(self) -> pd.Series:
        return self.weights().groupby(["measure", "subject", "age"])["weight"].min()

    def weights_of(self, structure: str, visits: pd.DataFrame) -> Array:
        """The weights of a structure at `visits`, a table with `subject` and `age`."""
        keys = pd.MultiIndex.from_arrays([[structure] * len(visits), visits["subject"], visits["age"]])
        return self._least_weights.reindex(keys).fillna(1).to_numpy()

    def progress(self, subjects: Sequence[str], ages: Sequence[float]) -> Array:
        """How much disease there is by then: 0 before it, and then rising as the volumes and scores change."""
        rows, years = self._locate(subjects, ages)
        name = next(iter(self.layout.blocks))
        block = self._estimate.blocks[name]
        weights = block.speeds.mean(0) / np.diag(block.noise)
        weights /= max(weights @ block.speeds.mean(0), 1e-12)
        clocks = np.arange(0, 80, 0.1)
        curve = block.course(clocks) @ weights
        return np.mean([np.interp(one.clock(name, rows, years), clocks, curve).mean(1) for one in self._draws], axis=0)

    def _locate(self, subjects: Sequence[str], ages: Sequence[float]) -> tuple[Array, Array]:
        rows = self.subjects.get_indexer(list(subjects))
        if (rows < 0).any():
            raise InputError("this subject was not placed", "Check the name", subject=list(subjects)[np.argmin(rows)])
        return rows, np.asarray(ages, float) - self._sample.entry[rows]

    def _stage_draws(self, rows: Array, years: Array) -> Array:
        return np.hstack([one.parameters.stage(one.clock("scans", rows, years)) for one in self._draws])

    def _expected(self, one: Draws, name: str, index: int, rows: Array, years: Array) -> Array:
        """(rows, draws) of one channel, on its linked scale."""
        block = one.parameters.blocks[name]
        design = self.layout.design(self._sample.entry[rows] + years, self._sample.cofactors[rows])
        own = one.own[name].mean[rows, :, :, index]
        course = block.course(one.clock(name, rows, years), index)
        return (design @ block.fixed[:, index])[:, None] + course + (own @ own_design(years)[..., None])[..., 0]


def in_own_units(channel: Channel, values: Array) -> Array:
    """A channel's scaled values as volumes or scores."""
    values = channel.origin + channel.unit * values
    return np.exp(values) if channel.kind == "volume" else np.clip(values, channel.floor, channel.ceiling)


def _typical_stage(draws: Array) -> Array:
    """The mean on a scale that levels off before the onset, so that far onsets, which are unseen, do not drag it."""
    mean = np.where(draws > 0, ALIKE + draws, ALIKE * np.exp(np.minimum(draws, 0) / ALIKE)).mean(1)
    return np.where(mean > ALIKE, mean - ALIKE, ALIKE * np.log(mean / ALIKE))


def _summary(name: str, value: Array, draws: Array) -> dict[str, Array]:
    low, high = np.quantile(draws, QUANTILES[1:], axis=1)
    return {name: np.clip(value, low, high), f"{name}_low": low, f"{name}_high": high}


def _settled_weights(layout: Layout, parameters: Parameters, sample: Sample) -> Weights:
    weights = ordinary_weights(layout, sample)
    for _ in range(REWEIGHINGS):
        posterior = infer(layout, parameters, sample, weights, DRAWS // 4, doubting=True)
        for name, block in parameters.blocks.items():
            weights[name] = [
                reweigh(block, one, one.residuals(block, posterior.clock(name, one.batch)) @ one.precision, groups)
                for groups in [layout.groups(name)]
                for one in posterior.solved[name]
            ]
    return weights


def _draw(layout: Layout, parameters: Parameters, sample: Sample, weights: Weights, part: float) -> Draws:
    posterior = infer(layout, parameters, sample, weights, DRAWS, offsets=part, shift=part - 0.5, doubting=True)
    own = {name: _own_effects(name, block, posterior) for name, block in parameters.blocks.items()}
    return Draws(parameters, posterior.position, posterior.pace, posterior.frailty, own)


def _own_effects(name: str, block: BlockParameters, posterior: Posterior) -> Own:
    channels = len(block.noise)
    mean = np.zeros((*posterior.pace.shape, OWN, channels), np.float32)
    covariance = np.zeros((len(mean), OWN, OWN, channels))
    for one in posterior.solved[name]:
        batch = one.batch
        count, visits = batch.years.shape
        # The covariance of the values (n, j, c) with the own effects (3, c).
        shared = (own_design(batch.years) @ block.own.reshape(OWN, -1)).reshape(count, visits, channels, OWN, channels)
        prior = np.tile(np.einsum("sata->sta", block.own.reshape(OWN, channels, OWN, channels)), (count, 1, 1, 1))
        for levels, doubts in zip(np.moveaxis(batch.levels, -1, 0), block.doubts, strict=True):
            doubt = doubts[np.minimum(levels[:, -1], len(doubts) - 1)]
            np.einsum("njaa->nja", shared[:, :, :, 0])[...] += (levels == levels[:, -1:])[..., None] * doubt[:, None]
            prior[:, 0, 0] += doubt
        gains = one.precision @ shared.reshape(count, visits * channels, -1)
        own = (one.residuals(block, posterior.clock(name, batch)) @ gains).reshape(count, -1, OWN, channels)
        own[:, :, 0] += block.scanner_effects(batch.levels[:, -1:])
        mean[batch.who] = own
        by_effect = count, -1, OWN, channels
        covariance[batch.who] = prior - np.einsum(
            "nmsa,nmta->nsta", shared.reshape(by_effect), gains.reshape(by_effect)
        )
    return Own(mean, covariance)
