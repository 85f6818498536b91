"""Subtypes: people who differ in where they change.

They are read from each subject's change for a year of disease, so its anatomy, stage and pace drop out. So does the
part of that change which is more or less of the common pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from longshape.core.shapes import Array
from longshape.stats.folds import deal
from longshape.stats.levels import Levels
from longshape.stats.lines import OwnLines
from longshape.stats.series import Series, series_in, series_of
from longshape.timeline.mixture import Evidence, Mixture, fit_mixture
from longshape.timeline.placement import Placement
from longshape.timeline.within import leading_features, shrunk_noise

DIRECTIONS = 3
FOLDS = 5
RESAMPLES = 20
REPEATS = 2
PRICE = 3.0  # of a subtype, in held-out log-likelihood
LEAST_SEPARATION = 3.0  # sd; nearer ones are a skewed or flat spread, and no kinds
LEAST_SHARE = 0.1
RULE = (
    f"The number of subtypes is that with the best held-out log-likelihood less {PRICE:g} for each, among those whose "
    f"subtypes all lie {LEAST_SEPARATION:g} sd apart and hold {100 * LEAST_SHARE:g} % of the subjects."
)
FEWEST_EACH = 10  # subjects whose disease was seen to advance, for each subtype


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns a structure's log volume and moments (f,) into r features of change with unit noise.

    Attributes
    ----------
    whitening : (f, r).
    effects : (1 + levels, r) of a `Layout.time_unit` of age, and of the scanners.
    mean : (r,) the common change for a unit of `Placement.progress`.
    loadings : (r, 1 + q) the common direction, then those in which subjects differ.
    """

    whitening: Array
    effects: Array
    mean: Array
    loadings: Array


@dataclass(frozen=True, eq=False)
class Subtypes:
    """Learnt subtypes.

    Attributes
    ----------
    patterns : by structure, (subtypes, 1 + m) the change of log volume and form for a year of disease.
    choice : for each number tried, `subtypes`, the `gain` in held-out log-likelihood over the fewest, and the least
        `separation` (sd) and `share` of its subtypes.
    stability : (resamples,) the share of subjects who keep their subtype when it is learnt on resampled subjects.
    """

    readers: dict[str, Reader]
    mixture: Mixture
    patterns: dict[str, Array]
    choice: dict[str, Array]
    stability: Array

    @property
    def count(self) -> int:
        return len(self.mixture.shares)

    def probabilities(self, placed: Placement) -> Array:
        """(subjects, subtypes)."""
        return self.mixture.probabilities(_evidence(self.readers, placed))


def learn_subtypes(placed: Placement, counts: Sequence[int], rng: np.random.Generator) -> Subtypes | str:
    """The subtypes that `RULE` chooses among `counts`; or why none can be learnt."""
    readers, changes = _readers(placed)
    if not readers:
        return "Subtypes need repeated scans of a shape, or of several volumes."
    evidence = _evidence(readers, placed)
    sizes = np.trace(evidence.precisions, axis1=1, axis2=2)
    informed = np.flatnonzero(sizes > 0.02 * np.quantile(sizes, 0.9))
    possible = sorted({count for count in counts if count * FEWEST_EACH <= len(informed)})
    if not possible or possible[-1] == 1:
        return (
            f"Subtypes need {FEWEST_EACH} subjects each whose disease advances between scans; {len(informed)} have it."
        )
    known = evidence.rows(informed)
    size = known.scores.shape[1]
    rough = np.eye(size) * size * np.square(known.scores).sum() / np.square(sizes[informed]).sum()
    spread = fit_mixture(known, 1, rough, rng).covariance
    mixtures = [fit_mixture(known, count, spread, rng) for count in possible]
    gains = np.mean([_held_out(known, possible, spread, rng) for _ in range(REPEATS)], axis=0)
    choice = {
        "subtypes": np.array(possible),
        "gain": gains - gains[0],
        "separation": np.array([mixture.separation for mixture in mixtures]),
        "share": np.array([mixture.shares.min() for mixture in mixtures]),
    }
    refused = (choice["separation"] < LEAST_SEPARATION) | (choice["share"] < LEAST_SHARE)
    mixture = mixtures[np.argmax(np.where(refused, -np.inf, gains - PRICE * choice["subtypes"]))]
    probabilities = mixture.probabilities(evidence)
    patterns = {}
    for name, (rows, change, _) in changes.items():
        weighted = probabilities[rows].T * change.spreads
        pattern = np.linalg.lstsq(weighted @ probabilities[rows], weighted @ change.slopes)[0] * placed.estimate.unit
        patterns[name] = np.delete(pattern, np.arange(placed.data.scans[name].dimension) + 1, axis=1)
    return Subtypes(readers, mixture, patterns, choice, _stability(known, mixture, spread, rng))


class Change(NamedTuple):
    """Subjects' `rows` in a placement, their `lines` on the progress of disease, and the `effects` taken out."""

    rows: Array
    lines: OwnLines
    effects: Array


def _change(placed: Placement, name: str, reader: Reader | None = None) -> Change:
    """In raw features, or in those of `reader`."""
    table, moments = placed.data.scans[name].table, placed.data.scans[name].moments
    series = series_of(table["subject"], placed.progress(table["subject"], table["age"]))
    values = np.column_stack([np.log(table["volume"]), moments])
    ages = table["age"] / placed.layout.time_unit
    nuisance = np.column_stack([ages, Levels.named(placed.layout.levels).indicators(table)])
    weights = np.minimum(1, 2 * placed.weights_of(name, table)) ** 2
    if reader:
        values, effects = values @ reader.whitening, reader.effects
    else:
        effects = _nuisance_effects(series, values, nuisance, weights)
    lines = OwnLines.of(series, values - nuisance @ effects, weights)
    return Change(placed.subjects.get_indexer(series.subjects), lines, effects)


