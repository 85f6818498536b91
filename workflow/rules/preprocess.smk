"""From each visit's label volume or ready shape to `<structure>/visits.tsv`, the table of aligned meshes."""

import json
import re

from longshape.preprocess.names import RECORD
from longshape.preprocess.plan import Plan

STRUCTURES = list(SETTINGS["structures"]) if COHORT else []

if STRUCTURES:
    with reported():
        PLAN = Plan(SETTINGS, COHORT.visits)
        REFERENCES = {name: PLAN.reference(name) for name in STRUCTURES}

    wildcard_constraints:
        structure="|".join(map(re.escape, STRUCTURES)),

    rule reference_shape:
        input:
            given=lambda wildcards: REFERENCES[wildcards.structure]["file"] or [],
            # Once chosen, the reference outlives changes to the scans that it was chosen from.
            scans=lambda wildcards: ancient(PLAN.files(REFERENCES[wildcards.structure]["candidates"])),
        output:
            shape=RESULTS / "{structure}" / "reference.vtk",
            record=RESULTS / "{structure}" / "meshes" / RECORD,
        log:
            LOGS / "{structure}" / "reference_shape.log",
        params:
            plan=lambda wildcards: json.dumps(REFERENCES[wildcards.structure], sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/reference_shape.py"

    # The subjects' folders are no outputs: Snakemake would delete them all whenever one of the batch changes.
    rule mesh_subject:
        input:
            scans=lambda wildcards: PLAN.batch_files(wildcards.batch),
            references=[RESULTS / name / "meshes" / RECORD for name in STRUCTURES],
        output:
            PLAN.receipt("{batch}"),
        log:
            LOGS / "mesh_subject" / "{batch}.log",
        wildcard_constraints:
            batch="batch[01]*",
        params:
            jobs=lambda wildcards: PLAN.jobs(PLAN.batches[wildcards.batch]),
        conda:
            ENVIRONMENT
        script:
            "../scripts/mesh_subject.py"

    # Runs only when a subject's folder is asked for by its path.
    rule mesh_one_subject:
        input:
            scans=lambda wildcards: PLAN.files(PLAN.subjects[wildcards.subject]),
            references=[RESULTS / name / "meshes" / RECORD for name in STRUCTURES],
        output:
            [directory(RESULTS / name / "meshes" / "{subject}") for name in STRUCTURES],
        log:
            LOGS / "mesh_one_subject" / "{subject}.log",
        wildcard_constraints:
            subject=r"[A-Za-z0-9_-]+",
        params:
            jobs=lambda wildcards: PLAN.jobs([wildcards.subject]),
        conda:
            ENVIRONMENT
        script:
            "../scripts/mesh_one_subject.py"

    rule quality_control:
        input:
            meshes=lambda wildcards: PLAN.receipts,
            reference=RESULTS / "{structure}" / "meshes" / RECORD,
            tracking=[RESULTS / "{structure}" / "tracking.tsv"] * SETTINGS["tracking"],
        output:
            table=RESULTS / "{structure}" / "quality.tsv",
            page=RESULTS / "{structure}" / "quality.html",
        log:
            LOGS / "{structure}" / "quality_control.log",
        params:
            visits=PLAN.listing(),
            quality=json.dumps(SETTINGS["quality"], sort_keys=True),
            synthetic="demo" in SETTINGS,
        conda:
            ENVIRONMENT
        script:
            "../scripts/quality_control.py"

    rule visits_table:
        input:
            quality=RESULTS / "{structure}" / "quality.tsv",
        output:
            visits=RESULTS / "{structure}" / "visits.tsv",
            settings=RESULTS / "{structure}" / "preprocessing.json",
        log:
            LOGS / "{structure}" / "visits_table.log",
        params:
            limit=SETTINGS["quality"]["max_set_aside"],
            scanners=COHORT.levels(SCANNER_COLUMNS),
            settings=lambda wildcards: json.dumps(PLAN.record(wildcards.structure)),
        conda:
            ENVIRONMENT
        script:
            "../scripts/visits_table.py"

    for name in STRUCTURES:
        TARGETS.extend(RESULTS / name / file for file in ("visits.tsv", "reference.vtk", "quality.html"))
