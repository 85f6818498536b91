"""Questions at every vertex: a job for each question and surface, and for each pair of sides."""

import json
import re

from longshape.analysis.surfaces.names import EQUAL_SIZE
from longshape.pipeline.surface_plan import plan_question_maps

with reported():
    QUESTION_MAPS = plan_question_maps(SETTINGS, ", ".join(CONFIG_FILES) or "config")

if QUESTION_MAPS:

    rule question_maps:
        input:
            tables=QUESTION_TABLES,
            structures=lambda wildcards: [
                RESULTS / name / file
                for name in QUESTION_MAPS[wildcards.question, wildcards.mapped]["structures"]
                for file in ("visits.tsv", "vertex_measures.npz", "surface")
            ],
        output:
            folder=directory(RESULTS / "questions" / "{question}" / "{mapped}"),
            at_equal_size=directory(RESULTS / "questions" / "{question}" / "".join(["{mapped}", EQUAL_SIZE])),
        log:
            LOGS / "questions" / "{question}" / "{mapped}.log",
        wildcard_constraints:
            mapped="|".join(sorted({re.escape(name) for _, name in QUESTION_MAPS})),
        params:
            question=lambda wildcards: json.dumps(QUESTIONS[wildcards.question] | {"outcomes": []}, sort_keys=True),
            mapping=lambda wildcards: json.dumps(QUESTION_MAPS[wildcards.question, wildcards.mapped], sort_keys=True),
        threads: 2
        conda:
            ENVIRONMENT
        script:
            "../scripts/question_maps.py"

    TARGETS.extend(RESULTS / "questions" / question / name for question, name in QUESTION_MAPS)
