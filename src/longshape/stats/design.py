"""From a formula and a table of visits to a mixed model."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.stats import stacks
from longshape.stats.formula import Formula
from longshape.stats.functions import State, evaluate
from longshape.stats.levels import Levels
from longshape.stats.mixed import ALIASED, MixedModel
from longshape.stats.structure import RandomTerm

INTERCEPT = "Intercept"
MOST_LEVELS, MOST_COLUMNS = 200, 1000  # of a fixed factor, and of the fixed effects


class Design:
    """A formula on `visits`, whose columns are numbers or categoricals, with `subject` and the `scanners`.

    Attributes
    ----------
    rows : the positions of the v visits that have every column. `left_out` gives the reason for each of the others.
    subjects : (v,) from 0, in the order of their names.
    terms : the names of the p coefficients, such as `years:sex[female]`; the last are those of scanners.
    atoms : for each of the formula's own terms, the placeholders of the atoms that it multiplies.
    references : the reference level of each factor.
    notes : sentences on what was left out of the model.
    """

    def __init__(self, formula: Formula, visits: pd.DataFrame, scanners: Sequence[str] = ()) -> None:
        self.formula = formula
        self.notes: list[str] = []
        reasons = pd.Series("", range(len(visits)), object)
        for name in reversed(formula.columns):
            reasons[visits[name].isna().to_numpy()] = f"no value of `{name}`"
        for _ in range(2):  # knots and means are those of the visits that stay
            self.rows = np.flatnonzero(reasons == "")
            if not len(self.rows):
                cause = reasons.mode()[0] if len(reasons) else "no outcome"
                raise InputError(f"no visit is left to fit: most have {cause}", "Check that column, or leave it out")
            own = _without_unused_levels(visits.iloc[self.rows])
            self._states: dict[ast.expr, State] = {}
            values = self._values(own)
            for key, found in values.items():
                if isinstance(found, np.ndarray):
                    finite = np.isfinite(found).reshape(len(own), -1).all(1)
                    reasons[self.rows[~finite]] = f"no finite `{formula.atoms[key].text}`"
            if (reasons == "").sum() == len(self.rows):
                break
        self.visits, self.left_out = own, reasons[reasons != ""]
        self.subjects = pd.factorize(own["subject"].astype(str), sort=True)[0]
        self._levels = {key: found.categories for key, found in values.items() if isinstance(found, pd.Categorical)}
        fixed, self.terms, self.atoms = self._columns(formula.fixed, values)
        used = {key for keys in self.atoms for key in keys}
        self.references = {formula.atoms[key].text: own[0] for key, own in self._levels.items() if key in used}
        self._scanners = Levels.varying(own, [name for name in scanners if name not in formula.columns])
        self._kept = self._estimable(np.hstack([fixed, self._scanners.indicators(own)]))
        if not self._kept.any():
            raise InputError("the formula has no fixed term", "Add one, such as `years`")
        self.model = MixedModel(
            self.matrix(own), [term for part in formula.random for term in self._random(part, values)]
        )

    def matrix(self, visits: pd.DataFrame) -> Array:
        """The fixed effects' columns (n, p) for any complete visits with the same categoricals."""
        fixed = self._columns(self.formula.fixed, self._values(visits))[0]
        return np.hstack([fixed, self._scanners.indicators(visits)])[:, self._kept]

    def matching(self, asked: str) -> list[str]:
        """The terms that a name such as `sex:years` stands for: in any order, and of any level unless it says one."""

        def parts(name: str) -> list[str]:
            return sorted(re.split(r":(?![^\[(]*[\])])", re.sub(r"[\s`]", "", name)))

        return [name for name in self.terms if parts(asked) in (parts(name), parts(re.sub(r"\[.*?\]", "", name)))]

    def _values(self, visits: pd.DataFrame) -> dict[str, Any]:
        columns = {name: visits[name].values for name in self.formula.columns}
        return {key: evaluate(*atom, columns, self._states) for key, atom in self.formula.atoms.items()}

    def _columns(
        self, terms: formulaic.SimpleFormula, values: Mapping[str, Any]
    ) -> tuple[Array, list[str], list[tuple[str, ...]]]:
        context = {}
        for key in {factor.expr for term in terms for factor in term.factors} & set(values):
            text, context[key] = self.formula.atoms[key].text, values[key]
            if key in self._levels:
                levels = self._levels[key]
                if len(levels) < 2:
                    problem = f"`{text}` has one level, `{levels[0]}`, among the visits to fit"
                    raise InputError(problem, "Leave it out of the formula, or check the table and the selection")
                if len(levels) > MOST_LEVELS:
                    raise InputError(
                        f"`{text}` has {len(levels):,} levels", f"Make it a grouping factor: `(1 | {text})`"
                    )
                context[key] = pd.Series(pd.Categorical(values[key].codes, range(len(levels))))
        sizes = {key: len(self._levels.get(key, ())) or own[:1].size for key, own in context.items()}
        if sum(np.prod([sizes.get(factor.expr, 1.0) for factor in term.factors]) for term in terms) > MOST_COLUMNS:
            raise InputError(f"the formula has over {MOST_COLUMNS:,} coefficients", "Leave out the larger interactions")
        frame = pd.DataFrame(index=range(len(next(iter(values.values()), self.rows))))
        matrix = terms.get_model_matrix(frame, context=context, output="numpy", na_action="ignore")
        parts = [re.findall(r"(x\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in matrix.model_spec.column_names]
        names = [":".join(self._name(*part) for part in own) or INTERCEPT for own in parts]
        return np.asarray(matrix, float), names, [tuple(key for key, _ in own) for own in parts]

    def _name(self, key: str, place: str) -> str:
        text = self.formula.atoms[key].text
        return f"{text}[{self._levels[key][int(place)] if key in self._levels else int(place) + 1}]" if place else text

    def _estimable(self, columns: Array) -> np.ndarray:
        """Which of the formula's and the scanners' columns stay. Those that go leave `terms`, with a note."""
        levels, count = self._scanners, len(self.terms)
        first = np.r_[np.zeros(count, bool), np.diff(levels.owners, prepend=-1) > 0]
        names = self.terms + [
            f"{levels.columns[at]}[{name}]" for at, name in zip(levels.owners, levels.names, strict=True)
        ]
        columns = columns * ~first / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        kept = stacks.cholesky((columns.T @ columns)[None, ..., None], ALIASED)[0, ..., 0].diagonal() > 0
        for at in np.flatnonzero(~kept & ~first):
            earlier = np.flatnonzero(kept[:at])
            shares = np.linalg.lstsq(columns[:, earlier], columns[:, at])[0]
            causes = [names[other] for other in earlier[np.abs(shares) > 1e-6]]
            named = ", ".join(f"`{name}`" for name in causes[:6])
            if at >= count:
                if own := [f"`{name}`" for name in causes if name in self.terms and name != INTERCEPT]:
                    self.notes.append(f"`{names[at]}` cannot be told from {', '.join(own)}, which includes its effect.")
            elif len(self.atoms[at]) > 1 and set(self.atoms[at]) & set(self._levels):
                self.notes.append(f"`{names[at]}` cannot be estimated, as too few visits have that combination.")
            else:
                why = "is the same at every visit" if set(causes) <= {INTERCEPT} else f"is a combination of {named}"
                raise InputError(f"`{names[at]}` cannot be estimated: it {why}", "Leave it out of the formula")
        self.terms = [name for name, stays in zip(names, kept, strict=True) if stays]
        self.atoms = [keys for keys, stays in zip(self.atoms, kept, strict=False) if stays]
        return kept

    def _random(self, part: Any, values: Mapping[str, Any]) -> list[RandomTerm]:
        factor = ":".join(self.formula.atoms[key].text for key in part.groups)
        codes = [pd.factorize(np.asarray(values[key]).astype(str), sort=True)[0] for key in part.groups]
        levels = np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
        columns, names, _ = self._columns(part.effects, values)
        if (count := levels.max() + 1) in (1, len(levels)):
            problem = "has one level" if count == 1 else "has a level for every visit, which is the noise"
            raise InputError(f"the grouping factor `{factor}` {problem}", "Leave out its random term")
        if not 0 < len(names) <= 6:
            raise InputError(f"`{factor}` has {len(names)} random effects", "Give it from 1 to 6")
        if count * len(names) >= len(levels):
            self.notes.append(
                f"With so few visits for each `{factor}`, its random slopes can hardly be told from noise. "
                "The fixed effects stand."
            )
        blocks = np.split(columns, len(names), axis=1) if part.uncorrelated else [columns]
        return [RandomTerm(factor, levels, block) for block in blocks]


def _without_unused_levels(visits: pd.DataFrame) -> pd.DataFrame:
    factors = visits.select_dtypes("category")
    return visits.assign(**{str(name): column.cat.remove_unused_categories() for name, column in factors.items()})
