"""Synthetic cohorts with a known timeline, as tables alone: for tests, benchmarks and trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.timeline.data import TimelineData, timeline_data

# Volume (mm³); % a year from age; % over the whole disease; the stage at which half of that is reached; % of noise.
STRUCTURES = {
    "hippocampus": (3800, -0.8, -45, 7, 1.8),
    "entorhinal": (1900, -0.6, -50, 4, 3.5),
    "ventricle": (22000, 3.0, 90, 10, 2.0),
    "putamen": (4600, -0.5, -12, 12, 2.0),
}
MCI, DEMENTIA = 2.0, 8.0  # stages


@dataclass(frozen=True, eq=False)
class SyntheticCohort:
    """`visits` has the measurements, `diagnosis`, `scanner` and the true `stage`; `people` the truth by subject."""

    visits: pd.DataFrame
    people: pd.DataFrame

    def data(self, *, scans: bool = True, scores: bool = True) -> TimelineData:
        keys = self.visits[["subject", "age", "scanner"]]
        structures = {name: keys.assign(volume=self.visits[name]) for name in STRUCTURES if scans}
        table = self.visits if scores else None
        return timeline_data(table, structures=structures, cofactors=self.people[["carrier"]])


def synthetic_cohort(subjects: int, seed: int = 0, *, controls: float = 0.3, kinds: int = 1) -> SyntheticCohort:
    """Yearly visits with dropout. Structures follow S-shaped courses that come one after another.

    Carriers are 35 % faster, scanner B measures 3 % more, and one scan in a hundred is 25 % off. With two `kinds`, the
    second has its hippocampus spared and its putamen struck.
    """
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(index=pd.Index([f"s{number:05d}" for number in range(subjects)], name="subject"))
    people["carrier"] = rng.random(subjects) < 0.4
    people["kind"] = rng.integers(kinds, size=subjects)
    people["acceleration"] = 0.85 * 1.35 ** people["carrier"] * rng.lognormal(0, 0.3, subjects)
    people["control"] = rng.random(subjects) < controls
    people["stage"] = np.where(people["control"], -2 - rng.exponential(9, subjects), rng.uniform(0, 11, subjects))
    who = np.repeat(np.arange(subjects), np.minimum(1 + rng.geometric(0.25, subjects), 8))
    number = pd.Series(who).groupby(who).cumcount().to_numpy()
    years = number + rng.normal(0, 0.08, len(who)) * (number > 0)

    def own(spread: float) -> Array:
        return rng.normal(0, spread, subjects)[who]

    def noise(spread: float) -> Array:
        return rng.normal(0, spread, len(who))

    stage = people["stage"].to_numpy()[who] + people["acceleration"].to_numpy()[who] * years
    age = 73 + own(6) + years
    moved = years > 3 + own(4)
    visits = pd.DataFrame({"subject": people.index[who], "age": age.round(3), "scanner": np.where(moved, "B", "A")})
    size = own(7)
    other = people["kind"].to_numpy()[who] == 1
    for name, (volume, ageing, loss, half, jitter) in STRUCTURES.items():
        own_loss = np.where(other, {"hippocampus": -12, "putamen": -70}.get(name, loss), loss) * np.exp(own(0.1))
        change = (ageing + own(0.2)) * (age - 73) + own_loss * _rise(stage, half) + size + own(abs(ageing) * 10)
        change += 3 * moved + noise(jitter) + 25 * (rng.random(len(who)) < 0.01)
        visits[name] = volume * np.exp(change / 100)
    felt = stage + own(1.2)
    visits["ADAS13"] = (9 + 0.15 * (age - 73) + own(3) + 75 * _rise(felt, 13) + noise(3)).clip(0, 85).round(1)
    errors = rng.poisson(np.exp(own(0.35)) + 36 * _rise(felt, 15))
    visits["MMSE"] = np.maximum(30 - errors, 0)
    judged = felt + own(0.6) + noise(0.3)
    visits["diagnosis"] = np.select([judged > DEMENTIA, judged > MCI], ["dementia", "MCI"], "CN")
    return SyntheticCohort(visits.assign(stage=stage), people)


def synthetic_disease(subjects: int, seed: int = 0, *, length: float = 12.0, wander: float = 0.0) -> pd.DataFrame:
    """Visits in a disease of `length` years with no diagnosis, three markers, and death beside transplants.

    People enter at an age that has nothing to do with their onset. A `carrier` begins a quarter of the length earlier,
    and a `smoker` is 40 % faster. `wander` is the sd that each marker's departure gains over the length, as a share of
    its whole change. The truth is in `stage` (years) and `pace`.
    """
    rng = np.random.default_rng(seed)
    count, step = subjects, 0.01
    carrier, smoker = rng.random((2, count)) < 0.5
    pace, entry = 1.4 ** (smoker - 0.5) * rng.lognormal(0, 0.25, count), rng.normal(0.1, 0.2, count)
    onset, times = rng.normal(0, 0.25, count) - 0.25 * carrier, np.arange(0, 0.8, step)  # in lengths
    share = pace[:, None] * (entry[:, None] + times - onset[:, None])
    hazards = step * np.exp([4 * share.clip(0) - 3.5, 2 * share.clip(0) - 3.5])
    struck = rng.random(hazards.shape) < hazards
    first = np.where(struck.any(2), struck.argmax(2) + 1, len(times))
    censored = np.searchsorted(times, rng.uniform(0.2, 0.75, count))
    end = np.minimum(first.min(0), censored)
    who, at = np.nonzero((np.arange(len(times)) % 10 == 0) & (np.arange(len(times)) < end[:, None]))

    def marker(half: float) -> Array:
        departure = rng.normal(0, wander * np.sqrt(step), share.shape).cumsum(1)
        own = rng.normal(0, 0.06, count)[who] + departure[who, at]
        return _rise(share[who, at], half) + own + rng.normal(0, 0.04, len(who))

    columns = {
        "subject": [f"s{number:05d}" for number in who],
        "age": 50 + length * (entry[who] + times[at]),
        "carrier": carrier[who].astype(int),
        "smoker": smoker[who].astype(int),
        "enzyme": 0.3 * np.exp(4 * marker(0.4)),
        "protein": 45 - 20 * marker(0.7),
        "uptake": 1.1 + marker(1.0),
        "ending": np.where(first.min(0) <= censored, np.where(first[0] <= first[1], "death", "transplant"), "")[who],
        "end_age": 50 + length * (entry + times[end])[who],
    }
    return pd.DataFrame(columns).assign(stage=length * share[who, at], pace=pace[who])


def _rise(stage: Array, half: float) -> Array:
    """From 0 at stage 0 towards 1."""
    past = np.maximum(stage, 0) ** 2
    return past / (past + half**2)
