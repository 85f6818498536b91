"""Effects on pace, onset and change from what each subject's own visits say, not from estimates drawn to the mean.

    b̂_i = x_iᵀ β + e_iᵀ γ + error of variance ∝ 1 / w_i,    effects = (XᵀX)⁻¹ Xᵀ (fitted + w · residual)

for subject i's own slope b̂ with reliability w, its tested design x, and what is known of it at entry, e.

A subject's measured slope is unbiased but, after a short follow-up, very noisy. Weighting by precision would let those
who stay longest stand for all, though patients leave sooner. So slopes are first regressed, with those weights, on the
tested design *and* on what is known of everyone at entry (stage, age, diagnosis). Effects are then those of the fitted
values, with every subject counted once. This is unbiased if, given all that, follow-up says no more about pace.

Standard errors come from each subject's influence on the estimate, and assume no common variance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from longshape.analysis.groups import group_column, groups_by
from longshape.analysis.statistics.design import orthonormal, residuals
from longshape.core.shapes import Array
from longshape.stats.levels import contrasts

FIRST_SCANNER = "first_scanner:"
_SUBJECTS_A_COLUMN = 4  # of what is adjusted for beyond the config's wishes
_LEAST_LEFT = 0.05  # of a cofactor's variance; with less it cannot be told from what it is adjusted for


@dataclass(frozen=True, eq=False)
class Readings:
    """The unshrunk columns of `individuals.tsv`, and the subjects' diagnostic `groups`; both indexed by subject."""

    table: pd.DataFrame
    groups: pd.Series

    @classmethod
    def of(cls, individuals: pd.DataFrame, subjects: pd.DataFrame) -> Self | None:
        """None for a model of the papers' method, which has no such columns."""
        if "measured_acceleration" not in individuals:
            return None
        table = individuals.set_index("subject")
        widths = (table["acceleration_high"] - table["acceleration_low"]) / (2 * 1.96)
        signal = (table["acceleration"].var(ddof=0) + (widths**2).mean()) * table["acceleration_precision"]
        groups = groups_by(subjects, group_column(subjects))
        return cls(table.assign(weight=signal / (1 + signal)), groups.reindex(table.index))

    def loc(self, subjects: pd.Index) -> Self:
        return type(self)(self.table.loc[subjects], self.groups.loc[subjects])

    def column(self, name: str) -> Array:
        return self.table[name].to_numpy(float)

    @property
    def scanner_errors(self) -> Array:
        """(n, e) what one sd of each error in the scanners' effects adds to the measured paces."""
        return self.table.filter(regex=r"^scanner_error_\d+$").to_numpy(float)

    @property
    def first_scanners(self) -> dict[str, pd.Series]:
        names = [name for name in self.table if name.startswith(FIRST_SCANNER)]
        return {name.removeprefix(FIRST_SCANNER): self.table[name].astype(str) for name in names}

    def at_entry(self) -> list[Array]:
        """Blocks (n, ·) of what is known of everyone, and foretells pace."""
        years = self.column("mean_age") - self.column("baseline_age")
        stages = self.column("measured_stage") - self.column("acceleration") * years
        return [contrasts(self.groups), stages[:, None], self.column("baseline_age")[:, None]]


def can_be_told(tested: Array, nuisance: Array) -> bool:
    """Whether an orthonormal `nuisance` leaves enough of every contrast of `tested`."""
    left = residuals(orthonormal(tested - tested.mean(0)), nuisance)
    return bool(np.linalg.svd(left, compute_uv=False).min(initial=1) ** 2 > _LEAST_LEFT)


def widened(tested: Array, nuisance: Array, blocks: dict[str, Array]) -> tuple[Array, list[str]]:
    """`nuisance` with each of the named blocks that the subjects can afford and `tested` can be told from."""
    taken = []
    for name, block in blocks.items():
        wider = orthonormal(np.hstack([nuisance, block - block.mean(0) * (np.ptp(block, axis=0) > 0)]))
        added = wider.shape[1] - nuisance.shape[1]
        if 0 < added * _SUBJECTS_A_COLUMN <= len(wider) - nuisance.shape[1] and can_be_told(tested, wider):
            nuisance = wider
            taken.append(name)
    return nuisance, taken


