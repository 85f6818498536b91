"""A question's answer: its effects, and what was left out."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.folders import own_folder
from longshape.analysis.questions import wording
from longshape.analysis.questions.courses import courses
from longshape.analysis.questions.question import Question, left_out
from longshape.analysis.questions.visits import Visits, column_of
from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.io.freesurfer_stats import unit_of
from longshape.io.tables import write_table
from longshape.stats.design import Design
from longshape.stats.inference import estimate, false_discovery_rate

log = logging.getLogger(__name__)
RECORD = "question.json"
TABLES = ("effects", "outcomes", "left_out", "fitted", "courses")
COLUMNS = ["outcome", "term", "estimate", "se", "df", "p", "robust_se", "robust_p", "low", "high", "q", "unit"]
COLUMNS += ["subjects", "visits", "robust_df"]
MOST_DRAWN = 3  # outcomes whose courses and residuals are kept
SINGULAR = "singular fit: a random effect has no variance of its own"


@dataclass(frozen=True, eq=False)
class Answer:
    """`tables` holds `TABLES`. `record` has the formula in words, the terms to report, and `notes` for the reader."""

    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]

    def save(self, folder: str | PathLike[str]) -> None:
        with own_folder(folder, RECORD, self.record) as scratch:
            for name, table in self.tables.items():
                write_table(scratch / f"{name}.tsv", table)

    def warn(self) -> None:
        for note in self.record["notes"]:
            log.warning("warning: %s", note)


def effects(
    table: pd.DataFrame,
    formula: str,
    outcomes: str | Sequence[str],
    *,
    reference_levels: Mapping[str, Any] | None = None,
    scanner: Sequence[str] | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Fit a linear mixed model to each outcome, and return a row for each outcome and term.

    Parameters
    ----------
    table : a row a visit, with `subject`, `age` in years, the outcomes and the formula's columns.
    formula : the right-hand side in lme4's syntax, such as `years * sex + (1 + years | subject)`. `years` counts from
        each subject's first visit, and `baseline_age` is the age there.
    outcomes : columns, or patterns such as `*_thickness`; `log(name)` takes the logarithm.
    reference_levels : for some columns, the level that the others are compared with.
    scanner : columns to add as terms; by default those of `scanner`, `site` and `FLDSTRENG` that the table has.

    Returns
    -------
    The columns of `effects.tsv`. What was left out is logged, and is in `attrs["notes"]`.
    """
    factors = table.select_dtypes("category").items()
    references = {
        str(name): own.cat.remove_unused_categories().cat.categories[0] for name, own in factors if own.count()
    }
    names = [outcomes] if isinstance(outcomes, str) else outcomes
    question = Question(formula, names, reference_levels=references | dict(reference_levels or {}), scanner=scanner)
    found = answer(question, Visits(table), threads=threads)
    found.warn()
    found.tables["effects"].attrs["notes"] = found.record["notes"]
    return found.tables["effects"]


