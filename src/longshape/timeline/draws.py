"""Draws of subjects under draws of the parameters, and what they say of measurements and events to come."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from longshape.core.shapes import Array, Indices
from longshape.timeline import events
from longshape.timeline.covariance import Tails, Weights, departures, ordinary_weights, reweigh, solve
from longshape.timeline.layout import Batch, Layout, Sample
from longshape.timeline.parameters import Parameters, clock_at, diagnosed
from longshape.timeline.posterior import CHUNK, GRID, infer, spread_evenly

DRAWS = 64  # for each replicate
REWEIGHINGS = 3
QUANTILES = (0.5, 0.025, 0.975)
DOOMED = 1e-3  # the least weight of a draw; where nearly none survives, a few must not decide
STEPS = np.linspace(0, 1, 25) ** 1.5  # of the time ahead, on which hazards are taken as constant


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws (n, draws) of subjects under one replicate of the parameters; see `Posterior`."""

    parameters: Parameters
    position: dict[str, Array]
    pace: Array
    frailty: Array

    def clock(self, block: str, rows: Indices, years: Array) -> Array:
        """(rows, draws) for `years` (rows,), or (rows, draws, q) for `years` (rows, q)."""
        more = (..., *[None] * (years.ndim - 1))
        return clock_at(self.position[block][rows][more], self.pace[rows][more], years[:, None])

    def demented(self, which: int, rows: Indices, years: Array) -> Array:
        """The probability of the diagnosis of threshold `which`, shaped like `clock`."""
        frailty = self.frailty[rows][(..., *[None] * (years.ndim - 1))]
        return diagnosed(self.parameters.thresholds[which], self.clock("clinic", rows, years), frailty)


@dataclass(frozen=True, eq=False)
class Asked:
    """The questions about n subjects `who` of one batch. Question `numbers[k]` is at `years[row[k], slot[k]]`."""

    who: Indices
    years: Array
    numbers: Indices
    row: Indices
    slot: Indices
    batch: Batch | None
    tails: Tails | None


