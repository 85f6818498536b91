"""Subjects on a timeline: their stages, onsets and paces, their forecasts, and their risks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices, Shape
from longshape.geometry.moments import moved_by
from longshape.io.shapes import read_shape
from longshape.timeline.data import TimelineData
from longshape.timeline.draws import QUANTILES, Ensemble
from longshape.timeline.layout import Channel, Layout, encode
from longshape.timeline.parameters import Parameters

HORIZONS = (1, 2, 3, 4, 5)
ALIKE = 2.5  # units of time; stages much further than this before the onset look alike
REACH = 2.4  # sd of the replicates to either end of an interval: Student's t for eight
OUTLIER = 0.2  # a measurement with less weight than this counts as discounted
_BLOCK = 2000  # visits whose draws are held at once
_COLUMNS = ["value", "low", "high"]


@dataclass(frozen=True)
class Calibration:
    """`intercept` and `slope` correct the log odds of dementia. By a horizon, the last visit is `delay` years old."""

    intercept: float = 0.0
    slope: float = 1.0
    delay: float = 0.0

    def risks(self, odds: Array) -> Array:
        """(replicates, ...) from `Placement.dementia_odds`. The risk is their mean."""
        return expit(self.intercept + self.slope * odds)


class Placement:
    """What `Timeline.place` returns. Methods that take `subjects` and `ages` (years) take them pair by pair.

    Intervals hold 95 %, and include the uncertainty of the courses.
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
        self.estimate = estimate
        self._calibration = calibration
        self.sample = encode(layout, data)
        self.subjects = pd.Index(self.sample.subjects, name="subject")
        self.last_ages = pd.Series(self.sample.last, self.subjects)
        self.ensemble = Ensemble(layout, estimate, replicates, self.sample)
        self._draws = self.ensemble.draws

    def individuals(self) -> pd.DataFrame:
        """`subject`, `onset_age` and `acceleration`, each with `_low` and `_high`."""
        rows = np.arange(len(self.subjects))
        paces = np.hstack(
            [one.pace.astype(float) / (one.parameters.unit * self.layout.time_unit) for one in self._draws]
        )
        stages = self._stage_draws(rows, np.zeros(len(rows)))
        onsets = self.sample.entry[:, None] - stages / paces
        pace = paces.mean(1)
        onset = self.sample.entry - self._typical_stage(stages) / pace
        return pd.DataFrame(
            {"subject": self.subjects, **_summary("onset_age", onset, onsets), **_summary("acceleration", pace, paces)}
        )

    def stages(self, subjects: Sequence[str] | None = None, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """`subject`, `age`, `stage` with `_low` and `_high`, and `begun`; by default at every visit."""
        table = (
            self.data.visits if subjects is None else pd.DataFrame({"subject": list(subjects), "age": np.array(ages)})
        )
        rows, years = self._locate(table["subject"], table["age"])
        parts = []
        for block in np.array_split(np.arange(len(rows)), len(rows) // _BLOCK + 1):
            stages = self._stage_draws(rows[block], years[block])
            parts.append(_summary("stage", self._typical_stage(stages), stages) | {"begun": (stages > 0).mean(1)})
        return table.assign(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def predict(
        self, measure: str, subjects: Sequence[str], ages: Sequence[float], *, noise: bool = True
    ) -> pd.DataFrame:
        """`value` (the median), `low` and `high` of a volume or score, on each subject's last scanner.

        They are for a new measurement; without `noise`, for the value beneath it. With events, they are for someone who
        has had none by then, as is anyone who comes to be measured.
        """
        if measure not in self.layout.measures:
            raise InputError(f"the timeline has no measure `{measure}`", f"Use {', '.join(self.layout.measures)}")
        return self.predictions([measure], subjects, ages, noise=noise)[measure]

    def predictions(
        self, measures: Sequence[str], subjects: Sequence[str], ages: Sequence[float], *, noise: bool = True
    ) -> dict[str, pd.DataFrame]:
        """`predict` for several measures, which is quicker than one by one."""
        rows, years = self._locate(subjects, ages)
        found = {}
        for name, channels in self.layout.blocks.items():
            if own := [index for block, index in map(self.layout.measures.__getitem__, measures) if block == name]:
                for index, values in zip(own, self.ensemble.values(name, own, rows, years, noise).T, strict=True):
                    channel = channels[index]
                    found[channel.measure] = pd.DataFrame(in_own_units(channel, values), columns=_COLUMNS)
        return found

    def risk(self, subjects: Sequence[str], ages: Sequence[float]) -> pd.DataFrame:
        """`value`, the probability of dementia at an examination at that age; 1 if it has come.

        `low` and `high` show the uncertainty of the timeline itself.
        """
        odds = self.dementia_odds(subjects, ages)
        return _of_replicates(
            np.where(self._diagnosed(*self._locate(subjects, ages)), 1, self._calibration.risks(odds))
        )

    def dementia_odds(self, subjects: Sequence[str], ages: Sequence[float]) -> Array:
        """(replicates, pairs): the model's own log odds of a new diagnosis, before their calibration."""
        if "dementia" not in self.layout.thresholds:
            raise InputError("this timeline has no risk of dementia", "Fit it on subjects with and without dementia")
        which = self.layout.thresholds.index("dementia")
        rows, years = self._locate(subjects, ages)
        spared = []
        for one in self._draws:
            then, before = (one.demented(which, rows, t) for t in (years, self.sample.crossings[which, 0, rows]))
            spared.append(np.minimum((1 - then) / np.maximum(1 - before, 1e-12), 1).mean(1))
        return logit(np.clip(1 - np.array(spared), 1e-6, 1 - 1e-6))

    def incidence(self, subjects: Sequence[str], ages: Sequence[float]) -> dict[str, pd.DataFrame]:
        """For each kind of event: `value`, the probability that it is the first by that age, with `low` and `high`.

        What is known counts: it is 0 up to a subject's censoring, and 0 or 1 where an event has come.
        """
        if not self.layout.events:
            raise InputError("this timeline has no events", "Fit it with `event` and `event_age`")
        found = self.ensemble.incidences(*self._locate(subjects, ages))
        return {kind: _of_replicates(found[..., index]) for index, kind in enumerate(self.layout.events)}

    def forecasts(self, horizons: Sequence[float] = HORIZONS) -> pd.DataFrame:
        """`subject`, `horizon` (years after its last visit), `measure`, `value`, `low` and `high`.

        The measure `dementia` is the probability that the diagnosis has been made, at visits like the cohort's, and
        before any event. Each kind of event is a measure too. Volumes and scores are for someone who has had none.
        """
        table, ages = self._horizons(horizons)
        return _stacked(
            table, self.predictions(list(self.layout.measures), table["subject"], ages) | self._risks(table, ages)
        )

    def risks(self, horizons: Sequence[float] = HORIZONS) -> pd.DataFrame:
        """The rows of `forecasts` for dementia and the events."""
        table, ages = self._horizons(horizons)
        return _stacked(table, self._risks(table, ages))

    def _horizons(self, horizons: Sequence[float]) -> tuple[pd.DataFrame, pd.Series]:
        keys = pd.MultiIndex.from_product([self.subjects, sorted(set(horizons))], names=["subject", "horizon"])
        table = keys.to_frame(index=False)
        return table, table["subject"].map(self.last_ages) + table["horizon"]

    def _risks(self, table: pd.DataFrame, ages: pd.Series) -> dict[str, pd.DataFrame]:
        found = {}
        if "dementia" in self.layout.thresholds:
            delay = max(self._calibration.delay, 1e-9)
            examined = ages + delay * np.expm1(-table["horizon"] / delay)
            found["dementia"] = self.risk(table["subject"], examined)
            if self.layout.events:
                rows, years = self._locate(table["subject"], examined)
                spared = self.ensemble.spared(self.layout.thresholds.index("dementia"), rows, years)
                first = found["dementia"].mul(np.where(self._diagnosed(rows, years), 1, spared), axis=0)
                found["dementia"] = first.groupby(table["subject"]).cummax()
        return found | (self.incidence(table["subject"], ages) if self.layout.events else {})

    def shape(self, structure: str, subject: str, age: float) -> Shape:
        """The subject's last sound shape, moved along its normals to the form and volume forecast for `age`."""
        scans = self.data.scans.get(structure)
        if scans is None or structure not in self.layout.coordinates or not scans.form.size:
            raise InputError(f"the timeline has no shapes of `{structure}`", "Give its visits table under `structures`")
        own = scans.table[scans.table["subject"] == subject]
        if own.empty:
            raise InputError(f"there is no scan of `{structure}` to move", "Forecast its volume", subject=subject)
        sound = own[self.weights_of(structure, own) >= OUTLIER]
        last = (sound if len(sound) else own).iloc[-1]
        rows, years = self._locate([subject] * 2, [last["age"], age])
        channels = self.layout.blocks["scans"]
        places = [index for index, channel in enumerate(channels) if channel.measure == structure]
        before, after = self.ensemble.means("scans", places, rows, years)
        change = (after - before) * [channels[index].unit for index in places]
        growth = np.log(self.predict(structure, [subject], [age])["value"].iloc[0] / last["volume"])
        patterns = self.layout.coordinates[structure].patterns
        form = change @ patterns if patterns.size else np.zeros(scans.form.shape[1])
        return moved_by(read_shape(last["path"]), np.r_[growth, form])

    def weights(self) -> pd.DataFrame:
        """`subject`, `age`, `measure` and `weight` of every measurement: about 1, or under `OUTLIER` if far off."""
        parts = []
        for name, batches in self.sample.batches.items():
            measures, channels = np.unique([channel.measure for channel in self.layout.blocks[name]], return_index=True)
            for batch, tails in zip(batches, self.ensemble.weights[name], strict=True):
                row, visit, measure = np.nonzero(np.isfinite(batch.values[..., channels]))
                who = batch.who[row]
                ages = (self.sample.entry[who] + self.layout.time_unit * batch.years[row, visit]).round(6)
                own = tails.weights[row, visit, self.layout.groups(name)[channels[measure]]]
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
        """How much disease there is by then: on the clock: 0 before it, then rising as the volumes and scores do."""
        rows, years = self._locate(subjects, ages)
        name = next(iter(self.layout.blocks))
        block = self.estimate.blocks[name]
        weights = block.speeds.mean(0) / np.diag(block.noise)
        weights /= max(weights @ block.speeds.mean(0), 1e-12)
        clocks = np.arange(0, 80, 0.1)
        curve = block.course(clocks) @ weights
        return np.mean([np.interp(one.clock(name, rows, years), clocks, curve).mean(1) for one in self._draws], axis=0)

    def _locate(self, subjects: Sequence[str], ages: Sequence[float]) -> tuple[Indices, Array]:
        """Rows of the sample, and units of time since entry."""
        rows = self.subjects.get_indexer(list(subjects))
        if (rows < 0).any():
            raise InputError("this subject was not placed", "Check the name", subject=list(subjects)[np.argmin(rows)])
        return rows, (np.asarray(ages, float) - self.sample.entry[rows]) / self.layout.time_unit

    def _stage_draws(self, rows: Array, years: Array) -> Array:
        return np.hstack([one.parameters.stage(one.clock("scans", rows, years)) for one in self._draws])

    def _typical_stage(self, draws: Array) -> Array:
        """The mean on a scale that levels off before the onset, so that far onsets, unseen, do not drag it."""
        alike = ALIKE * self.layout.time_unit
        mean = np.where(draws > 0, alike + draws, alike * np.exp(np.minimum(draws, 0) / alike)).mean(1)
        return np.where(mean > alike, mean - alike, alike * np.log(mean / alike))

    def _diagnosed(self, rows: Indices, years: Array) -> Array:
        return self.sample.crossings[self.layout.thresholds.index("dementia"), 1, rows] <= years


def in_own_units(channel: Channel, values: Array) -> Array:
    """A channel's scaled values as volumes or scores."""
    values = channel.origin + channel.unit * values
    return np.exp(values) if channel.kind == "volume" else np.clip(values, channel.floor, channel.ceiling)


def _stacked(keys: pd.DataFrame, found: dict[str, pd.DataFrame]) -> pd.DataFrame:
    parts = [keys.assign(measure=measure).join(values) for measure, values in found.items()]
    table = pd.concat(parts) if parts else pd.DataFrame(columns=[*keys, "measure", *_COLUMNS])
    return table.sort_values(["subject", "horizon"], kind="stable", ignore_index=True)


def _of_replicates(probabilities: Array) -> pd.DataFrame:
    mean, reach = probabilities.mean(0), REACH * probabilities.std(0)
    return pd.DataFrame(np.column_stack([mean, mean - reach, mean + reach]).clip(0, 1), columns=_COLUMNS)


def _summary(name: str, value: Array, draws: Array) -> dict[str, Array]:
    low, high = np.quantile(draws, QUANTILES[1:], axis=1)
    return {name: np.clip(value, low, high), f"{name}_low": low, f"{name}_high": high}
