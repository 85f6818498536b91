"""A mixed model's terms, arranged for its solver.

The rows fall into *blocks*, usually subjects. Random effects whose levels each lie within one block are *local*, and
are eliminated block by block. The others, such as sites that subjects move between, are *shared*: they join the fixed
effects as further columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices

MOST_SHARED = 2000  # columns


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Effects that multiply `columns` (v, q), with a covariance of their own, for each level of a factor.

    `levels` (v,) count from 0. A `prior` (q, q), or (m, q, q) for each of m outcomes, is a guess at the covariance over
    the noise's variance, and counts as one more level.
    """

    factor: str
    levels: Indices
    columns: Array
    prior: Array | None = None


@dataclass(frozen=True, eq=False)
class Component:
    """A covariance (q, q) to estimate, whose lower triangle is the `entries` of all the parameters.

    It is that of the effects at each row of `places` (n, q), among the local or the shared columns. Those were
    multiplied by `whitening` (q, q), and the `prior` (m or 1, q, q) is in the same units.
    """

    entries: slice
    local: bool
    places: Indices
    whitening: Array
    prior: Array | None

    @property
    def size(self) -> int:
        return len(self.whitening)

    def triangle(self, parameters: Array) -> Array:
        """(m, q, q) from parameters (m, k)."""
        lower = np.zeros((len(parameters), self.size, self.size))
        lower[:, *np.tril_indices(self.size)] = parameters[:, self.entries]
        return lower


class Structure:
    """The columns of a model with k parameters. Rows are sorted by block, which puts them in `order`.

    Attributes
    ----------
    local : (v, q) Z. shared : (v, c) X over `scales` (p,), then the shared random effects.
    starts, blocks : (s,) the first row of each block, and (v,) the block of each row.
    flat : (c,) the columns whose coefficients have no prior. plain : (c,) those that no component scales.
    precisions : (m or 1, c) of the shared coefficients' priors, once the components have scaled them.
    factors : (k, q, q) and (k, c, c), where each parameter stands in the Cholesky factors Λ, local and shared.
    bases : the same for the entries of Ψ = Λ Λᵀ. squares : (k, k, k), those entries as quadratic forms in Λ's.
    """

    def __init__(self, fixed: Array, terms: Sequence[RandomTerm], priors: Array, families: Indices) -> None:
        count, size = fixed.shape
        candidates = [term.levels for term in terms] or [np.zeros(count, int)]
        blocks = min(candidates, key=lambda levels: _cost(levels, terms, size))
        self.order = np.argsort(blocks, kind="stable")
        self.blocks = np.unique(blocks, return_inverse=True)[1][self.order]
        self.starts = np.flatnonzero(np.diff(self.blocks, prepend=-1))
        lengths = np.sqrt(np.square(fixed).mean(0))
        self.scales = np.where((families < 0) & (lengths > 0), lengths, 1.0)
        self.components: list[Component] = []
        columns = {True: [np.empty((count, 0))], False: [fixed / self.scales]}
        for term in terms:
            slots = _slots(blocks, term.levels)
            local, slots = slots is not None, term.levels if slots is None else slots
            width, first = term.columns.shape[1], sum(part.shape[1] for part in columns[local])
            if first + (slots.max() + 1) * width > MOST_SHARED:
                problem = f"`{term.factor}` has {slots.max() + 1:,} levels that cut across another grouping factor"
                raise InputError(problem, f"Leave it out: such factors may have {MOST_SHARED:,} effects in all")
            root = _root(term.columns)
            whitening = np.linalg.inv(root).T
            spread = np.zeros((count, slots.max() + 1, width))
            spread[np.arange(count), slots] = term.columns @ whitening
            columns[local].append(spread.reshape(count, -1))
            places = first + np.arange(spread[0].size).reshape(-1, width)
            self._add(
                local,
                places,
                whitening,
                None if term.prior is None else root.T @ term.prior.reshape(-1, width, width) @ root,
            )
        for family in np.unique(families[families >= 0]):
            own = np.flatnonzero(families == family)
            self._add(False, own[:, None], np.eye(1), priors[:, own].mean(1)[:, None, None])
        self.local, self.shared = (np.hstack(columns[local])[self.order] for local in (True, False))
        further = self.shared.shape[1] - size
        self.plain = np.pad(families < 0, (0, further))
        self.precisions = np.where(self.plain, np.pad(1 / (priors * self.scales**2), ((0, 0), (0, further))), 1.0)
        self.flat = self.precisions[0] == 0
        self._place_parameters()

    def _add(self, local: bool, places: Indices, whitening: Array, prior: Array | None) -> None:
        first, size = self.components[-1].entries.stop if self.components else 0, len(whitening)
        self.components.append(Component(slice(first, first + size * (size + 1) // 2), local, places, whitening, prior))

    def _place_parameters(self) -> None:
        count = self.components[-1].entries.stop if self.components else 0
        self.factors = [np.zeros((count, size, size)) for size in (self.local.shape[1], self.shared.shape[1])]
        self.squares = np.zeros((count, count, count))
        for part in self.components:
            units = part.triangle(np.eye(count))
            self.factors[not part.local][:, part.places[:, :, None], part.places[:, None]] += units[:, None]
            products = np.einsum("aij,bkj->ikab", units, units)[np.tril_indices(part.size)]
            self.squares[part.entries] = (products + products.mT) / 2
        self.bases = [np.maximum(units, units.mT) for units in self.factors]

    def guesses(self, count: int) -> Array:
        """The priors' Cholesky factors as parameters (m, k); the identity where there is no prior."""
        guesses = np.empty((count, len(self.squares)))
        for part in self.components:
            guess = np.eye(part.size)[None] if part.prior is None else part.prior
            guesses[:, part.entries] = np.linalg.cholesky(guess)[:, *np.tril_indices(part.size)]
        return guesses

    def sums(self, values: Array) -> Array:
        """Each block's sum (..., s) of `values` (..., v)."""
        return np.add.reduceat(values, self.starts, axis=-1)


def _root(columns: Array) -> Array:
    gram = columns.T @ columns / len(columns)
    return np.linalg.cholesky(gram + np.diag(1e-12 * np.diag(gram) + (np.diag(gram) == 0)))


def _slots(blocks: Indices, levels: Indices) -> Indices | None:
    """Each row's level, counted within its block; None unless every level lies in one block."""
    homes = np.zeros(levels.max() + 1, int)
    homes[levels] = blocks
    if (homes[levels] != blocks).any():
        return None
    return pd.Series(homes).groupby(homes).cumcount().to_numpy()[levels]


def _cost(blocks: Indices, terms: Sequence[RandomTerm], shared: float) -> float:
    """About the arithmetic of one iteration with these blocks."""
    local = 0.0
    for term in terms:
        if (slots := _slots(blocks, term.levels)) is None:
            shared += float(term.levels.max() + 1) * term.columns.shape[1]
        else:
            local += float(slots.max() + 1) * term.columns.shape[1]
    return float(blocks.max() + 1) * local**2 * (local**2 + shared**2) + 10 * shared**3
