"""Hierarchical geodesic models of images, meshes and volumes, under `hgm/`. They run if the config has `hgm`."""

HGM = SETTINGS.get("hgm")

if HGM:
    from longshape.core.errors import InputError
    from longshape.pipeline.hgm_plan import ImageJobs, picked

    HGM_FOLDER = RESULTS / "hgm"
    HGM_TESTS = ("group_by", "groups", "reference_age", "permutations", "seed")

if HGM and HGM["images"]:
    with reported():
        HGM_JOBS = ImageJobs(HGM, COHORT.visits if COHORT else None, HGM_FOLDER)
        HGM_CHECK = HGM_JOBS.structures(SETTINGS["structures"], SETTINGS["labels"])

    # A cohort's groups are known only once its tables are made.
    checkpoint hgm_study:
        input:
            visits=HGM.get("visits", RESULTS / "cohort" / "visits.tsv"),
            subjects=[] if "visits" in HGM else RESULTS / "cohort" / "subjects.tsv",
        output:
            HGM_FOLDER / "study.tsv",
        log:
            LOGS / "hgm" / "study.log",
        params:
            grouping=picked(HGM, "group_by", "groups"),
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_study.py"

    HGM_TABLES = [HGM_FOLDER / f"{name}.tsv" for name in ("groups", "individuals", "comparison")]
    TARGETS.extend(HGM_TABLES)

if HGM and HGM["images"] and HGM_CHECK:

    rule hgm_structures:
        input:
            HGM_CHECK["files"],
            HGM_TABLES,
            study=HGM_FOLDER / "study.tsv",
        output:
            HGM_FOLDER / "structures.tsv",
            HGM_FOLDER / "subject_structures.tsv",
        log:
            LOGS / "hgm" / "structures.log",
        params:
            job=HGM_CHECK["job"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_structures.py"

    TARGETS.extend(rules.hgm_structures.output)

if HGM and HGM["images"] and HGM["one_job"]:

    rule hgm_images:
        input:
            HGM_JOBS.everything()["files"],
            study=HGM_FOLDER / "study.tsv",
        output:
            HGM_TABLES,
        log:
            LOGS / "hgm" / "images.log",
        params:
            job=HGM_JOBS.everything()["job"],
        threads: HGM["processes"]
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_images.py"

if HGM and HGM["images"] and not HGM["one_job"]:
    HGM_STUDY = lambda: Path(checkpoints.hgm_study.get().output[0])

    if HGM_JOBS.preparation:

        rule hgm_reference:
            input:
                HGM_JOBS.reference()["files"],
            output:
                HGM_JOBS.layout.reference,
            log:
                LOGS / "hgm" / "reference.log",
            params:
                job=HGM_JOBS.reference()["job"],
            conda:
                ENVIRONMENT
            script:
                "../scripts/hgm_reference.py"

        rule hgm_prepare:
            input:
                lambda wildcards: HGM_JOBS.prepare(wildcards.person)["files"],
            output:
                directory(HGM_FOLDER / "images" / "{person,[^/.]+}"),
            log:
                LOGS / "hgm" / "prepare" / "{person}.log",
            params:
                job=lambda wildcards: HGM_JOBS.prepare(wildcards.person)["job"],
            conda:
                ENVIRONMENT
            script:
                "../scripts/hgm_prepare.py"

    rule hgm_regress:
        input:
            lambda wildcards: HGM_JOBS.regress(wildcards.person)["files"],
        output:
            HGM_FOLDER / "subjects" / "{person,[^/.]+}.npz",
        log:
            LOGS / "hgm" / "regress" / "{person}.log",
        params:
            job=lambda wildcards: HGM_JOBS.regress(wildcards.person)["job"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_regress.py"

    if HGM_JOBS.candidates:

        rule hgm_trial:
            input:
                lambda wildcards: HGM_JOBS.trial(HGM_STUDY(), wildcards.fold)["files"],
            output:
                HGM_FOLDER / "validation" / "sd-{slope_sd}_fold-{fold,[0-9]+}.tsv",
            log:
                LOGS / "hgm" / "validation" / "sd-{slope_sd}_fold-{fold}.log",
            params:
                job=lambda wildcards: HGM_JOBS.trial(HGM_STUDY(), wildcards.fold)["job"],
            conda:
                ENVIRONMENT
            script:
                "../scripts/hgm_trial.py"

        rule hgm_validation:
            input:
                lambda wildcards: HGM_JOBS.trials(HGM_STUDY()),
            output:
                HGM_FOLDER / "validation.tsv",
            log:
                LOGS / "hgm" / "validation.log",
            conda:
                ENVIRONMENT
            script:
                "../scripts/hgm_validation.py"

    rule hgm_group:
        input:
            regressions=lambda wildcards: HGM_JOBS.group(HGM_STUDY(), wildcards.model)["files"],
            spread=lambda wildcards: HGM_JOBS.spread(HGM_STUDY()),
            curve=HGM_FOLDER / "validation.tsv" if HGM_JOBS.candidates else [],
        output:
            directory(HGM_FOLDER / "models" / "{model,[^/.]+}"),
        log:
            LOGS / "hgm" / "group" / "{model}.log",
        params:
            job=lambda wildcards: HGM_JOBS.group(HGM_STUDY(), wildcards.model)["job"],
        threads: HGM["processes"]
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_group.py"

    rule hgm_summary:
        input:
            study=HGM_FOLDER / "study.tsv",
            models=lambda wildcards: HGM_JOBS.models(HGM_STUDY()),
        output:
            HGM_TABLES,
        log:
            LOGS / "hgm" / "summary.log",
        params:
            permutations=HGM["permutations"],
            seed=HGM["seed"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_summary.py"

if HGM and (HGM["meshes"] or HGM["volumes"]):
    with reported():
        if not COHORT:
            raise InputError("`hgm.meshes` and `hgm.volumes` need a `cohort`", "Add one, or use `longshape hgm`")

    rule hgm_meshes:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            directory(HGM_FOLDER / "meshes" / "{structure}"),
        log:
            LOGS / "{structure}" / "hgm_meshes.log",
        params:
            options=picked(HGM, *HGM_TESTS, "intercept_sd", "slope_sd", "time_span", "iterations", "tolerance"),
            geometry=picked(
                SETTINGS.get("model", {}),
                "metric",
                "metric_width",
                "deformation_width",
                "control_point_spacing",
                "backend",
            ),
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_meshes.py"

    rule hgm_volumes:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            subjects=RESULTS / "cohort" / "subjects.tsv",
        output:
            directory(HGM_FOLDER / "volumes" / "{structure}"),
        log:
            LOGS / "{structure}" / "hgm_volumes.log",
        params:
            options=picked(HGM, *HGM_TESTS),
        conda:
            ENVIRONMENT
        script:
            "../scripts/hgm_volumes.py"

    TARGETS.extend(HGM_FOLDER / kind / name for kind in ("meshes", "volumes") if HGM[kind] for name in STRUCTURES)
