"""Mixtures: a job for each scenario, number of clusters and of pieces, and restart; then the choice among them."""

import re

from longshape.pipeline.mixture_plan import mixture_seeds, plan_mixtures
from longshape.core.switches import switched_on

with reported():
    GRIDS = plan_mixtures(SETTINGS, sorted(set(COHORT.visits["subject"])) if COHORT else [], ", ".join(CONFIG_FILES))

if GRIDS:
    MIXTURES, MIXTURE_LOGS = RESULTS / "{measure}" / "mixtures", LOGS / "{measure}" / "mixtures"
    MIXTURE_FIT = MIXTURES / "fits" / "{mixture}" / "seed_{restart}"
    MIXTURE_SEEDS = mixture_seeds(SETTINGS)
    MIXTURE_SETTINGS = {key: value for key, value in SETTINGS["model"].items() if key != "seed"}
    BASELINES = [name for name, grid in GRIDS.items() if grid.counts and not grid.table]
    BASELINES = BASELINES if switched_on(SETTINGS, "mixtures")["baseline"] else []

    wildcard_constraints:
        measure="|".join(map(re.escape, GRIDS)),
        mixture="[a-z]+_c[0-9]+_p[0-9]+",
        restart="[0-9]+",

    rule fit_mixture:
        input:
            visits=RESULTS / "{measure}" / "visits.tsv",
            preprocessing=[RESULTS / "{measure}" / name for name in PREPROCESSING],
            smaller=lambda wildcards: [
                RESULTS / wildcards.measure / "mixtures" / "fits" / name / f"seed_{seed}"
                for name, seed in GRIDS[wildcards.measure].smaller(
                    wildcards.mixture, int(wildcards.restart), MIXTURE_SEEDS[0]
                )
            ],
        output:
            model=directory(MIXTURE_FIT),
        log:
            MIXTURE_LOGS / "{mixture}_seed_{restart}.log",
        wildcard_constraints:
            measure="[^/]+",
        params:
            scenario=lambda wildcards: GRIDS[wildcards.measure].scenario(wildcards.mixture),
            settings=MIXTURE_SETTINGS,
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/fit_mixture.py"

    rule fit_score_mixture:
        input:
            table=lambda wildcards: GRIDS[wildcards.measure].table,
        output:
            model=directory(MIXTURE_FIT),
        log:
            MIXTURE_LOGS / "{mixture}_seed_{restart}.log",
        wildcard_constraints:
            measure="scores/[^/]+",
        params:
            scenario=lambda wildcards: GRIDS[wildcards.measure].scenario(wildcards.mixture),
            columns=lambda wildcards: vars(GRIDS[wildcards.measure].columns),
            tempering=SETTINGS["model"].get("tempering", True),
        conda:
            ENVIRONMENT
        script:
            "../scripts/fit_score_mixture.py"

    rule mixture_baseline:
        input:
            visits=RESULTS / "{measure}" / "visits.tsv",
        output:
            table=MIXTURES / "baseline.tsv",
        log:
            MIXTURE_LOGS / "baseline.log",
        params:
            counts=lambda wildcards: GRIDS[wildcards.measure].counts,
            settings=SETTINGS["model"],
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/mixture_baseline.py"

    rule choose_mixture:
        input:
            fits=lambda wildcards: expand(
                MIXTURE_FIT, **wildcards, mixture=list(GRIDS[wildcards.measure].candidates), restart=MIXTURE_SEEDS
            ),
            baseline=lambda wildcards: [MIXTURES / "baseline.tsv"] * (wildcards.measure in BASELINES),
            subjects=lambda wildcards: GRIDS[wildcards.measure].table or RESULTS / "cohort" / "subjects.tsv",
            visits=lambda wildcards: [RESULTS / wildcards.measure / "visits.tsv"] * (wildcards.measure in STRUCTURES),
        output:
            bic=MIXTURES / "bic.tsv",
            agreement=MIXTURES / "agreement.tsv",
            groups=MIXTURES / "groups.tsv",
            confounds=MIXTURES / "confounds.tsv",
            best=directory(MIXTURES / "best"),
        log:
            MIXTURE_LOGS / "choose.log",
        params:
            compare=lambda wildcards: GRIDS[wildcards.measure].compare,
            subject=lambda wildcards: getattr(GRIDS[wildcards.measure].columns, "subject", None),
            scanners=SCANNER_COLUMNS,
        conda:
            ENVIRONMENT
        script:
            "../scripts/choose_mixture.py"

    TARGETS.extend(expand(rules.choose_mixture.output, measure=list(GRIDS)))
