"""The demo's synthetic cohort, which the rules for a real one then read."""

from longshape.demo import design as demo_design

if "demo" in SETTINGS:
    DEMO = (RESULTS / "demo").absolute()
    DEMO_VISITS = demo_design.planned_visits(demo_design.draw_people(SETTINGS["demo"]), DEMO)

    rule demo_cohort:
        output:
            table=DEMO / demo_design.TABLE,
            truth=DEMO / demo_design.TRUTH,
            scans=DEMO_VISITS[list(demo_design.FILES)].to_numpy().ravel().tolist(),
        log:
            LOGS / "demo_cohort.log",
        params:
            demo=SETTINGS["demo"],
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/demo_cohort.py"
