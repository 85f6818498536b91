"""The report. This file is included last, because the page waits for every other target."""

import json


report: "../report/workflow.rst"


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
        conda:
            ENVIRONMENT
        script:
            "../scripts/report_page.py"

    TARGETS.append(RESULTS / "report.html")
