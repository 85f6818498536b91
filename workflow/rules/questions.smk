"""A researcher's own questions. Each has a job that depends on nothing of the others."""

import json

from longshape.cohort.measures import stats_files
from longshape.pipeline.question_plan import check_questions, question_settings, structures_among

with reported():
    QUESTIONS = question_settings(SETTINGS, COHORT)
    if QUESTIONS and workflow.is_main_process:
        check_questions(SETTINGS, COHORT, ", ".join(CONFIG_FILES) or "config")

if QUESTIONS:
    STATS_FILES = [path for files in stats_files(COHORT.visits) for path in files]
    QUESTION_TABLES = [RESULTS / "cohort" / f"{name}.tsv" for name in ("records", "subjects", "measures")]

    wildcard_constraints:
        question="|".join(QUESTIONS),

    rule folder_measures:
        input:
            visits=RESULTS / "cohort" / "visits.tsv",
            stats=STATS_FILES,
        output:
            table=RESULTS / "cohort" / "measures.tsv",
        log:
            LOGS / "folder_measures.log",
        conda:
            ENVIRONMENT
        script:
            "../scripts/folder_measures.py"

    rule question:
        input:
            tables=QUESTION_TABLES,
            visits=lambda wildcards: [
                RESULTS / name / "visits.tsv"
                for name in structures_among(QUESTIONS[wildcards.question]["outcomes"], STRUCTURES)
            ],
        output:
            record=RESULTS / "questions" / "{question}" / "question.json",
            tables=[
                RESULTS / "questions" / "{question}" / f"{name}.tsv"
                for name in ("effects", "outcomes", "left_out", "fitted", "courses")
            ],
        log:
            LOGS / "questions" / "{question}.log",
        params:
            settings=lambda wildcards: json.dumps(QUESTIONS[wildcards.question], sort_keys=True),
        threads: 2
        conda:
            ENVIRONMENT
        script:
            "../scripts/question.py"

    TARGETS.extend(RESULTS / "questions" / name / "effects.tsv" for name in QUESTIONS)
