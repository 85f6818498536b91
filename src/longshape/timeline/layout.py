"""How a cohort becomes arrays: its channels, scanners and cofactors, and its subjects in batches."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.cohort.vocabulary import STAGES, plain_code
from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.stats.levels import Levels
from longshape.timeline.data import TimelineData
from longshape.timeline.scales import GENTLE, link_bends, scale_of, time_unit
from longshape.timeline.within import Coordinates, learn_coordinates

FEWEST_MEASURED = 10  # subjects with a channel, or with a cofactor's level
BATCH_CELLS = 400  # visits in a batch, which keeps its arrays in the processor's cache
MOST_VISITS = 48  # of a subject in a block; more are pooled, as the work grows with their cube
TIMED = 4  # columns of `Layout.design` before the cofactors
MOST_COORDINATES = 3
MOST_SCAN_CHANNELS = 24
REFERENCE_LEVELS = ("male", "non-carrier", "negative", "not married")


@dataclass(frozen=True)
class Channel:
    """Something measured at visits, and modelled as `(value − origin) / unit`.

    `kind` is `volume` (the value is its log), `shape` or `score`. `measure` is its structure or score. `bends` are
    those of a score's link, and `usual` holds the middle 90 % of the cohort's scaled values.
    """

    measure: str
    kind: str
    origin: float
    unit: float
    floor: float = -np.inf
    ceiling: float = np.inf
    direction: int = 0
    bends: tuple[float, float] = (GENTLE, GENTLE)
    usual: tuple[float, float] | None = None


@dataclass(frozen=True)
class Term:
    """A cofactor's number, or whether it has `level` and not `reference`; less `mean`, over `unit`. A gap is 0."""

    cofactor: str
    level: str | None
    mean: float
    unit: float
    reference: str | None = None

    @property
    def name(self) -> str:
        """As a term of a formula."""
        plain = self.level is None or (self.reference, self.level) == ("0", "1")
        return self.cofactor if plain else f"{self.cofactor}[{self.level}]"

    def values(self, cofactors: pd.DataFrame) -> Array:
        cells = cofactors.get(self.cofactor, pd.Series(np.nan, cofactors.index))
        if self.level is None:
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        else:
            numbers = (labels_of(cells) == self.level).astype(float).where(cells.notna())
        return np.clip(np.nan_to_num((numbers.to_numpy() - self.mean) / self.unit), -4, 4)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that turns a cohort into arrays.

    Attributes
    ----------
    blocks : the channels of `scans` and of `clinic`, whichever there are. Each block has visits of its own.
    coordinates : by structure.
    levels : by scanner column.
    thresholds : those of MCI and dementia that the cohort has subjects on both sides of.
    age, age_unit : years; the mean age at entry, and the difference of ages that an effect of age is given for.
    time_unit : years; about a twentieth of the disease's length.
    events : the kinds of event, the commonest first.
    """

    blocks: dict[str, list[Channel]]
    coordinates: dict[str, Coordinates]
    levels: dict[str, list[str]]
    terms: list[Term]
    thresholds: list[str]
    age: float
    age_unit: float = 10.0
    time_unit: float = 1.0
    events: tuple[str, ...] = ()

    @property
    def measures(self) -> dict[str, tuple[str, int]]:
        """For each structure and score, the block and channel of its volume or value."""
        return {
            channel.measure: (block, index)
            for block, channels in self.blocks.items()
            for index, channel in enumerate(channels)
            if channel.kind != "shape"
        }

    def groups(self, block: str) -> Indices:
        """For each channel, the number of its measure. A measure's channels are missing, or far off, together."""
        return np.cumsum([channel.kind != "shape" for channel in self.blocks[block]]) - 1

    def design(self, ages: Array, cofactors: Array, first: Array | bool = False) -> Array:
        """(..., 4 + terms): one, age and its square, whether the visit is a first, and the cofactors."""
        older = (ages - self.age) / self.age_unit
        timed = np.stack(np.broadcast_arrays(1.0, older, older**2, first), axis=-1)
        return np.concatenate([timed, np.broadcast_to(cofactors, (*ages.shape, len(self.terms)))], axis=-1)


