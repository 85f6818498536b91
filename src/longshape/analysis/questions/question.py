"""A question, and the mixed model that it asks of a study's visits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.questions.visits import Visits
from longshape.analysis.statistics.design import REFERENCES
from longshape.cohort.problems import some
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError
from longshape.stats.design import Design
from longshape.stats.formula import Formula
from longshape.stats.levels import as_factor


@dataclass(frozen=True)
class Question:
    """What the config's `questions` hold for one, with the study's choices; see docs/questions.md.

    `scanner` is None for the usual columns. `decoded` are those whose codes the config explains.
    """

    formula: str
    outcomes: Sequence[str] = ()
    terms: Sequence[str] = ()
    reference_levels: Mapping[str, Any] = field(default_factory=dict)
    categorical: Sequence[str] = ()
    scanner: Sequence[str] | None = None
    decoded: Sequence[str] = ()

    def covariates(self, visits: Visits) -> dict[str, str]:
        """For each name in the formula, its column."""
        return {name: visits.find(name, "the formula") for name in Formula.parse(self.formula).columns}

    def design(self, visits: Visits, measured: np.ndarray) -> Design:
        """The model of the rows of `visits` that are `measured` (rows,). Its `visits` keep their rows as index."""
        formula, columns = Formula.parse(self.formula), self.covariates(visits)
        references = {
            visits.find(name, "the list of reference levels"): own for name, own in self.reference_levels.items()
        }
        factors = {*references, *(visits.find(name, "the list of categorical columns") for name in self.categorical)}
        scanners = scanner_columns({"scanner": self.scanner, "cofactors": list(columns.values())}, visits.columns)
        scanners = [name for name in scanners if name not in columns.values()]
        table = visits.times.assign(**{name: visits.covariate(name, label=True) for name in scanners})[measured]
        for name, column in columns.items():
            table[name] = visits.covariate(column, column in factors or name in formula.labels)
            if table[name].dtype.kind != "f":
                try:
                    table[name] = as_factor(table[name], references.get(column), REFERENCES.get(column, "CN"))
                except InputError as error:
                    raise InputError(f"`{name}` {error.problem}", error.remedy) from None
        design = Design(formula, table, scanners)
        if not formula.random and design.subjects.max() + 1 < len(design.rows):
            design.notes.append(
                "The formula has no random term, so `se` and `p` take a subject's visits for independent. The robust "
                "errors do not. Add `(1 + years | subject)`."
            )
        return design

    def reported(self, design: Design) -> list[str]:
        """The terms to report: those asked for, else the interactions with time, else all of the formula's own."""
        for asked in self.terms:
            if not design.matching(asked):
                raise InputError(f"`{asked}` is no term of the formula", f"Choose among {some(design.terms, 30)}")
        own = {name: keys for name, keys in zip(design.terms, design.atoms, strict=False) if keys}
        timed = {key for key, atom in design.formula.atoms.items() if {"years", "age"} & set(atom.columns)}
        rates = [name for name, keys in own.items() if len(keys) > 1 and timed & set(keys)]
        asked_for = [name for asked in self.terms for name in design.matching(asked)]
        return list(dict.fromkeys(asked_for)) or rates or list(own) or design.terms[:1]


def left_out(visits: Visits, design: Design, measured: np.ndarray) -> pd.DataFrame:
    """`subject`, `age` and `reason` of each measured visit that the model lacks, and of each subject never measured."""
    rows = visits.times.loc[np.flatnonzero(measured)[design.left_out.index], ["subject", "age"]]
    never = sorted(set(visits.times["subject"]) - set(visits.times["subject"][measured]))
    unmeasured = pd.DataFrame({"subject": never, "age": np.nan, "reason": "no value of any outcome"})
    return pd.concat([rows.assign(reason=design.left_out.to_numpy()), unmeasured], ignore_index=True)
