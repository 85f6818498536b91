"""One longitudinal shape model for each structure."""

if STRUCTURES:

    rule calibrate:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            preprocessing=[RESULTS / "{structure}" / name for name in ("reference.vtk", "preprocessing.json")],
        output:
            model=directory(RESULTS / "{structure}" / "model"),
        log:
            LOGS / "{structure}" / "calibrate.log",
        params:
            settings=SETTINGS["model"],
        threads: 8
        conda:
            ENVIRONMENT
        script:
            "../scripts/calibrate.py"

    TARGETS.extend(RESULTS / name / "model" for name in STRUCTURES)
