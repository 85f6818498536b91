"""The timeline's model, and what a fit estimates.

    g(y_ij) = Bᵀ x_ij + scanner_ij + f(s_ij) + Uᵢᵀ z(t_ij) + w_i(t_ij) + ε_ij,      s_ij = position_i + pace_i · t_ij

for the c channels of a block at visit j of subject i, t_ij after its entry. g is a monotone link, x (p,) holds age and
the cofactors, f are monotone courses that are 0 until the *clock* s reaches 0, U (3, c) is the subject's own level,
slope and bend, w is a Brownian departure, and ε is Student noise; `covariance` has their distribution. Position at
entry is a mixture of normals and log pace is normal, both with means that are linear in the cofactors. A position below
0 gains 1 a unit of time, whatever the pace. See Koval et al. (2021) for the time warp, Proust-Lima et al. (2013) for
the link, and Taylor et al. (1994) for the Brownian term. `events` has the hazards, and `priors` the priors.

Times are in `Layout.time_unit`. Stages are the clock in years, from the zero that `Parameters` holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from longshape.core.shapes import Array, Indices

KNOTS = 2.5 * np.arange(1, 9)  # on the clock; a course's speed is linear between them, 0 at 0 and constant at the end
TICK = 0.02
OWN = 3  # effects of a subject's own in each channel: level, slope and bend


@dataclass(frozen=True, eq=False)
class BlockParameters:
    """The c channels of one block.

    Attributes
    ----------
    fixed : (p, c) effects of `Layout.design`.
    speeds : (knots, c) of the courses; each column has one sign.
    own : (3c, 3c) covariance of subjects' own levels at entry, then their own slopes, then their bends.
    wander : (c, c) covariance that the Brownian departure gains in a unit of time.
    noise, tail : (c, c) scale of the Student noise, and its degrees of freedom.
    volatility_tail : those of the factor on the variance of a subject's slopes, bends and wander.
    link : (3, c) weights of `link_terms` for scores; no rows for scans.
    bends : (2, c) of those terms.
    scanners : by column, (levels, c) effects.
    doubts : by column, (levels + 1, c) their variances; the last row is the variance between levels.
    """

    fixed: Array
    speeds: Array
    own: Array
    wander: Array
    noise: Array
    tail: float
    volatility_tail: float
    link: Array
    bends: Array
    scanners: list[Array]
    doubts: list[Array]

    @property
    def noise_variances(self) -> Array:
        return np.diag(self.noise) * self.tail / (self.tail - 2)

    def course(self, clock: Array, channel: int | Sequence[int] | slice = slice(None)) -> Array:
        """(..., c) what the disease has added by then."""
        return (_BASIS @ self.speeds[:, channel]).take(ticks(clock), axis=0)

    def linked(self, values: Array) -> Array:
        """Values (..., c) on the scale on which the model is linear."""
        return (link_terms(values, self.bends)[0] * self.link).sum(-2) if len(self.link) else values

    def unlinked(self, linked: Array, channel: int) -> Array:
        if not len(self.link):
            return linked
        values = np.r_[-1e3, (1 - np.cos(np.linspace(0, np.pi, 801))) / 2, 1e3]
        terms = link_terms(values[:, None], self.bends[:, [channel]])[0][..., 0]
        return np.interp(linked, terms @ self.link[:, channel], values)

    def scanner_effects(self, levels: Indices) -> Array:
        """(..., c) for levels (..., columns); one that was never seen has none."""
        total = np.zeros((*levels.shape[:-1], len(self.noise)))
        for column, effects in enumerate(self.scanners):
            total += np.vstack([effects, 0 * effects[0]])[np.minimum(levels[..., column], len(effects))]
        return total


@dataclass(frozen=True, eq=False)
class Law:
    """How subjects differ.

    Attributes
    ----------
    shares, means, spreads : (4,) of the normal components of position at entry.
    position_effects : (1 + terms,) on position, of age at entry and of the cofactors.
    pace_effects : (1 + terms,) the mean log pace, and the cofactors' effects on it.
    pace_errors : their standard errors in format 1, and since then 0: see `effects`.
    pace_spread : the sd of log pace about that mean.
    reserve : the sd of how far scores and diagnosis lead or lag the scans, in position.
    """

    shares: Array
    means: Array
    spreads: Array
    position_effects: Array
    pace_effects: Array
    pace_errors: Array
    pace_spread: float
    reserve: float


@dataclass(frozen=True, eq=False)
class Parameters:
    """One estimate.

    Attributes
    ----------
    thresholds : (thresholds, 3) for each diagnosis the mean and log scale of its logistic law on the clock, and
        how much sooner it comes for each sd by which a subject's own level of scores is worse.
    hazards : (kinds, features) effects on each event's log hazard; see `events`.
    zero, unit : the clock at stage 0, and what it gains in a year at the mean pace.
    end : the clock that one visit in forty lies beyond.
    """

    blocks: dict[str, BlockParameters]
    law: Law
    thresholds: Array
    hazards: Array = field(default_factory=lambda: np.empty((0, 0)))
    zero: float = 0.0
    unit: float = 1.0
    end: float = 0.0

    def stage(self, clock: Array) -> Array:
        return (clock - self.zero) / self.unit

    def clock(self, stage: Array) -> Array:
        return self.zero + self.unit * stage


def clock_at(position: Array, pace: Array, years: Array) -> Array:
    """The clock `years` after entry; before it starts, the negative number from which it would run to that start."""
    return np.where(position < 0, position * pace, position) + pace * years


def ticks(clock: Array) -> Indices:
    """Rows of `course_basis()`."""
    return np.clip(clock * (1 / TICK) + 0.5, 0, len(_BASIS) - 1).astype(np.intp)


def course_basis() -> Array:
    """(ticks, knots): the course whose speed is 1 at one knot and 0 at the others."""
    return _BASIS


def link_terms(values: Array, bends: Array) -> tuple[Array, Array]:
    """For scores (..., c) scaled to 0..1, three rising curves (..., 3, c) and their slopes; straight outside 0..1.

    They are a line, and the logarithms of the distances from points that lie `bends` (2, c) beyond either end.
    """
    inside = np.clip(values, 0, 1)
    low = bends[0] + inside
    high = bends[1] + 1 - inside
    slopes = np.stack([np.ones_like(low), 1 / low, 1 / high], axis=-2)
    terms = np.stack([inside, np.log(low), -np.log(high)], axis=-2)
    return terms + slopes * (values - inside)[..., None, :], slopes


def diagnosed(threshold: Array, clock: Array, frailty: Array) -> Array:
    """The probability of having a diagnosis by `clock`, for a row of `Parameters.thresholds`."""
    mean, log_scale, lead = threshold.tolist()
    return 0.5 + 0.5 * np.tanh((clock + lead * frailty - mean) * (0.5 * math.exp(-log_scale)))


def _integrated_hats() -> Array:
    middles = np.arange(TICK / 2, 80, TICK)
    speeds = np.column_stack([np.interp(middles, np.r_[0, KNOTS], np.r_[0, row]) for row in np.eye(len(KNOTS))])
    return np.vstack([np.zeros(len(KNOTS)), TICK * speeds.cumsum(0)])


_BASIS = _integrated_hats()
