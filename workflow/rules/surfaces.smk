"""Each structure's surface, the measures at its vertices, and what they add to volume. None of it needs the model."""

import json

from longshape.core.switches import switched_on
from longshape.pipeline.surface_plan import plan_atlas

with reported():
    ATLAS = plan_atlas(SETTINGS, ", ".join(CONFIG_FILES) or "config")

if STRUCTURES:

    rule vertex_measures:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            reference=RESULTS / "{structure}" / "reference.vtk",
            preprocessing=RESULTS / "{structure}" / "preprocessing.json",
        output:
            measures=RESULTS / "{structure}" / "vertex_measures.npz",
        log:
            LOGS / "{structure}" / "vertex_measures.log",
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/vertex_measures.py"

    rule named_surface:
        input:
            measures=RESULTS / "{structure}" / "vertex_measures.npz",
            atlas=[ATLAS[key] for key in ("image", "names") if key in ATLAS],
        output:
            folder=directory(RESULTS / "{structure}" / "surface"),
        log:
            LOGS / "{structure}" / "named_surface.log",
        params:
            atlas=json.dumps(ATLAS, sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/named_surface.py"

if STRUCTURES and SETTINGS["maps"]:

    rule shape_gains:
        input:
            measures=RESULTS / "{structure}" / "vertex_measures.npz",
            visits=RESULTS / "{structure}" / "visits.tsv",
            records=RESULTS / "cohort" / "records.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            table=RESULTS / "{structure}" / "shape_gains.tsv",
        log:
            LOGS / "{structure}" / "shape_gains.log",
        params:
            scanner=SCANNER_COLUMNS,
            trial=json.dumps(switched_on(SETTINGS, "trial") or {}, sort_keys=True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/shape_gains.py"

    TARGETS.extend(RESULTS / name / file for name in STRUCTURES for file in ("surface", "shape_gains.tsv"))