@dataclass(frozen=True, eq=False)
class Batch:
    """n subjects with j visits each in one block of c channels. A subject with no visit has one that is all missing.

    Attributes
    ----------
    who : (n,) their rows in the `Sample`.
    years : (n, j) since entry, in `Layout.time_unit`.
    values : (n, j, c), NaN where missing.
    pooled : (n, j, c) how many measurements each value is the mean of.
    design : (n, j, p).
    levels : (n, j, columns) of scanner; those that the layout lacks are numbered after its own.
    """

    who: Indices
    years: Array
    values: Array
    pooled: Array
    design: Array
    levels: Indices

    def rows(self, kept: Array) -> Self:
        return type(self)(*(array[kept] for array in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Sample:
    """A cohort as arrays.

    Attributes
    ----------
    subjects : (n,) names.
    entry, last : (n,) the ages at the first and the last visit.
    cofactors : (n, terms).
    at_risk : (n,) the time from entry to the first event, or to the end of follow-up.
    ending : (n,) that event's place in `Layout.events`, or their number if it is none of them; −1 if there was none.
    crossings : (thresholds, 2, n) times since entry of the last visit before each diagnosis, and of the first with it;
        −∞ and ∞ where there is none.
    """

    subjects: Array
    entry: Array
    last: Array
    cofactors: Array
    at_risk: Array
    ending: Indices
    crossings: Array
    batches: dict[str, list[Batch]]


def learn_layout(data: TimelineData) -> tuple[Layout, list[str]]:
    """The layout for a cohort, and a note on each measure or cofactor that it leaves out."""
    notes: list[str] = []
    blocks: dict[str, list[Channel]] = {"scans": [], "clinic": []}
    structures = {name: own for name, own in data.scans.items() if _varies(name, own.table, "volume", notes)}
    scanned = [scans.table for scans in structures.values()]
    levels = {column: _levels(pd.concat(scanned), column) for column in (data.scanners if scanned else ())}
    levels = {column: names for column, names in levels.items() if len(names) > 1}
    coordinates, series = {}, []
    for name, scans in structures.items():
        followed = (scans.table.groupby("subject")["age"].nunique() > 1).sum()
        count = min(MOST_COORDINATES, max(1, MOST_SCAN_CHANNELS // len(structures) - 1), followed // 15)
        coordinates[name] = learn_coordinates(scans, levels, count)
        values = np.column_stack([np.log(scans.table["volume"]), scans.form @ coordinates[name].weights])
        for index, column in enumerate(values.T):
            kind = "shape" if index else "volume"
            blocks["scans"].append(_channel(name, kind, column, column.mean(), column.std()))
        series.append(scans.table[["subject", "age"]].assign(value=values[:, 0]))
    for name in data.scores:
        if _varies(name, data.records, name, notes):
            own = data.records[["subject", "age"]].assign(value=data.records[name]).dropna()
            score = own["value"]
            channel = _channel(name, "score", score.to_numpy(), score.min(), score.max() - score.min())
            own["value"] = (score - channel.origin) / channel.unit
            bends = link_bends(own)
            blocks["clinic"].append(replace(channel, bends=bends, **vars(scale_of(name, score))))
            series.append(own.assign(value=np.log((bends[0] + own["value"]) / (bends[1] + 1 - own["value"]))))
    visits = data.visits
    entry = visits.groupby("subject")["age"].first()
    kinds = tuple(
        data.endings["event"].reindex(entry.index).dropna().sort_values().value_counts().drop("", errors="ignore").index
    )
    if crowded := _crowded(data):
        notes.append(f"Neighbouring visits were averaged, to leave {MOST_VISITS}, for the subject {some(crowded)}.")
    if clash := [kind for kind in kinds if kind in [*data.scans, *data.scores]]:
        raise InputError(f"the event {some(clash)} has the name of a measure", "Rename one of the two")
    unit = time_unit(series, visits) if series else 1.0
    layout = Layout(
        {block: channels for block, channels in blocks.items() if channels},
        coordinates,
        levels,
        _terms(data.cofactors.reindex(entry.index), notes),
        [name for name in _thresholds(data.records) if name not in kinds],
        float(entry.mean()),
        max(10 * unit, visits["age"].quantile(0.75) - visits["age"].quantile(0.25)),
        unit,
        kinds,
    )
    return layout, notes


def encode(layout: Layout, data: TimelineData) -> Sample:
    """`data` as arrays. Measures that the layout lacks are ignored, and those that the data lack are missing."""
    ages = data.visits.groupby("subject")["age"].agg(["first", "last"])
    entry = ages["first"].to_numpy()
    people = data.cofactors.reindex(ages.index)
    cofactors = np.array([term.values(people) for term in layout.terms]).reshape(-1, len(ages)).T
    batches = {}
    for block, channels in layout.blocks.items():
        table, values = _scan_rows(layout, data) if block == "scans" else _clinic_rows(channels, data)
        values = (values - [channel.origin for channel in channels]) / [channel.unit for channel in channels]
        table = table.assign(
            first=(table["age"] == table.groupby("subject")["age"].transform("min")) & (block == "clinic")
        )
        table, values, pooled = _pooled(table, values)
        who, visit_ages = ages.index.get_indexer(table["subject"]), table["age"].to_numpy(float)
        design = layout.design(visit_ages, cofactors[who], table["first"].to_numpy(float))
        levels = _level_numbers(layout.levels if block == "scans" else {}, table)
        years = (visit_ages - entry[who]) / layout.time_unit
        batches[block] = _batches(Batch(who, years, values, pooled, design, levels), len(ages))
    endings = data.endings.reindex(ages.index)
    happened = (endings["event"].fillna("") != "").to_numpy()
    end = np.where(happened, endings["age"], np.fmax(endings["age"], ages["last"])).astype(float)
    kind = pd.Index(layout.events, dtype=object).get_indexer(endings["event"])
    crossings = [_crossings(data.records, name, ages.index, layout.time_unit) - entry for name in layout.thresholds]
    return Sample(
        ages.index.to_numpy(),
        entry,
        ages["last"].to_numpy(),
        cofactors,
        np.maximum(end - entry, 0) / layout.time_unit,
        np.where(
            happened, np.where((kind < 0) | (end < entry - 0.01 * layout.time_unit), len(layout.events), kind), -1
        ),
        np.reshape(crossings, (-1, 2, len(ages))) / layout.time_unit,
        batches,
    )


def _levels(scans: pd.DataFrame, column: str) -> list[str]:
    return sorted(Levels.of(scans, [column]).names)


def _channel(measure: str, kind: str, values: Array, origin: float, unit: float) -> Channel:
    low, high = (np.quantile(values, [0.05, 0.95]) - origin) / unit
    return Channel(measure, kind, float(origin), float(unit), usual=(float(low), float(high)))


def _crowded(data: TimelineData) -> list[str]:
    tables = [data.records.dropna(subset=data.scores, how="all"), *(scans.table for scans in data.scans.values())]
    counts = pd.concat([table.groupby("subject")["age"].nunique() for table in tables])
    return sorted(set(counts.index[counts > MOST_VISITS]))


def _pooled(table: pd.DataFrame, values: Array) -> tuple[pd.DataFrame, Array, Array]:
    """The visits of a subject who has more than `MOST_VISITS`, as that many means of neighbours; and their counts."""
    by_subject = table.groupby("subject")["age"]
    number, total = by_subject.cumcount(), by_subject.transform("size")
    if not (total > MOST_VISITS).any():
        return table, values, np.ones(values.shape)
    run = number * np.minimum(total, MOST_VISITS) // total
    keys = [table["subject"], run, *(table[name] for name in table.columns.drop(["subject", "age", "first"]))]
    rows = table.groupby(keys, sort=False).agg(dict.fromkeys(table, "first") | {"age": "mean", "first": "mean"})
    measured = pd.DataFrame(values, table.index).groupby(keys, sort=False)
    return rows.reset_index(drop=True), measured.mean().to_numpy(), np.maximum(measured.count().to_numpy(float), 1)


def _varies(name: str, table: pd.DataFrame, column: str, notes: list[str]) -> bool:
    measured = table.dropna(subset=column)
    if (count := measured["subject"].nunique()) < FEWEST_MEASURED:
        notes.append(f"`{name}` is left out: {count} subjects have it, and {FEWEST_MEASURED} are needed.")
    elif not (measured.groupby("subject")[column].nunique() > 1).any():
        notes.append(f"`{name}` is left out: it is constant within every subject.")
    else:
        return True
    return False


def _terms(cofactors: pd.DataFrame, notes: list[str]) -> list[Term]:
    terms = []
    for name, column in cofactors.items():
        cells = column.dropna()
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        counts = labels_of(cells).value_counts().sort_index()
        if numbers.notna().all() and len(counts) > 2:
            own = [Term(str(name), None, numbers.mean(), numbers.std())]
        else:
            common = counts[counts >= FEWEST_MEASURED / 2]
            common = common.sort_index(key=lambda levels: ~levels.isin(REFERENCE_LEVELS), kind="stable")
            own = [
                Term(str(name), level, count / len(cells), 1.0, common.index[0]) for level, count in common[1:].items()
            ]
            if own and (rare := counts.index.difference(common.index).tolist()):
                notes.append(
                    f"In the cofactor `{name}`, too few have {some(rare)}, so they count as {common.index[0]}."
                )
        if not own:
            notes.append(f"The cofactor `{name}` is left out: too few subjects differ in it.")
        terms += own
    return terms


def labels_of(cells: pd.Series) -> pd.Series:
    return cells.astype(object).map(lambda cell: plain_code(str(cell)))


def _thresholds(records: pd.DataFrame) -> list[str]:
    counts = records.groupby("diagnosis")["subject"].nunique().reindex(STAGES, fill_value=0)
    present = [stage for stage in STAGES if counts[stage] >= 3]
    return present[1:]


def _clinic_rows(channels: list[Channel], data: TimelineData) -> tuple[pd.DataFrame, Array]:
    """One row for each age with a score: several tables may each have a row for one visit."""
    names = [channel.measure for channel in channels]
    table = data.records.reindex(columns=["subject", "age", *names]).astype(dict.fromkeys(names, float))
    table = table.groupby(["subject", "age"]).mean().dropna(how="all")
    return table.index.to_frame(index=False), table.to_numpy()


def _scan_rows(layout: Layout, data: TimelineData) -> tuple[pd.DataFrame, Array]:
    """One row a scan, with all its structures."""
    keys = ["subject", "age", *layout.levels]
    parts = {}
    for name, coordinates in layout.coordinates.items():
        if name not in data.scans or data.scans[name].table.empty:
            continue
        scans, weights = data.scans[name], coordinates.weights
        if weights.size and scans.form.shape[1] not in (0, len(weights)):
            raise InputError(f"the shapes of `{name}` are of another kind than the timeline's", "Check the structure")
        form = scans.form @ weights if scans.form.size and weights.size else np.nan
        values = np.empty((len(scans.table), 1 + weights.shape[1]))
        values[:, 0] = np.log(scans.table["volume"])
        values[:, 1:] = form
        table = scans.table.reindex(columns=keys, fill_value="")
        table["repeat"] = table.groupby(keys).cumcount()
        parts[name] = pd.DataFrame(values, pd.MultiIndex.from_frame(table))
    columns = [(name, k) for name, own in layout.coordinates.items() for k in range(1 + own.weights.shape[1])]
    if not parts:
        return pd.DataFrame(columns=keys), np.empty((0, len(columns)))
    joined = pd.concat(parts, axis=1).sort_index().reindex(columns=columns)
    return joined.index.to_frame(index=False), joined.to_numpy()


def _level_numbers(levels: dict[str, list[str]], table: pd.DataFrame) -> Indices:
    """Each row's level (rows, columns), counted within its column; unseen ones come last."""
    whole = Levels.named(levels).extended(table)
    return pd.Series(whole.owners).groupby(whole.owners).cumcount().to_numpy()[whole.numbers(table)]


def _batches(visits: Batch, subjects: int) -> list[Batch]:
    """Visits, in the order of their subjects, stacked by their number."""
    counts = np.bincount(visits.who, minlength=subjects)
    starts = np.cumsum(counts) - counts
    blanks = {"years": 0, "values": np.nan, "pooled": 1, "design": 0, "levels": np.iinfo(np.int32).max}
    arrays = [getattr(visits, name) for name in blanks]
    padded = [np.insert(array, len(array), blank, axis=0) for array, blank in zip(arrays, blanks.values(), strict=True)]
    batches = []
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for who in np.array_split(alike, -(-len(alike) * max(count, 1) // BATCH_CELLS)):
            rows = starts[who, None] + np.arange(count) if count else np.full((len(who), 1), -1)
            batches += [Batch(who, *(array[rows] for array in padded))] * (len(who) > 0)
    return batches


def _crossings(records: pd.DataFrame, threshold: str, subjects: pd.Index, unit: float) -> Array:
    """(2, n) ages about each subject's crossing. Where a diagnosis is taken back, the fewest visits are overruled."""
    crossings = np.outer([-np.inf, np.inf], np.ones(len(subjects)))
    known = records[records["diagnosis"] != ""]
    past = known["diagnosis"].isin(STAGES[STAGES.index(threshold) :]).to_numpy()
    ages = known["age"].to_numpy(float)
    for name, rows in known.groupby("subject").indices.items():
        before = np.r_[0, np.cumsum(np.where(past[rows], 1, -1))]
        cut = len(rows) - np.argmin(before[::-1])
        bounds = np.r_[-np.inf, ages[rows], np.inf][cut : cut + 2]
        crossings[:, subjects.get_loc(name)] = bounds + np.array([-0.05, 0.05]) * unit * (np.ptp(bounds) < 0.1 * unit)
    return crossings
