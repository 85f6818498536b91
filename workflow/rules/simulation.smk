"""A synthetic cohort like each structure's own."""

import json

if STUDIES.simulation:

    rule simulate:
        input:
            model=RESULTS / "{structure}" / "model",
        output:
            cohort=directory(RESULTS / "{structure}" / "simulation"),
            comparison=RESULTS / "{structure}" / "simulation.tsv",
        log:
            LOGS / "{structure}" / "simulate.log",
        params:
            settings={key: value for key, value in STUDIES.simulation.items() if key != "by"},
            groups=lambda wildcards: json.dumps(STUDIES.simulated),
        conda:
            ENVIRONMENT
        script:
            "../scripts/simulate.py"

    TARGETS.extend(RESULTS / name / "simulation.tsv" for name in STRUCTURES)
