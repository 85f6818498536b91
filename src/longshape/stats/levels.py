"""Levels of categorical columns, such as scanners and sites, as terms of a regression."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices

BLANK = "(blank)"


def level(cell: Any) -> str:
    """A cell as a level's name: the number 2.0 is `2`, and a missing value is ""."""
    if pd.isna(cell):
        return ""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def levels_in(visits: pd.DataFrame, column: str) -> np.ndarray:
    """Each visit's level as text (v,). A blank is a level, and a column that is lacking in any case is all blank."""
    name = column if column in visits else next((n for n in visits if str(n).casefold() == column.casefold()), None)
    codes, cells = pd.factorize(visits.get(name, pd.Series("", visits.index)), use_na_sentinel=False)
    return np.array([level(cell) or BLANK for cell in cells.tolist()], object)[codes]


def as_factor(cells: pd.Series, reference: Any = None, usual: str = "") -> pd.Categorical:
    """Levels in order, by value if they are numbers. The `reference` comes first, or else `usual` if it is one."""
    names = cells.astype(object).map(level, na_action="ignore")
    distinct = names.dropna().unique().tolist()
    numbered = all(re.fullmatch(r"-?\d+\.?\d*", name) for name in distinct)
    levels = sorted(distinct, key=float if numbered else lambda name: (name.casefold(), name))
    wanted = _key(level(usual if reference is None else reference)).casefold()
    spellings = {wanted, {"true": "yes", "false": "no"}.get(wanted)}  # YAML turns `no` into False
    first = next((name for name in levels if _key(name).casefold() in spellings), None)
    if first is None and reference is not None:
        remedy = f"Choose among {', '.join(f'`{name}`' for name in levels[:12])}"
        raise InputError(f"has no level `{level(reference)}` to be its reference", remedy)
    return pd.Categorical(names, sorted(levels, key=lambda name: name != first))


def contrasts(values: pd.Series) -> Array:
    """An indicator (n, ·) for each value but the first; missing is a value."""
    codes = pd.factorize(values, sort=True, use_na_sentinel=False)[0]
    return (codes[:, None] == np.arange(1, codes.max(initial=0) + 1)).astype(float)


def _key(name: str) -> str:
    """A spreadsheet may rewrite `3` as `3.0` and `011` as `11`, and a field strength may have its unit."""
    found = re.fullmatch(r"(?i)0*(-?\d+)(?:[.,]0*|([.,]5)0*)?(?: ?t| tesla(?: mri)?)?", name)
    return found[1] + (found[2] or "").replace(",", ".") if found else name or BLANK


@dataclass(frozen=True, eq=False)
class Levels:
    """The l levels of some `columns`; in each column, the one with most visits comes first.

    Attributes
    ----------
    owners : (l,) indices into `columns`.
    counts : (l, 3) its visits, its subjects, and those of them who are also seen on another level of the column.
    """

    columns: Sequence[str]
    names: Sequence[str]
    owners: Indices
    counts: Indices

    @classmethod
    def named(cls, levels: Mapping[str, Sequence[str]]) -> Self:
        """With these levels of each column, and no visits."""
        names = tuple(name for own in levels.values() for name in own)
        owners = np.repeat(np.arange(len(levels)), [len(own) for own in levels.values()] or 0)
        return cls(tuple(levels), names, owners, np.zeros((len(names), 3), int))

    @classmethod
    def of(cls, visits: pd.DataFrame, columns: Sequence[str]) -> Self:
        """Those of a table with `subject`."""
        found = cls.named(dict.fromkeys(columns, ())).extended(visits)
        subjects, counts = pd.factorize(visits["subject"])[0], found.counts
        for numbers in found.numbers(visits).T:
            (own, who), seen = np.unique([numbers, subjects], axis=1, return_counts=True)
            np.add.at(counts, own, np.column_stack([seen, seen > 0, seen < np.bincount(subjects)[who]]))
        order = np.lexsort([-counts[:, 0], found.owners])
        return cls(found.columns, tuple(found.names[at] for at in order), found.owners[order], counts[order])

    @classmethod
    def varying(cls, visits: pd.DataFrame, columns: Sequence[str]) -> Self:
        """The same, without the columns of one level."""
        return cls.of(visits, [name for name in columns if len(set(map(_key, set(levels_in(visits, name))))) > 1])

    def extended(self, visits: pd.DataFrame) -> Self:
        """With the further levels of `visits` at the end."""
        known = self._places()
        further: dict[tuple[int, str], str] = {}
        for owner, column in enumerate(self.columns):
            further |= {(owner, _key(name)): name for name in sorted(set(levels_in(visits, column)))}
        further = {key: name for key, name in further.items() if key not in known}
        owners = np.array([*self.owners, *(owner for owner, _ in further)], int)
        counts = np.pad(self.counts, ((0, len(further)), (0, 0)))
        return type(self)(self.columns, (*self.names, *further.values()), owners, counts)

    def numbers(self, visits: pd.DataFrame) -> Indices:
        """(v, columns) each visit's level, from 0 to l − 1; −1 for one that is not among these."""
        places, numbers = self._places(), np.empty((len(visits), len(self.columns)), int)
        for owner, column in enumerate(self.columns):
            codes, names = pd.factorize(levels_in(visits, column))
            numbers[:, owner] = np.array([places.get((owner, _key(name)), -1) for name in names], int)[codes]
        return numbers

    def indicators(self, visits: pd.DataFrame) -> Array:
        """(v, l): 1 where a visit has the level."""
        return (self.numbers(visits)[:, self.owners] == np.arange(len(self.names))).astype(float)

    def centred(self, visits: pd.DataFrame) -> tuple[Array, Indices]:
        """Indicators (v, l + u) less the levels' shares of the first visits, so that effects are against their mean.

        The last u are of unseen levels, whose columns (u,) come too.
        """
        whole, seen = self.extended(visits), self.counts[:, 0]
        indicators = whole.indicators(visits)
        indicators[:, : len(seen)] -= seen / np.bincount(self.owners, seen, 1)[self.owners]
        return indicators, whole.owners[len(seen) :]

    def _places(self) -> dict[tuple[int, str], int]:
        return {(int(self.owners[at]), _key(name)): at for at, name in enumerate(self.names)}