def answer(
    question: Question, visits: Visits, units: Mapping[str, str] | None = None, threads: int | None = 1
) -> Answer:
    """`units` are those of some columns. An outcome that cannot be fitted is listed, and the others go on."""
    names = visits.outcome_names(question.outcomes, question.covariates(visits).values())
    values, remarks = visits.outcomes(names)
    if not (measured := np.isfinite(values).any(0)).any():
        problem = f"the outcome {some(names)} has no numbers" + "".join(f": {text}" for text in [*remarks.values()][:1])
        raise InputError(problem, "Name columns of numbers")
    design = question.design(visits, measured)
    reported, values = question.reported(design), values[:, design.visits.index]
    outcomes = _outcomes(names, values, design)
    if not (usable := (outcomes["reason"] == "").to_numpy()).any():
        raise InputError(
            f"`{names[0]}` cannot be fitted: {outcomes['reason'][0]}", "Name other outcomes, or fewer terms"
        )

    found = estimate(design.model, values[usable], design.subjects, threads=threads)
    outcomes["singular"] = pd.Series(found.singular, outcomes.index[usable], "boolean")
    reasons = [_reason(design, *one) for one in zip(values[usable], found.estimate, found.converged, strict=True)]
    outcomes.loc[usable, "reason"] = reasons
    outcomes["note"] = [
        "; ".join(filter(None, [SINGULAR * (singular is True), remarks.get(name)]))
        for name, singular in zip(names, outcomes["singular"].tolist(), strict=True)
    ]
    columns = {
        name: getattr(found, name) for name in ("estimate", "se", "df", "robust_se", "robust_df")
    } | found.tests()
    table = outcomes[usable].merge(pd.DataFrame({"term": design.terms}), how="cross")
    table = table.assign(**{name: own.ravel() for name, own in columns.items()})
    table = table[(table["reason"] == "") & table["estimate"].notna()].reset_index(drop=True)
    table["q"] = table.groupby("term")["best_p"].transform(false_discovery_rate)
    own_units = {name: _unit(name, visits, units or {}) for name in names}
    table["unit"] = table["outcome"].map(own_units) + table["term"].map(wording.per_units(design))

    clearest = table[table["term"].isin(reported)].sort_values("best_p", kind="stable")["outcome"].unique()[:MOST_DRAWN]
    drawn = courses(design, reported, {name: values[names.index(name)] for name in clearest})
    lost = left_out(visits, design, measured)
    record = {
        "formula": design.formula.text,
        "words": wording.in_words(design),
        "terms": {name: wording.term_in_words(design, name) for name in reported},
        "scanners": list(dict.fromkeys(re.sub(r"\[.*", "", name) for name in design.terms[len(design.atoms) :])),
        "robust": bool(found.robust.any()),
        "units": {name: own_units[name] for name in clearest},
        "notes": [*visits.notes, *design.notes, *_notes(outcomes, remarks, lost)],
    }
    return Answer({"effects": table[COLUMNS], "outcomes": outcomes, "left_out": lost, **drawn}, record)


def _outcomes(names: list[str], values: Array, design: Design) -> pd.DataFrame:
    """Each outcome's `subjects` and `visits`, and the `reason` if they cannot carry the model."""
    seen, order = np.isfinite(values), np.argsort(design.subjects, kind="stable")
    starts = np.flatnonzero(np.diff(design.subjects[order], prepend=-1))
    subjects, count = np.logical_or.reduceat(seen[:, order], starts, axis=1).sum(1), seen.sum(1)
    by_subject = any(np.array_equal(term.levels, design.subjects) for term in design.model.terms)
    reasons = {
        "it has no numbers": count == 0,
        "it has too few visits for so many terms": count < len(design.atoms) + 3,
        "it is the same at every visit": np.fmax.reduce(values, 1) == np.fmin.reduce(values, 1),
        "it has fewer than 3 subjects": subjects < 3,
        "no subject has it twice": by_subject & (subjects == count),
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    return pd.DataFrame({"outcome": names, "subjects": subjects, "visits": count, "reason": reason.astype(object)})


def _reason(design: Design, values: Array, estimates: Array, converged: bool) -> str:
    """A level that an outcome never has only loses its own row. Any other missing term would change the rest."""
    for at in np.flatnonzero(np.isnan(estimates[: len(design.atoms)])):
        if design.model.fixed[np.isfinite(values), at].any():
            return f"its visits cannot tell `{design.terms[at]}` from the other terms"
    return "" if converged else "the fit did not converge"


def _unit(outcome: str, visits: Visits, units: Mapping[str, str]) -> str:
    column = column_of(outcome, visits.rows.columns)
    return "log " * (column != outcome) + (units.get(column) or unit_of(column) or "units")


def _notes(outcomes: pd.DataFrame, remarks: Mapping[str, str], lost: pd.DataFrame) -> list[str]:
    fitted = outcomes[outcomes["reason"] == ""]
    notes = [
        f"Not fitted, as {reason}: {some(own.tolist())}."
        for reason, own in outcomes["outcome"].groupby(outcomes["reason"])
        if reason
    ]
    if odd := [name for name in fitted["outcome"] if name in remarks]:
        notes.append(f"In `{odd[0]}`, {remarks[odd[0]]}." + f" So too in {some(odd[1:])}." * (len(odd) > 1))
    if singular := fitted["outcome"][fitted["singular"]].tolist():
        notes.append(
            f"A random effect has no variance of its own (a singular fit) in {some(singular)}. The fit stands."
        )
    for reason, own in lost.groupby("reason"):
        visits = f"{own['age'].count()} visits of " * bool(own["age"].count())
        notes.append(
            f"Left out, with {reason}: {visits}{own['subject'].nunique()} subjects, first {own['subject'].iloc[0]}."
        )
    return notes