@dataclass(frozen=True, eq=False)
class Effects:
    """k effects on each of r outcomes.

    Attributes
    ----------
    values : (k, r).
    influences : (k, n, r) each subject's share of their error.
    pulls : (k, n) how much each subject's measured slope enters them.
    freedom : (k,) degrees of freedom, by Satterthwaite's rule.
    """

    values: Array
    influences: Array
    pulls: Array
    freedom: Array

    def covariance(self, scanner_errors: Array) -> Array:
        """(k, k) for the first outcome, whose measured slopes share the `scanner_errors` (n, e)."""
        parts = np.hstack([self.influences[..., 0], self.pulls @ scanner_errors])
        return parts @ parts.T


class SlopeRegression:
    """Measured `slopes` (n, r), with `weights` (n,) between 0 and 1, on a `design` (n, p) and on blocks `at_entry`."""

    def __init__(self, slopes: Array, weights: Array, design: Array, at_entry: list[Array]) -> None:
        self.weights, followed = weights, np.count_nonzero(weights)
        basis = own = orthonormal(design)
        for block in at_entry:
            wider = orthonormal(np.hstack([basis, block - block.mean(0)]))
            if wider.shape[1] * _SUBJECTS_A_COLUMN <= followed and self._is_seen(wider):
                basis = wider
        self.identified = self._is_seen(own) and followed > basis.shape[1]
        self._spare = max(followed - basis.shape[1], 1)
        self._basis, self._solver = basis, np.linalg.pinv(basis.T * weights @ basis, 1e-10) @ (basis.T * weights)
        self.fitted = basis @ (self._solver @ slopes)
        self._residuals = (slopes - self.fitted) * (weights > 0)[:, None]
        self._leverages = np.minimum((basis * self._solver.T).sum(1), 0.99)

    def _is_seen(self, basis: Array) -> bool:
        """Whether subjects with follow-up lie in every direction of an orthonormal basis."""
        return bool(np.linalg.eigvalsh(basis.T * self.weights @ basis)[0] > 1e-3 * self.weights.mean())

    @property
    def expected(self) -> Array:
        """(n, r) each slope, drawn toward its fitted value as far as it is noisy."""
        return self.fitted + self.weights[:, None] * self._residuals

    def pulls(self, coefficients: Array) -> Array:
        """(k, n) how much each measured slope enters the sums `coefficients` (k, n) @ `expected`."""
        return coefficients * self.weights + coefficients * (1 - self.weights) @ self._basis @ self._solver

    def effects(self, design: Array, count: int) -> Effects:
        """The first `count` coefficients of the slopes' regression on `design`, in which every subject counts once."""
        solver = np.linalg.pinv(design)
        coefficients, tested = solver @ self.expected, solver[:count]
        between = tested[..., None] * (self.fitted - design @ coefficients)
        return self._with_errors(coefficients[:count], between, self.pulls(tested), np.zeros(tested.shape))

    def onset_effects(self, design: Array, count: int, ages: Array, stages: Array) -> Effects:
        """The same for the age at which subjects, seen at `stages` at `ages`, pass stage 0; `slopes` are their paces.

        One subject's onset is a ratio with no mean. The effect is on the onset of a group's mean line, which is the
        mean of its onsets, weighted by pace.
        """
        paces = self.expected[:, 0]
        solver = np.linalg.pinv(design.T * paces @ design, 1e-10) @ design.T
        centre = ages.mean()
        coefficients, tested = solver @ (paces * (ages - centre) - stages), solver[:count]
        years = ages - centre - design @ coefficients
        leverages = np.clip((design * solver.T).sum(1) * paces, 0, 0.9)
        between = tested * (years * self.fitted[:, 0] - stages) / np.sqrt(1 - leverages)
        return self._with_errors(coefficients[:count, None], between[..., None], self.pulls(tested * years), tested)

    def _with_errors(self, values: Array, between: Array, pulls: Array, direct: Array) -> Effects:
        influences = between + pulls[..., None] * (self._residuals / np.sqrt(1 - self._leverages)[:, None])
        shares = direct**2 if direct.any() else pulls**2 / np.maximum(self.weights, 1e-12)
        freedom = np.clip(shares.sum(1) ** 2 / np.maximum(np.square(shares).sum(1), 1e-300) - 1, 1, self._spare)
        return Effects(values if self.identified else np.full(values.shape, np.nan), influences, pulls, freedom)


def unshrunk_sources(individuals: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The sources without the pull of their N(0, 1) prior, which their intervals reveal."""
    lows, highs = (individuals[[f"{name}_{end}" for name in names]].to_numpy(float) for end in ("low", "high"))
    kept = 1 - ((highs - lows) / (2 * 1.96)) ** 2
    return individuals[names] / np.maximum(kept, np.maximum(np.median(kept, axis=0) / 2, 0.1))