class Ensemble:
    """Subjects under each replicate. Methods take `rows` of the sample and times since entry, pair by pair."""

    def __init__(self, layout: Layout, estimate: Parameters, replicates: Sequence[Parameters], sample: Sample) -> None:
        self.layout, self.sample = layout, sample
        self.weights = _settled_weights(layout, estimate, sample)
        self.draws = []
        for index, one in enumerate(replicates):
            part = (index + 0.5) / len(replicates)
            found = infer(layout, one, sample, self.weights, DRAWS, offsets=part, shift=part - 0.5, doubting=True)
            position = {name: own.astype(GRID) for name, own in found.position.items()}
            self.draws.append(Draws(one, position, found.pace.astype(GRID), found.frailty))

    def values(self, name: str, channels: Sequence[int], rows: Indices, years: Array, noise: bool) -> Array:
        """(3, rows, channels): `QUANTILES` of scaled values, on each subject's last scanner.

        A draw counts by its chance of having had no event by then. A score shares part of its unseen departure with the
        hazard's, so survivors' scores are better.
        """
        found = np.empty((len(QUANTILES), len(rows), len(channels)))
        ahead = (years > self.sample.at_risk[rows] + 1e-6) & (self.sample.ending[rows] < 0)
        weights = self._survival(rows, years) + DOOMED if self.layout.events and ahead.any() else None
        for asked in self._asked(name, rows, years):
            values = np.empty((len(asked.numbers), len(channels), len(self.draws), DRAWS))
            for index, one in enumerate(self.draws):
                block = one.parameters.blocks[name]
                mean, variance, shared = self._linked(
                    one, name, channels, asked, weights is not None and name == "clinic"
                )
                spread = np.sqrt(np.maximum(variance - shared**2, 0) + noise * block.noise_variances[channels])
                unseen = np.stack([spread, shared], axis=-1) @ self._normals[:, index]
                for place, channel in enumerate(channels):
                    values[:, place, index] = block.unlinked(mean[..., place] + unseen[:, place], channel)
            own = None if weights is None else weights[asked.numbers].reshape(len(values), 1, -1)
            found[:, asked.numbers] = _quantiles(values.reshape(*values.shape[:2], -1), own)
        return found

    def means(self, name: str, channels: Sequence[int], rows: Indices, years: Array) -> Array:
        """(rows, channels) on the linked scale."""
        found = np.empty((len(rows), len(channels)))
        for asked in self._asked(name, rows, years):
            found[asked.numbers] = np.mean([self._linked(one, name, channels, asked)[0] for one in self.draws], (0, 2))
        return found

    def incidences(self, rows: Indices, years: Array) -> Array:
        """(replicates, rows, kinds): the probability that each kind of event is the first by then."""
        sample, kinds = self.sample, np.arange(len(self.layout.events))
        found = np.empty((len(self.draws), len(rows), len(kinds)))
        for asked in self._asked("clinic", rows, years):
            times = self._ahead(asked)
            for index in range(len(self.draws)):
                each = events.incidences(self._log_hazards(index, asked, times), np.diff(times))[0].mean(-1)
                found[index, asked.numbers] = _accumulated(np.moveaxis(each, 0, -1), times, asked)
        ending, over = sample.ending[rows, None], years[:, None] >= sample.at_risk[rows, None] - 1e-6
        return np.where(ending < 0, found, over & (ending == kinds))

    def spared(self, which: int, rows: Indices, years: Array) -> Array:
        """(rows,): of the probability of a diagnosis by then, the share in which it comes before any event."""
        found = np.ones(len(rows))
        for asked in self._asked("clinic", rows, years):
            who, times = asked.who, self._ahead(asked)
            free = self.sample.crossings[which, 0, who]
            known, gained = np.zeros((len(who), 1)), np.zeros((*times[:, 1:].shape, 2))
            for index, one in enumerate(self.draws):
                before = one.demented(which, who, free)[..., None]
                come = np.clip((one.demented(which, who, times) - before) / np.maximum(1 - before, 1e-12), 0, 1)
                alive = events.incidences(self._log_hazards(index, asked, times), np.diff(times))[1]
                alive = alive.swapaxes(1, 2) * (self.sample.ending[who] < 0)[:, None, None]
                known += come[..., :1].mean(1)
                gained += np.stack([np.diff(come) * alive, np.diff(come)], axis=-1).mean(1)
            first, ever = (known[asked.row] + _accumulated(gained, times, asked) + 1e-12).T
            found[asked.numbers] = first / ever
        return found

    def _survival(self, rows: Indices, years: Array) -> Array:
        """(rows, replicates, draws): the probability of no event from the end of follow-up to then."""
        found = np.empty((len(rows), len(self.draws), DRAWS), GRID)
        for asked in self._asked("clinic", rows, years):
            times = self._ahead(asked)
            for index in range(len(self.draws)):
                amounts = np.exp(self._log_hazards(index, asked, times)).sum(0) * np.diff(times)[..., None]
                found[asked.numbers, index] = np.exp(-_accumulated(amounts, times, asked))
        found[self.sample.ending[rows] >= 0] = 1
        return found

    @cached_property
    def _normals(self) -> Array:
        """(2, replicates, draws) evenly spread normal quantiles, for values and for hazards, in unrelated orders."""
        count = DRAWS * len(self.draws)
        ranks = [spread_evenly(np.arange(count) + 0.5, np.sqrt(step)).argsort().argsort() for step in (2, 3)]
        return ndtri((np.array(ranks) + 0.5) / count).reshape(2, -1, DRAWS)

    def _asked(self, name: str, rows: Indices, years: Array) -> Iterator[Asked]:
        order = np.argsort(rows, kind="stable")
        counts = np.bincount(rows, minlength=len(self.sample.subjects))
        starts = np.cumsum(counts) - counts
        groups: list[tuple[Indices, Batch | None, Tails | None]]
        if name in self.sample.batches:
            pairs = zip(self.sample.batches[name], self.weights[name], strict=True)
            groups = [(batch.who, batch, tails) for batch, tails in pairs]
        else:
            groups = [(who, None, None) for who in np.array_split(np.arange(len(counts)), -(-len(counts) // CHUNK))]
        for who, batch, tails in groups:
            if (kept := counts[who] > 0).any():
                row, slot = np.nonzero(np.arange(counts[who].max()) < counts[who[kept], None])
                numbers, padded = order[starts[who[kept]][row] + slot], np.zeros((kept.sum(), slot.max() + 1))
                padded[row, slot] = years[numbers]
                yield Asked(
                    who[kept], padded, numbers, row, slot, batch and batch.rows(kept), tails and tails.rows(kept)
                )

    def _own(self, one: Draws, name: str, asked: Asked, years: Array, directions: Array) -> tuple[Array, Array]:
        """The mean (n, draws, q, d) and variance (n, q, d) of departures at `years` (n, q)."""
        assert asked.batch and asked.tails
        block, batch = one.parameters.blocks[name], asked.batch
        solved = solve(block, batch, asked.tails, self.layout.groups(name), doubting=True)
        gains, variance = departures(block, solved, years, directions)
        mean = solved.residuals(block, one.clock(name, batch.who, batch.years)) @ gains
        scanner = block.scanner_effects(batch.levels[:, -1]) @ directions
        return mean.reshape(len(mean), DRAWS, *variance.shape[1:]) + scanner[:, None, None], variance

    def _linked(
        self, one: Draws, name: str, channels: Sequence[int], asked: Asked, hazardous: bool = False
    ) -> tuple[Array, Array, Array]:
        """The mean (questions, draws, channels) and variance (questions, channels) without noise.

        If `hazardous`, the third is the covariance with the commonest event's standardised departure; else 0.
        """
        block, rows, years = one.parameters.blocks[name], asked.who[asked.row], asked.years[asked.row, asked.slot]
        directions, count = np.eye(len(block.noise))[:, channels], len(channels)
        if hazardous:
            hazard = events.departure_effects(self.layout, one.parameters.hazards)[:, :1]
            directions = np.hstack([directions, directions + hazard, hazard])
        mean, variance = self._own(one, name, asked, asked.years, directions)
        own, summed, of_hazard = np.split(variance[asked.row, asked.slot], [count, 2 * count], axis=1)
        shared = (summed - own - of_hazard) / 2 / np.sqrt(of_hazard + 1e-12) if hazardous else 0 * own
        ages = self.sample.entry[rows] + self.layout.time_unit * years
        fixed = self.layout.design(ages, self.sample.cofactors[rows]) @ block.fixed[:, channels]
        course = block.course(one.clock(name, rows, years), channels)
        return fixed[:, None] + course + mean[asked.row, :, asked.slot, :count], own, shared

    def _ahead(self, asked: Asked) -> Array:
        """(n, steps + 1) times from the end of each subject's follow-up to its last question."""
        start = self.sample.at_risk[asked.who, None]
        return start + np.maximum(asked.years.max(1, keepdims=True) - start, 1e-9) * STEPS

    def _log_hazards(self, index: int, asked: Asked, times: Array) -> Array:
        """Between `times`, under one replicate. A draw's unseen departure keeps its rank throughout."""
        one, middles = self.draws[index], (times[:, 1:] + times[:, :-1]) / 2
        hazards, own = one.parameters.hazards, np.zeros(1)
        if asked.batch:
            mean, variance = self._own(one, "clinic", asked, middles, events.departure_effects(self.layout, hazards))
            own = mean.transpose(3, 0, 2, 1) + np.sqrt(variance).transpose(2, 0, 1)[..., None] * self._normals[1, index]
        subject = events.subject_features(self.layout, self.sample, asked.who, middles)
        clock = one.clock("clinic", asked.who, middles).swapaxes(1, 2).astype(GRID, order="C")
        return events.log_hazards(hazards, clock, one.pace[asked.who], subject, own)


def _quantiles(values: Array, weights: Array | None) -> Array:
    """(3, ...) `QUANTILES` along the last axis. With equal `weights`, they are numpy's."""
    if weights is None:
        return np.quantile(np.sort(values), QUANTILES, axis=-1)
    order = values.argsort()
    values, weights = np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1)
    places = weights.cumsum(-1) - (weights + weights[..., :1]) / 2
    wanted = places[..., -1:] * QUANTILES
    below = (places[..., None, :] < wanted[..., None]).sum(-1) - 1
    (low, high), (start, end) = ([np.take_along_axis(own, below + k, -1) for k in (0, 1)] for own in (values, places))
    return np.moveaxis(low + (high - low) * (wanted - start) / (end - start), -1, 0)


def _accumulated(amounts: Array, times: Array, asked: Asked) -> Array:
    """(questions, k): the sum of `amounts` (n, steps, k), each spread over its step of `times`, up to each question."""
    own = times[asked.row]
    passed = np.clip((asked.years[asked.row, asked.slot, None] - own[:, :-1]) / np.maximum(np.diff(own), 1e-30), 0, 1)
    return (passed[:, None] @ amounts[asked.row])[:, 0]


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
