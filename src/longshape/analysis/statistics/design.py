"""From a table of subjects to one linear design for each cofactor. Light enough to run while the workflow plans."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.cells import keyword
from longshape.stats.levels import as_factor, level

USUAL = ("sex", "apoe4", "amyloid", "education", "married")
REFERENCES = {"sex": "male", "apoe4": "non-carrier", "amyloid": "negative", "married": "not married", "group": "CN"}
FEWEST, FEW = 2, 5  # subjects in a level: an error below the first, a warning below the second
SPARE = 3  # residual degrees of freedom that a test needs
MOST_INFLATION = 10.0


@dataclass(frozen=True)
class Choices:
    """The config's `cofactors` (None for the usual ones) and its `statistics` block; see docs/model.md."""

    cofactors: Sequence[str] | None = None
    confounders: Sequence[str] = ()
    categorical: Sequence[str] = ()
    reference_levels: Mapping[str, Any] = field(default_factory=dict)
    mutual_adjustment: bool = True
    max_missing: float = 0.2
    permutations: int = 9999
    seed: int = 0

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        return cls(config.get("cofactors"), **config.get("statistics", {}))


@dataclass(frozen=True, eq=False)
class Term:
    """A column, indexed by subject, without its missing values. `levels` has the reference first; numbers have none."""

    name: str
    values: pd.Series
    levels: tuple[str, ...]

    def columns(self, subjects: pd.Index) -> Array:
        """The numbers (n, 1), or an indicator for each level but the reference."""
        values = self.values.loc[subjects].to_numpy()[:, None]
        return (values == np.array(self.levels[1:], object) if self.levels else values).astype(float)


@dataclass(frozen=True, eq=False)
class Design:
    """The model in which one cofactor is tested.

    Attributes
    ----------
    subjects : the n subjects who have the cofactor and all that it is adjusted for.
    tested : (n, k) the cofactor's columns.
    nuisance : (n, m) an orthonormal basis of the intercept and the columns of `others`.
    """

    term: Term
    others: tuple[Term, ...]
    subjects: pd.Index
    tested: Array
    nuisance: Array

    @property
    def contrasts(self) -> list[tuple[str, str]]:
        """The level and reference level of each tested column; both are empty for a number."""
        return [(level, self.term.levels[0]) for level in self.term.levels[1:]] or [("", "")]


class UnusableColumn(InputError):
    """A column that these subjects give no way to test or to adjust for."""

    def __init__(self, name: str, problem: str, remedy: str) -> None:
        super().__init__(f"`{name}` {problem}", remedy)
        self.name = name


def build_designs(subjects: pd.DataFrame, choices: Choices, *, strict: bool = True) -> tuple[list[Design], list[str]]:
    """A design for each cofactor, and warnings.

    A column that cannot be used is an error if `strict` and the config names it. Otherwise it is left out, with a
    warning: so a finished calibration never fails over subjects that quality control set aside.
    """
    table = subjects.set_index("subject")
    confounders = _columns(table, choices.confounders, "statistics.confounders")
    named = _columns(table, choices.cofactors or (), "cofactors")
    if both := [name for name in named if name in confounders]:
        raise InputError(f"`{both[0]}` is both a cofactor and a confounder", "Keep it in one of the two lists")
    usual = [name for name in USUAL if name in table and name not in confounders]
    cofactors, warnings = usual if choices.cofactors is None else named, []
    required = {*named, *confounders} if strict else set()
    categorical = _columns(table, choices.categorical, "statistics.categorical")
    references = {
        _columns(table, [name], "statistics.reference_levels")[0]: level
        for name, level in choices.reference_levels.items()
    }
    while True:
        try:
            terms = {
                name: _term(table[name], name in categorical, references.get(name)) for name in cofactors + confounders
            }
            # Backwards, so that of two collinear cofactors the later is blamed.
            designs = [_design(terms, name, cofactors, choices) for name in reversed(cofactors)][::-1]
        except UnusableColumn as error:
            if error.name in required:
                raise
            warnings.append(f"{error.problem}, so the statistics leave it out.")
            cofactors, confounders = ([n for n in names if n != error.name] for names in (cofactors, confounders))
        else:
            return designs, warnings + [doubt for design in designs for doubt in _doubts(design, len(table))]


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis (n, rank) of the columns' span, whatever their scales."""
    vectors, sizes, _ = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), False)
    return vectors[:, sizes > 1e-9]


def residuals(values: Array, basis: Array) -> Array:
    """What an orthonormal `basis` (n, m) leaves of `values` (n, ...)."""
    return values - basis @ (basis.T @ values)


def find_column(table: pd.DataFrame, name: str) -> str | None:
    """The table's spelling of a name, whose case and punctuation need not match."""
    return name if name in table else next((column for column in table if keyword(column) == keyword(name)), None)


