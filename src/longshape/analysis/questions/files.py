"""Questions from files: a run of the workflow, or a user's tables."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.folders import require_own_folder, units_of
from longshape.analysis.questions.answer import RECORD, TABLES, Answer, answer
from longshape.analysis.questions.question import Question
from longshape.analysis.questions.visits import Visits
from longshape.cohort.load import load_records
from longshape.cohort.problems import told
from longshape.core.errors import InputError
from longshape.io.tables import read_result, read_table

MEASURES_FILE = "measures.tsv"


def study_visits(
    records: pd.DataFrame,
    subjects: pd.DataFrame,
    structures: Mapping[str, pd.DataFrame],
    measures: pd.DataFrame | None,
    question: Question,
) -> Visits:
    """`structures` are visits tables, whose volumes and scanners come before the tables'. `measures` come after."""
    scanners = list(question.scanner or ())
    further = [
        table[["subject", "age", *table.columns.intersection(scanners)]].assign(**{name: table["volume"].to_numpy()})
        for name, table in structures.items()
    ]
    records = records.drop(columns=list(structures), errors="ignore")
    if measures is not None:
        further.append(measures[["subject", "age", *measures.columns.difference(records.columns, sort=False)]])
    return Visits(records, subjects, further, question.decoded)


def run_visits(results: Path, question: Question, structures: Sequence[str]) -> Visits:
    """Those of a run of the workflow. The rows of the `structures`' visits tables follow the records, in that order."""
    cohort = results / "cohort"
    return study_visits(
        read_table(cohort / "records.tsv"),
        read_result(cohort / "subjects.tsv"),
        {name: read_table(results / name / "visits.tsv") for name in structures},
        read_result(cohort / MEASURES_FILE) if (cohort / MEASURES_FILE).exists() else None,
        question,
    )


def answer_in_run(results: Path, settings: Mapping[str, Any], structures: Sequence[str], threads: int = 1) -> Answer:
    """`settings` are the fields of a `Question`, and `structures` those among its outcomes."""
    question = Question(**settings)
    units = {name: units_of(results / name).size for name in structures}
    return answer(question, run_visits(results, question, structures), units, threads)


def answer_of_tables(
    tables: Sequence[str],
    question: Question,
    out: str | PathLike[str],
    threads: int | None,
    reading: Mapping[str, Any] | None = None,
) -> Answer:
    """Write the answer for tables in any layout that `longshape cohort` reads, with `reading` as its settings."""
    for table in tables:
        require_own_folder(out, RECORD, [f"{name}.tsv" for name in TABLES], table)
    cohort = load_records(tables, reading)
    visits = Visits(cohort.records, cohort.subjects, decoded=list((reading or {}).get("codes", ())))
    visits.notes += told(cohort.problems, needless=("sex", "diagnosis", "married", "amyloid"))
    try:
        found = answer(question, visits, threads=threads)
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=tables[0], subject=error.subject) from None
    found.save(out)
    return found
