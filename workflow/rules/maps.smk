"""The model's maps. The measures do not depend on the cofactors, so changing one reads no mesh again."""

if STRUCTURES and SETTINGS["maps"]:

    rule surface_measures:
        input:
            model=RESULTS / "{structure}" / "model",
            visits=RESULTS / "{structure}" / "visits.tsv",
            vertices=RESULTS / "{structure}" / "vertex_measures.npz",
        output:
            measures=RESULTS / "{structure}" / "surface_measures.npz",
        log:
            LOGS / "{structure}" / "surface_measures.log",
        conda:
            ENVIRONMENT
        script:
            "../scripts/surface_measures.py"

    rule cofactor_maps:
        input:
            model=RESULTS / "{structure}" / "model",
            measures=RESULTS / "{structure}" / "surface_measures.npz",
            surface=RESULTS / "{structure}" / "surface",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            folder=report(
                directory(RESULTS / "{structure}" / "maps"),
                patterns=["{table,maps}.tsv"],
                caption="../report/maps.rst",
                category="Cofactors",
                labels={"structure": "{structure}", "result": "surface maps"},
            ),
        log:
            LOGS / "{structure}" / "cofactor_maps.log",
        params:
            statistics=STATISTICS,
        conda:
            ENVIRONMENT
        script:
            "../scripts/surface_maps.py"

    TARGETS.extend(RESULTS / name / "maps" for name in STRUCTURES)

if STRUCTURES:

    rule findings:
        input:
            [RESULTS / name / "cofactors.tsv" for name in STRUCTURES],
            [RESULTS / name / "maps" for name in STRUCTURES if SETTINGS["maps"]],
        output:
            table=RESULTS / "findings.tsv",
        log:
            LOGS / "findings.log",
        params:
            structures=STRUCTURES,
            maps=SETTINGS["maps"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/findings.py"

    TARGETS.extend(rules.findings.output)
