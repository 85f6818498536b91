"""Visits by subject, and follow-up.

A subject's *follow-up* is the time from its first visit to its last. It is *followed* if that exceeds a day's half:
scans of one day are one visit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.core.shapes import Array, Indices

SAME_DAY = 0.5 / 365.25  # years


@dataclass(frozen=True, eq=False)
class Series:
    """v visits of s subjects. Subject i owns the visits `bounds[i]:bounds[i + 1]`, at `ages` (v,) in years."""

    subjects: list[str]
    bounds: Indices
    ages: Array

    @cached_property
    def counts(self) -> Indices:
        """Visits of each subject."""
        return np.diff(self.bounds)

    @cached_property
    def owners(self) -> Indices:
        """The subject of each visit."""
        return np.repeat(np.arange(len(self.subjects)), self.counts)

    def sums(self, values: Array) -> Array:
        """Each subject's sum (s, ...) of `values` (v, ...)."""
        return np.add.reduceat(values, self.bounds[:-1])

    def means(self, values: Array, weights: Array | None = None) -> Array:
        """Each subject's mean (s, ...) of `values` (v, ...), perhaps with `weights` (v,)."""
        if weights is None:
            return (self.sums(values).T / self.counts).T
        return (self.sums((weights * values.T).T).T / self.sums(weights)).T

    def centred(self, values: Array, weights: Array | None = None) -> Array:
        """`values` (v, ...) less their subjects' `means`."""
        return values - self.means(values, weights)[self.owners]

    @cached_property
    def mean_ages(self) -> Array:
        return self.means(self.ages)

    @cached_property
    def entry_ages(self) -> Array:
        """Each subject's age at its first visit."""
        return np.minimum.reduceat(self.ages, self.bounds[:-1])

    @cached_property
    def years(self) -> Array:
        """Each visit's time since its subject's first."""
        return self.ages - self.entry_ages[self.owners]

    @cached_property
    def offsets(self) -> Array:
        """Each visit's age less its subject's mean age."""
        return self.centred(self.ages)

    @cached_property
    def follow_up(self) -> Array:
        return np.maximum.reduceat(self.years, self.bounds[:-1])

    @cached_property
    def followed(self) -> np.ndarray:
        return self.follow_up > SAME_DAY

    @cached_property
    def age_spreads(self) -> Array:
        """Σ (age − mean age)² of each subject, to which the precision of its slope is proportional; 0 if unfollowed."""
        return self.sums(self.offsets**2) * self.followed

    def visits_of(self, subjects: Indices) -> tuple[Indices, Indices]:
        """The visits of some subjects (repeats allowed), and where each subject's begin in that list."""
        bounds = np.concatenate([[0], np.cumsum(self.counts[subjects])])
        return np.arange(bounds[-1]) + np.repeat(self.bounds[subjects] - bounds[:-1], self.counts[subjects]), bounds


def series_of(subjects: ArrayLike, ages: ArrayLike) -> Series:
    """From two columns (v,) in which each subject's rows are adjacent."""
    owners, names = pd.factorize(np.asarray(subjects))
    if (np.diff(owners) < 0).any():
        raise ValueError("a subject's visits must be adjacent")
    return Series(names.tolist(), np.r_[0, np.cumsum(np.bincount(owners))], np.asarray(ages, float))


def series_in(visits: pd.DataFrame) -> Series:
    """Of a table with `subject` and `age`, sorted by subject."""
    return series_of(visits["subject"], visits["age"])


def follow_up(visits: pd.DataFrame) -> "pd.Series[float]":
    """By subject, for a table with `subject` and `age` in any order."""
    series = series_in(visits[["subject", "age"]].sort_values("subject"))
    return pd.Series(series.follow_up, pd.Index(series.subjects, name="subject"))
