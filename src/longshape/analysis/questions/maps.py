"""A question at every vertex of a surface.

    y_j = X β_j + Z b_j + ε_j                    the question's own model, for the smoothed measure y_j at vertex j
    y_j = X β_j + γ_j (g − ḡ) + δ_j ḡ + Z b_j + ε_j    the same at equal size

where g is a visit's mean displacement and ḡ its subject's mean of that. The first says where a term moves the surface.
The second says where it does so more than in others who change as much overall: the part that volume cannot show. It
is far more precise, since subjects differ most in how much they lose.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.questions.files import MEASURES_FILE, study_visits
from longshape.analysis.questions.question import Question
from longshape.analysis.questions.wording import per_units, term_in_words
from longshape.analysis.surfaces.files import load_surface, save_maps
from longshape.analysis.surfaces.mesh import Smoother, vertex_areas
from longshape.analysis.surfaces.names import EQUAL_SIZE
from longshape.analysis.surfaces.standard import Surface
from longshape.analysis.surfaces.tfce import corrected_p, holm, score_statistics
from longshape.analysis.surfaces.vertices import FILE, VertexMeasures
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.atomic import atomic_folder
from longshape.io.tables import read_result, read_table
from longshape.stats.design import Design
from longshape.stats.inference import estimate, false_discovery_rate
from longshape.stats.mixed import MixedModel

_KEYS = ["subject", "visit"]
_ROW = "row of the vertex measures"


@dataclass(frozen=True)
class Choices:
    """What is mapped, and how. `smoothing` is a full width at half maximum; None is the surface's usual one."""

    measure: str = "displacement"
    smoothing: float | None = None
    resamples: int = 2000
    seed: int = 0

    def width(self, surface: Surface) -> float:
        return surface.usual_smoothing if self.smoothing is None else self.smoothing


@dataclass(frozen=True, eq=False)
class Field:
    """The smoothed `values` (v, n) of a measure in its `unit`, and the mean displacements `sizes` (v,) of `visits`."""

    surface: Surface
    visits: pd.DataFrame
    values: Array
    sizes: Array
    unit: str

    @classmethod
    def of(cls, measures: VertexMeasures, choices: Choices) -> "Field":
        surface, values = measures.surface, getattr(measures, choices.measure)
        if not values.size or np.isnan(values).any():
            why = "they enclose nothing" if values.size else "they have no outside"
            raise InputError(
                f"the shapes of `{surface.name}` have no {choices.measure}, as {why}", "Take it out of `surfaces`"
            )
        values, unit = (
            (100 * np.log(np.maximum(values, 1e-12)), "%") if choices.measure == "area" else (values, surface.unit)
        )
        sizes = np.average(measures.displacement, 1, vertex_areas(surface.shape))
        return cls(
            surface, measures.visits[_KEYS], Smoother(surface.shape, choices.width(surface))(values), sizes, unit
        )

    def less(self, other: "Field") -> "Field":
        """The difference from the other side, at the visits that have both."""
        if reason := self.surface.own or other.surface.own:
            raise InputError(
                f"`{self.surface.name}` cannot be set against its other side, as {reason}",
                "Ask of each in a question of its own",
            )
        rows = self.visits.reset_index(names="ours").merge(other.visits.reset_index(names="theirs"))
        ours, theirs = rows["ours"], rows["theirs"]
        values, sizes = self.values[ours] - other.values[theirs], self.sizes[ours] - other.sizes[theirs]
        return replace(self, visits=rows[_KEYS], values=values, sizes=sizes)

    def at(self, rows: Array) -> "Field":
        return replace(self, visits=self.visits.iloc[rows], values=self.values[rows], sizes=self.sizes[rows])


def vertex_effects(
    field: Field, design: Design, terms: Sequence[str], choices: Choices, equal_size: bool = False, threads: int = 1
) -> pd.DataFrame:
    """A row for each of the `terms` and vertex, for a `field` of the design's visits.

    Errors are robust and `p_corrected` is by TFCE. With a second grouping factor subjects are not independent, so
    errors are the model's and the correction is Holm's.
    """
    model, tables, units = design.model, [], per_units(design)
    if equal_size:
        means = pd.Series(field.sizes).groupby(design.subjects).transform("mean").to_numpy()
        model = MixedModel(np.column_stack([model.fixed, field.sizes - means, means]), model.terms)
    tested = np.array([design.terms.index(term) for term in terms])
    found = estimate(
        model, np.ascontiguousarray(field.values.T), design.subjects, tested, influences=True, threads=threads
    )
    p = found.tests()["best_p"]
    for at, term in enumerate(terms):
        robust = np.isfinite(found.robust_se[:, at])
        effect = found.estimate[:, at]
        se, df = (
            np.where(robust, own[:, at], other[:, at])
            for own, other in ((found.robust_se, found.se), (found.robust_df, found.df))
        )
        if robust.any():
            z, rng = score_statistics(effect / found.robust_se[:, at], df), np.random.default_rng(choices.seed)
            corrected = corrected_p(field.surface.shape, z, found.influences[:, at].T, choices.resamples, rng)
        else:
            corrected = holm(p[:, at])
        columns = {"term": term, "vertex": range(len(effect)), "estimate": effect, "se": se, "df": df, "p": p[:, at]}
        columns |= {"p_corrected": corrected, "q": false_discovery_rate(p[:, at]), "unit": field.unit + units[term]}
        tables.append(pd.DataFrame(columns).assign(robust=robust, converged=found.converged))
    return pd.concat(tables).assign(subjects=design.subjects.max() + 1, visits=len(design.subjects))


def write_question_maps(
    results: Path, settings: Mapping[str, Any], structures: Sequence[str], choices: Choices, out: Path, threads: int = 1
) -> None:
    """Write `out`, and the maps at equal size beside it, for one of a run's `structures` or for left less right.

    `settings` are the fields of a `Question`.
    """
    question, cohort = Question(**settings), results / "cohort"
    field, *other = (Field.of(VertexMeasures.load(results / name / FILE), choices) for name in structures)
    field = field.less(*other) if other else field
    tables = {name: read_table(results / name / "visits.tsv") for name in structures}
    tables[_ROW] = field.visits.merge(tables[structures[0]]).assign(volume=range(len(field.visits)))
    further = read_result(cohort / MEASURES_FILE) if (cohort / MEASURES_FILE).exists() else None
    records, subjects = read_table(cohort / "records.tsv"), read_result(cohort / "subjects.tsv")
    visits = study_visits(records, subjects, tables, further, question)
    design = question.design(visits, visits.rows[_ROW].notna().to_numpy())
    field = field.at(visits.rows[_ROW][design.visits.index].to_numpy(int))
    surface = load_surface(results / structures[0] / "surface")
    notes = [
        f"{count} visits are not mapped, with {reason}." for reason, count in design.left_out.value_counts().items()
    ]
    record = {"formula": design.formula.text, **vars(choices), "smoothing": choices.width(surface)}
    record["terms"] = {term: term_in_words(design, term) for term in question.reported(design)}
    for equal_size in False, True:
        table = vertex_effects(field, design, list(record["terms"]), choices, equal_size, threads)
        stalled = table["vertex"][~table.pop("converged")].nunique()
        own = notes + [f"The fit did not converge at {stalled} vertices."] * bool(stalled)
        with atomic_folder(out.with_name(out.name + EQUAL_SIZE * equal_size)) as scratch:
            robust = bool(table.pop("robust").any())
            save_maps(scratch, surface, table, record | {"robust": robust, "notes": own})
