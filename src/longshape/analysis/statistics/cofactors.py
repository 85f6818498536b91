"""Tests of the individual parameters against cofactors: `cofactors.tsv`, described in docs/methods.md."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS

from longshape.analysis.groups import diagnostic_groups, group_column
from longshape.analysis.statistics.confounds import confound_warnings
from longshape.analysis.statistics.design import SPARE, Choices, Design, Term, build_designs
from longshape.analysis.statistics.pls import two_block_pls
from longshape.analysis.statistics.timing_tests import Row, rank_tests, regressions, with_scanners
from longshape.analysis.statistics.unshrunk import Readings, unshrunk_sources
from longshape.core.errors import InputError
from longshape.core.version import checksums, versions
from longshape.io.atomic import write_json
from longshape.io.tables import read_result, write_table
from longshape.models.effects import reliability, source_names
from longshape.stats.inference import false_discovery_rate

TIMING = ("acceleration", "onset_age")
COLUMNS = [
    *("parameter", "cofactor", "test", "effect", "p", "q"),
    *("level", "reference", "effect_low", "effect_high", "unit", "n", "adjusted_for", "family"),
]
FAMILIES = {
    "main": "the regressions of pace and onset age, and the PLS of the sources, on every cofactor",
    "sources": "the regressions of each single source on every cofactor",
    "levels": "the F-tests of pace and onset age across all levels of the cofactors that have three or more",
    "ranks": "the Mann-Whitney tests of pace and onset age",
    "diagnosis": "the correlations of onset age with age at diagnosis",
}
_UNITS = {"acceleration": "mean paces", "onset_age": "years"}

File = str | PathLike[str]


def generator(seed: int, cofactor: str) -> np.random.Generator:
    """A stream for each cofactor, so that its p-values do not depend on the order of the list."""
    return np.random.default_rng([seed, zlib.crc32(cofactor.encode(errors="replace"))])


def modelled_subjects(subjects: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The rows of `subjects` for the subjects of a model, who must all be there."""
    if len(unknown := pd.Index(names).difference(subjects["subject"])):
        remedy = "Use the table of the cohort that the model was calibrated on"
        raise InputError("the model has this subject, and the table of subjects does not", remedy, subject=unknown[0])
    return subjects[subjects["subject"].isin(names)]


