"""The report. This file is included last, because the page waits for every other target."""

import json

from longshape.report.plan import require_subjects


report: "../report/workflow.rst"


if STRUCTURES:
    with reported():
        require_subjects(SETTINGS["report"]["subject_series"], COHORT.visits["subject"], ", ".join(CONFIG_FILES))

    rule trajectories:
        input:
            model=RESULTS / "{structure}" / "model",
        output:
            folder=directory(RESULTS / "{structure}" / "trajectories"),
        log:
            LOGS / "{structure}" / "trajectories.log",
        params:
            subjects=SETTINGS["report"]["subject_series"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/trajectories.py"

    TARGETS.extend(RESULTS / name / "trajectories" for name in STRUCTURES)

if TARGETS:

    rule report_page:
        input:
            list(TARGETS),
        output:
            page=report(
                RESULTS / "report.html",
                caption="../report/report.rst",
                category="Report",
                labels={"result": "report.html"},
            ),
            figures=report(
                directory(RESULTS / "figures"),
                patterns=["{figure}.png"],
                category="Figures",
                labels={"figure": "{figure}"},
            ),
        log:
            LOGS / "report.log",
        params:
            config=json.dumps(SETTINGS, sort_keys=True, default=str),
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/report_page.py"

    TARGETS.append(RESULTS / "report.html")
