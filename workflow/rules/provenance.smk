"""What the results were made from, and what their columns mean. No rule waits for it, so it makes none run again."""

import json

if TARGETS:

    rule provenance:
        input:
            list(TARGETS),
        output:
            RESULTS / "provenance.json",
        log:
            LOGS / "provenance.log",
        params:
            config=json.dumps(SETTINGS, sort_keys=True, default=str),
            tables=json.dumps(COHORT.files if COHORT else []),
        conda:
            ENVIRONMENT
        script:
            "../scripts/record_provenance.py"

    TARGETS.extend(rules.provenance.output)