def _columns(table: pd.DataFrame, names: Sequence[str], key: str) -> list[str]:
    spellings, found = {keyword(column): column for column in reversed(table.columns)}, []
    for name in names:
        if (column := find_column(table, name)) is None:
            close = difflib.get_close_matches(keyword(name), list(spellings), n=1, cutoff=0.7)
            guess = f"Rename it to `{spellings[close[0]]}`, or choose" if close else "Remove it, or choose"
            problem = f"`{key}` names `{name}`, which no subject has"
            raise InputError(problem, f"{guess} among {some(list(table.columns), 30)}")
        found.append(column)
    return list(dict.fromkeys(found))


def _term(column: pd.Series, categorical: bool, reference: Any) -> Term:
    name, values = str(column.name), column.dropna().infer_objects()
    numeric = values.dtype.kind in "iuf"
    values = values[np.isfinite(values)] if numeric else values
    if values.nunique() < 2:
        problem = f"is constant (always {level(values.iloc[0])})" if len(values) else "is missing for every subject"
        raise UnusableColumn(name, problem, "Remove it from the config, or check `cohort.select` and the table")
    if numeric and values.nunique() > 2 and not (categorical or reference is not None or name == "apoe4_dose"):
        return Term(name, values.astype(float), ())
    try:
        factor = as_factor(values, reference, REFERENCES.get(name, ""))
    except InputError as error:
        raise UnusableColumn(name, error.problem, error.remedy) from None
    return Term(name, pd.Series(factor, values.index).astype(object), tuple(factor.categories))


def _basis(terms: Sequence[Term], subjects: pd.Index) -> Array:
    columns = [term.columns(subjects) for term in terms]
    return orthonormal(np.hstack([np.ones((len(subjects), 1)), *(block - block.mean(0) for block in columns)]))


def _unexplained(tested: Array, nuisance: Array) -> float:
    """The least share of the variance of any contrast that the nuisance leaves: 1 / variance inflation."""
    return float(np.linalg.svd(residuals(orthonormal(tested - tested.mean(0)), nuisance), compute_uv=False).min() ** 2)


def _design(terms: Mapping[str, Term], name: str, cofactors: Sequence[str], choices: Choices) -> Design:
    term, subjects = terms[name], terms[name].values.index
    others = [
        other
        for other in terms.values()
        if other.name not in cofactors
        or (
            choices.mutual_adjustment
            and other is not term
            and (~subjects.isin(other.values.index)).mean() <= choices.max_missing
        )
    ]
    for other in others:
        subjects = subjects[subjects.isin(other.values.index)]
    values, names = term.values.loc[subjects], ", ".join(f"`{other.name}`" for other in others)
    among = f" among the {len(subjects)} subjects who also have {names}" * (len(subjects) < len(term.values))
    if values.nunique() < 2:
        raise UnusableColumn(name, f"is constant{among}", "Remove it, or the columns with missing values")
    if small := [level for level in term.levels if (values == level).sum() < FEWEST]:
        problem = f"has too small a group: fewer than {FEWEST} subjects are {some(small)}{among}"
        raise UnusableColumn(
            name, problem, "Merge levels in the table, leave some out with `cohort.select`, or remove it"
        )
    tested, nuisance = term.columns(subjects), _basis(others, subjects)
    if len(subjects) < (needed := tested.shape[1] + nuisance.shape[1] + SPARE):
        problem = f"has {len(subjects)} subjects, and its test needs {needed}" + f" when adjusted for {names}" * bool(
            others
        )
        raise UnusableColumn(name, problem, "Use fewer cofactors and confounders, or more subjects")
    if _unexplained(tested, nuisance) < 1e-10:
        alone = [f"`{other.name}`" for other in others if _unexplained(tested, _basis([other], subjects)) < 1e-10]
        remedy = "Their effects cannot be told apart: remove one"
        raise UnusableColumn(name, f"is collinear with {', '.join(alone) or names}", remedy)
    return Design(term, tuple(others), subjects, tested, nuisance)


def _doubts(design: Design, total: int) -> list[str]:
    name, count, doubts = design.term.name, len(design.subjects), []
    sizes = design.term.values.loc[design.subjects].value_counts()
    if few := [level for level in design.term.levels if sizes[level] < FEW]:
        doubts.append(f"`{name}` has a small group (fewer than {FEW} subjects are {some(few)}), so its tests are weak.")
    if count < 0.8 * total:
        doubts.append(f"Missing values leave {count} of {total} subjects for the tests of `{name}`.")
    if (inflation := 1 / _unexplained(design.tested, design.nuisance)) > MOST_INFLATION:
        doubts.append(
            f"`{name}` is nearly collinear with what it is adjusted for (variance inflation {inflation:.0f}), "
            "so its effects are uncertain."
        )
    return doubts