def _nuisance_effects(series: Series, values: Array, nuisance: Array, weights: Array) -> Array:
    """(1 + levels, f) of age and the scanners within subjects, beside a common slope on progress.

    Among patients alone, age and progress go together, and the effect of age is mostly noise. So it is shrunk by the
    share that its sampling variance has of its square (James and Stein 1961).
    """
    design, values = series.centred(np.column_stack([series.ages, nuisance]), weights), series.centred(values, weights)
    ridge = np.diag(np.r_[1e-9, np.full(nuisance.shape[1], 0.5)])
    inverse = np.linalg.inv(design.T * weights @ design + ridge)
    effects = inverse @ (design.T * weights) @ values
    errors = series.sums((weights * (design @ inverse[1]))[:, None] * (values - design @ effects))
    metric = np.linalg.inv(shrunk_noise(OwnLines.of(series, values - design @ effects, weights)))
    noisy = min((errors @ metric * errors).sum() / max(effects[1] @ metric @ effects[1], 1e-300), 1)
    return (effects - np.outer(inverse[1] / inverse[1, 1], noisy * effects[1]))[1:]


def _readers(placed: Placement) -> tuple[dict[str, Reader], dict[str, Change]]:
    changes = {name: _change(placed, name) for name in placed.layout.coordinates}
    whitenings, means, shown = [], [], []
    for name, (rows, change, _) in changes.items():
        scans = placed.data.scans[name]
        values = np.column_stack([np.log(scans.table["volume"]), scans.moments])
        varying = leading_features(values, series_in(scans.table))
        root = np.linalg.cholesky(varying.T @ shrunk_noise(change) @ varying)
        whitenings.append(scipy.linalg.solve_triangular(root, varying.T, lower=True).T)
        means.append(change.spreads @ change.slopes / max(change.spreads.sum(), 1e-12) @ whitenings[-1])
        shown.append(np.zeros((len(placed.subjects), varying.shape[1])))
        shown[-1][rows] = np.sqrt(change.spreads)[:, None] * (change.slopes @ whitenings[-1] - means[-1])
    if sum(map(len, means)) < 2:
        return {}, {}
    common = np.concatenate(means) / np.linalg.norm(np.concatenate(means))
    apart = np.hstack(shown) - np.outer(np.hstack(shown) @ common, common)
    lengths = np.linalg.norm(apart, axis=1, keepdims=True)
    apart /= np.maximum(lengths / np.quantile(lengths, 0.9), 1)  # no few subjects may choose a direction
    directions = np.linalg.svd(apart, full_matrices=False)[2][: min(DIRECTIONS, len(common) - 1)]
    loadings = np.split(np.column_stack([common, directions.T]), np.cumsum([len(mean) for mean in means]))
    readers = {
        name: Reader(whitening, change.effects @ whitening, mean, own)
        for (name, change), whitening, mean, own in zip(changes.items(), whitenings, means, loadings, strict=False)
    }
    return readers, changes


def _evidence(readers: dict[str, Reader], placed: Placement) -> Evidence:
    size = next(iter(readers.values())).loadings.shape[1]
    scores = np.zeros((len(placed.subjects), size))
    precisions = np.zeros((len(placed.subjects), size, size))
    for name, reader in readers.items():
        scans = placed.data.scans.get(name)
        if scans is not None and len(scans.table) and scans.moments.shape[1] + 1 == len(reader.whitening):
            rows, change, _ = _change(placed, name, reader)
            scores[rows] += change.spreads[:, None] * (change.slopes - reader.mean) @ reader.loadings
            precisions[rows] += change.spreads[:, None, None] * (reader.loadings.T @ reader.loadings)
    through = precisions[:, 1:, 0] / (precisions[:, :1, 0] + 1e-9)  # the common direction is integrated out
    return Evidence(
        scores[:, 1:] - through * scores[:, :1], precisions[:, 1:, 1:] - through[..., None] * precisions[:, :1, 1:]
    )


def _held_out(evidence: Evidence, counts: list[int], spread: Array, rng: np.random.Generator) -> Array:
    folds = deal(np.arange(len(evidence.scores)), FOLDS, rng)
    logs = np.zeros((len(counts), len(folds)))
    for row, count in zip(logs, counts, strict=True):
        for fold in range(FOLDS):
            mixture = fit_mixture(evidence.rows(folds != fold), count, spread, rng)
            row[folds == fold] = mixture.weigh(evidence.rows(folds == fold))[0]
    return logs.sum(1)


def _stability(evidence: Evidence, mixture: Mixture, spread: Array, rng: np.random.Generator) -> Array:
    count = len(mixture.shares)
    labels = mixture.probabilities(evidence).argmax(1)
    shares = []
    for _ in range(RESAMPLES * (count > 1)):
        again = fit_mixture(evidence.rows(rng.integers(len(labels), size=len(labels))), count, spread, rng)
        table = np.eye(count)[labels].T @ np.eye(count)[again.probabilities(evidence).argmax(1)]
        shares.append(table[scipy.optimize.linear_sum_assignment(table, maximize=True)].sum() / len(labels))
    return np.array(shares)
