"""Change from the images. Quality control reads `<structure>/tracking.tsv`, and passes it on in `visits.tsv`."""

if STRUCTURES and SETTINGS["tracking"]:
    from longshape.tracking.plan import TrackingPlan

    with reported():
        TRACKING = TrackingPlan(PLAN, COHORT.details)

    # As with the meshes, the subjects' folders are no outputs, so that a batch resumes.
    rule track_subject:
        input:
            meshes=PLAN.receipt("{batch}"),
            scans=lambda wildcards: TRACKING.files(wildcards.batch),
        output:
            TRACKING.receipt("{batch}"),
        log:
            LOGS / "track_subject" / "{batch}.log",
        wildcard_constraints:
            batch="batch[01]*",
        params:
            jobs=lambda wildcards: TRACKING.jobs(wildcards.batch),
        conda:
            ENVIRONMENT
        script:
            "../scripts/track_subject.py"

    rule tracking_table:
        input:
            lambda wildcards: TRACKING.receipts,
        output:
            RESULTS / "{structure}" / "tracking.tsv",
        log:
            LOGS / "{structure}" / "tracking_table.log",
        params:
            visits=lambda wildcards: TRACKING.listing(wildcards.structure),
        conda:
            ENVIRONMENT
        script:
            "../scripts/tracking_table.py"

    rule tracking_bias:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
        output:
            bias=RESULTS / "{structure}" / "tracking_bias.tsv",
            precision=RESULTS / "{structure}" / "tracking_precision.tsv",
        log:
            LOGS / "{structure}" / "tracking_bias.log",
        conda:
            ENVIRONMENT
        script:
            "../scripts/tracking_bias.py"

    TARGETS.extend(RESULTS / name / f"tracking_{kind}.tsv" for name in STRUCTURES for kind in ("bias", "precision"))
