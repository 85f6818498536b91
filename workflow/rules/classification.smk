"""Classification: everyone under each fold's models, a classifier a fold, their scores, and one to keep."""

if STUDIES.classification:
    CLASSIFICATION = RESULTS / "{structure}" / "classification"
    GROUP_NUMBERS = range(1, len(STUDIES.groups) + 1)
    TRAINING = {
        "groups": STUDIES.groups,
        "classifiers": STUDIES.classification["classifiers"],
        "seed": SETTINGS["cross_validation"]["seed"],
    }

    rule classification_effects:
        input:
            visits=RESULTS / "{structure}" / "visits.tsv",
            folds=CLASSIFICATION / "folds.tsv",
            model=CLASSIFICATION / "fold_{fold}" / "model_{group_number}",
        output:
            effects=CLASSIFICATION / "fold_{fold}" / "effects_{group_number}.tsv",
        log:
            LOGS / "{structure}" / "classification" / "effects_{fold}_{group_number}.log",
        params:
            visits=STUDIES.classification["visits"],
            backend=BACKEND,
        threads: 4
        conda:
            ENVIRONMENT
        script:
            "../scripts/classification_effects.py"

    rule classify_fold:
        input:
            folds=CLASSIFICATION / "folds.tsv",
            effects=[CLASSIFICATION / "fold_{fold}" / f"effects_{number}.tsv" for number in GROUP_NUMBERS],
        output:
            predictions=CLASSIFICATION / "fold_{fold}" / "predictions.tsv",
        log:
            LOGS / "{structure}" / "classification" / "classify_{fold}.log",
        params:
            **TRAINING,
        conda:
            ENVIRONMENT
        script:
            "../scripts/classify_fold.py"

    rule classification_scores:
        input:
            [CLASSIFICATION / f"fold_{fold}" / "predictions.tsv" for fold in STUDIES.folds],
        output:
            scores=RESULTS / "{structure}" / "classification.tsv",
            predictions=CLASSIFICATION / "predictions.tsv",
            confusion=CLASSIFICATION / "confusion.tsv",
        log:
            LOGS / "{structure}" / "classification" / "scores.log",
        params:
            groups=TRAINING["groups"],
            seed=TRAINING["seed"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/classification_scores.py"

    for name in STRUCTURES:
        TARGETS.extend(expand(rules.classification_scores.output, structure=name))

    if STUDIES.classification["save"] and not STUDIES.classification["shuffle"]:

        rule save_classifier:
            input:
                folds=CLASSIFICATION / "folds.tsv",
                effects=[CLASSIFICATION / "fold_all" / f"effects_{number}.tsv" for number in GROUP_NUMBERS],
                models=[CLASSIFICATION / "fold_all" / f"model_{number}" for number in GROUP_NUMBERS],
                preprocessing=[RESULTS / "{structure}" / name for name in PREPROCESSING],
            output:
                classifier=directory(RESULTS / "{structure}" / "classifier"),
            log:
                LOGS / "{structure}" / "classification" / "save_classifier.log",
            params:
                **TRAINING,
            conda:
                ENVIRONMENT
            script:
                "../scripts/save_classifier.py"

        TARGETS.extend(RESULTS / name / "classifier" for name in STRUCTURES)