def cofactor_tests(
    individuals: pd.DataFrame, subjects: pd.DataFrame, choices: Choices, *, strict: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """The table `cofactors.tsv`, and warnings, from a model's `individuals.tsv` and the cohort's `subjects.tsv`."""
    subjects = modelled_subjects(subjects, individuals["subject"])
    designs, warnings = build_designs(subjects, choices, strict=strict)
    parameters, readings = individuals.set_index("subject"), Readings.of(individuals, subjects)
    rows = [row for design in designs for row in design_tests(parameters, design, choices, readings)]
    rows += diagnosis_tests(parameters["onset_age"], subjects.set_index("subject"))
    if readings is not None:
        warnings += confound_warnings([design.term for design in designs], readings)
    return _corrected(pd.DataFrame(rows, columns=COLUMNS)), warnings


def _corrected(table: pd.DataFrame) -> pd.DataFrame:
    table["q"] = table.groupby("family")["p"].transform(false_discovery_rate)
    order = table["family"].map(list(FAMILIES).index).sort_values(kind="stable").index
    return table.loc[order].reset_index(drop=True)


def cofactor_tests_by_group(
    individuals: pd.DataFrame, subjects: pd.DataFrame, choices: Choices
) -> tuple[pd.DataFrame, list[str]]:
    """The table `cofactors_by_group.tsv`: the `main` tests within each diagnosis, with `q` across the groups.

    Also returns a note for each cofactor that a group is too small or too uniform to test.
    """
    subjects = modelled_subjects(subjects, individuals["subject"])
    parameters, readings = individuals.set_index("subject"), Readings.of(individuals, subjects)
    pooled = [design.term.name for design in build_designs(subjects, choices, strict=False)[0]]
    rows, notes, column = [], [], group_column(subjects, choices.cofactors)
    for group, members in diagnostic_groups(subjects, column).items():
        designs = build_designs(modelled_subjects(subjects, members), choices, strict=False)[0]
        for design in designs:
            found = design_tests(parameters, design, choices, readings)
            rows += [row | {"group": group} for row in found if row["family"] == "main"]
        if untested := [f"`{name}`" for name in pooled if name not in [column, *(one.term.name for one in designs)]]:
            notes.append(f"The group `{group}` is too small or too uniform for tests of {', '.join(untested)}.")
    return _corrected(pd.DataFrame(rows, columns=["group", *COLUMNS])).assign(grouped_by=column), notes


def design_tests(
    parameters: pd.DataFrame, design: Design, choices: Choices, readings: Readings | None = None
) -> Iterator[Row]:
    """Every test of one cofactor; `parameters` is indexed by subject. Without `readings` the estimates are tested."""
    own, sources, term = parameters.loc[design.subjects], source_names(parameters), design.term
    others = [other.name for other in design.others]
    shared = {"cofactor": term.name, "n": len(own), "adjusted_for": ", ".join(others)}
    if readings is None:
        timing = [row for name in TIMING for row in _regression(own[name], design)]
        ranks = [row for name in TIMING for row in _ranks(parameters[name], term)]
        of_pace = shared
    else:
        nuisance, scanners = with_scanners(design, readings.loc(design.subjects))
        timing = list(regressions(design, readings.loc(design.subjects), nuisance))
        ranks = list(rank_tests(term, readings.loc(term.values.index))) if term.levels else []
        own = unshrunk_sources(parameters, sources).loc[design.subjects] if sources else own
        design = replace(design, nuisance=nuisance)
        of_pace, shared = shared, shared | {"adjusted_for": ", ".join(others + scanners)}
    for row in timing:
        yield (
            (of_pace if row["parameter"] == "acceleration" else shared) | {"unit": _unit(row["parameter"], term)} | row
        )
    for name in sources:
        yield from (shared | row for row in _regression(own[name], design))
    if sources:
        rng = generator(choices.seed, term.name)
        found = two_block_pls(own[sources].to_numpy(float), design.tested, design.nuisance, choices.permutations, rng)
        level, reference = design.contrasts[found.effects.argmax()]
        yield shared | {
            **{"parameter": "sources", "test": "pls", "family": "main", "unit": _unit("sources", term)},
            **{"effect": found.effects.max(), "p": found.p, "level": level, "reference": reference},
        }
    yield from ({"cofactor": term.name, "unit": _unit(row["parameter"], term)} | row for row in ranks)


def _unit(parameter: str, term: Term) -> str:
    per = "" if term.levels else " per year of education" if term.name == "education" else f" per unit of {term.name}"
    return _UNITS.get(parameter, "source sd") + per


def _regression(values: pd.Series, design: Design) -> Iterator[Row]:
    name, count, spread = str(values.name), design.tested.shape[1], design.tested.std(0)
    fit = OLS(
        values.to_numpy(float), np.hstack([(design.tested - design.tested.mean(0)) / spread, design.nuisance])
    ).fit()
    varies, bounds = values.nunique() > 1, fit.conf_int()[:count] / spread[:, None]
    for column, (level, reference) in enumerate(design.contrasts):
        yield {
            **{"parameter": name, "test": "regression", "family": "main" if name in TIMING else "sources"},
            **{"level": level, "reference": reference, "unit": _unit(name, design.term)},
            **{"effect_low": bounds[column, 0], "effect_high": bounds[column, 1]},
            **{"effect": fit.params[column] / spread[column], "p": fit.pvalues[column] if varies else np.nan},
        }
    if count > 1 and name in TIMING and varies:
        test = fit.f_test(np.eye(count, len(fit.params)))
        share = count * test.fvalue / (count * test.fvalue + fit.df_resid)
        yield {
            "parameter": name,
            "test": "anova",
            "family": "levels",
            "effect": share,
            "p": test.pvalue,
            "unit": "partial R²",
        }


def _ranks(values: pd.Series, term: Term) -> Iterator[Row]:
    """Each level against the reference, unadjusted. The effect is Hodges and Lehmann's: the median difference."""
    known = values.loc[term.values.index].to_numpy(float)
    groups = {level: known[term.values.to_numpy() == level] for level in term.levels}
    for level in term.levels[1:]:
        own, base = groups[level], groups[term.levels[0]]
        yield {
            **{"parameter": values.name, "cofactor": term.name, "test": "mann_whitney", "family": "ranks"},
            **{"level": level, "reference": term.levels[0], "unit": _unit(str(values.name), term)},
            **{"effect": np.median(own[:, None] - base), "p": stats.mannwhitneyu(own, base).pvalue},
            "n": len(own) + len(base),
        }


def diagnosis_tests(onsets: pd.Series, subjects: pd.DataFrame) -> Iterator[Row]:
    """Onset age against age at diagnosis; also at equal baseline age, since both lie near the years of follow-up."""
    for test, names in ("pearson", []), ("partial_pearson", ["baseline_age"]):
        known = subjects.reindex(columns=["age_at_diagnosis", *names]).astype(float).dropna()
        columns, own = np.c_[known, np.ones(len(known))], onsets.loc[known.index]
        if (
            len(known) < columns.shape[1] + SPARE
            or own.nunique() < 2
            or np.linalg.matrix_rank(columns) < columns.shape[1]
        ):
            continue
        fit = OLS(own.to_numpy(float), columns).fit()
        correlation = fit.tvalues[0] / np.sqrt(fit.tvalues[0] ** 2 + fit.df_resid)
        margin = stats.norm.ppf(0.975) / np.sqrt(fit.df_resid - 1)
        low, high = np.tanh(np.arctanh(np.clip(correlation, -1 + 1e-15, 1 - 1e-15)) + np.array([-margin, margin]))
        yield {
            **{"parameter": "onset_age", "cofactor": "age_at_diagnosis", "test": test, "family": "diagnosis"},
            **{"effect": correlation, "effect_low": low, "effect_high": high, "unit": "correlation"},
            **{"p": fit.pvalues[0], "n": len(known), "adjusted_for": ", ".join(names)},
        }


def provenance(choices: Choices, inputs: Sequence[File]) -> dict[str, Any]:
    """What a statistical result says of its making: the settings with their seed, its inputs, and the versions."""
    return {"settings": asdict(choices), "inputs": checksums(inputs), "versions": versions()}


def write_cofactor_tests(
    individuals: File, subjects: File, choices: Choices, table: File, record: File, by_group: File | None = None
) -> None:
    """Write `cofactors.tsv`, a JSON record of its families, warnings and provenance, and `cofactors_by_group.tsv`."""
    fitted, people = read_result(individuals), read_result(subjects)
    tests, warnings = cofactor_tests(fitted, people, choices, strict=False)
    content = {
        "families": {name: FAMILIES[name] for name in tests["family"].unique()},
        "reliability": {name: reliability(fitted, name) for name in TIMING},
        "unshrunk": "measured_acceleration" in fitted,
        "warnings": warnings,
    }
    if by_group is not None:
        within, content["untested_in_groups"] = cofactor_tests_by_group(fitted, people, choices)
        write_table(by_group, within)
    write_table(table, tests)
    write_json(record, content | provenance(choices, [individuals, subjects]))
