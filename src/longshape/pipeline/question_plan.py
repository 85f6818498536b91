"""The config's `questions`, checked against the cohort before any job starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.questions.visits import column_of, matches
from longshape.cohort.measures import folder_measures, stats_files
from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.pipeline.cofactor_plan import planned_cohort
from longshape.preprocess.source import Source

_SAMPLED = 20  # folders whose measures tell which names there are


def question_settings(config: Mapping[str, Any], cohort: Source | None) -> dict[str, dict[str, Any]]:
    """For each question, the fields of its `Question`. Nothing in them depends on another question."""
    if not (questions := config.get("questions")):
        return {}
    if cohort is None:
        raise InputError("`questions` has no cohort to ask", "Add `cohort` or `demo`")
    shared = {
        key: config["statistics"][key] for key in ("reference_levels", "categorical") if key in config["statistics"]
    }
    shared |= {"scanner": cohort.scanner_columns(config), "decoded": sorted(cohort.settings.get("codes") or ())}
    return {
        name: {
            "formula": own["formula"],
            "outcomes": own.get("outcomes", config["structures"]),
            "terms": own.get("terms", []),
        }
        | shared
        for name, own in questions.items()
    }


def structures_among(outcomes: list[str], structures: list[str]) -> list[str]:
    """The structures whose volumes are outcomes."""
    named = {name for pattern in outcomes for name in matches(column_of(pattern), structures)}
    return [name for name in structures if name in named]


def check_questions(config: Mapping[str, Any], cohort: Source, source: str = "config") -> None:
    """Build each question's design on the planned visits, naming the config `source` in errors."""
    from longshape.analysis.questions.files import study_visits
    from longshape.analysis.questions.question import Question

    tables = planned_cohort(config) if cohort.records is None else cohort
    scans = cohort.details.assign(age=cohort.visits["age"], volume=1.0)
    with_files = cohort.visits[np.array([bool(files) for files in stats_files(cohort.visits)])]
    measures = folder_measures(with_files.iloc[:: max(len(with_files) // _SAMPLED, 1)])
    sampled = pd.DataFrame(1.0, with_files.index, measures.columns[3:]).join(with_files[["subject", "age"]])
    for name, settings in question_settings(config, cohort).items():
        question = Question(**settings)
        try:
            if not question.outcomes:
                raise InputError("there are no outcomes", "List some columns in `outcomes`")
            structures = dict.fromkeys(structures_among(list(question.outcomes), config["structures"]), scans)
            visits = study_visits(tables.records, tables.subjects, structures, sampled, question)
            covariates = question.covariates(visits).values()
            values = visits.outcomes(visits.outcome_names(question.outcomes, covariates))[0]
            if not {keyword(column) for column in covariates} & set(map(keyword, measures.columns[3:])):
                question.reported(question.design(visits, np.isfinite(values).any(0)))
        except InputError as error:
            problem = f"`questions.{name}`: {error.problem}"
            raise InputError(problem, error.remedy, file=source, subject=error.subject) from None
