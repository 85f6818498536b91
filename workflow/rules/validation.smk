"""Reconstructions and forecasts of held-out subjects, by the same fold models."""

CROSS_VALIDATION = RESULTS / "{structure}" / "cross_validation"
HELD_OUT = {
    "visits": RESULTS / "{structure}" / "visits.tsv",
    "folds": CROSS_VALIDATION / "folds.tsv",
    "model": CROSS_VALIDATION / "fold_{fold}" / "model_1",
}

if STUDIES.validation:

    rule validate_fold:
        input:
            **HELD_OUT,
        output:
            errors=CROSS_VALIDATION / "fold_{fold}" / "errors.tsv",
        log:
            LOGS / "{structure}" / "cross_validation" / "validate_{fold}.log",
        params:
            backend=BACKEND,
        threads: 2
        conda:
            ENVIRONMENT
        script:
            "../scripts/validate_fold.py"

    rule validation_scores:
        input:
            [CROSS_VALIDATION / f"fold_{fold}" / "errors.tsv" for fold in STUDIES.folds],
        output:
            scores=RESULTS / "{structure}" / "validation.tsv",
            errors=CROSS_VALIDATION / "errors.tsv",
        log:
            LOGS / "{structure}" / "cross_validation" / "validation_scores.log",
        conda:
            ENVIRONMENT
        script:
            "../scripts/validation_scores.py"

    for name in STRUCTURES:
        TARGETS.extend(expand(rules.validation_scores.output, structure=name))


if STUDIES.forecast:

    rule forecast_fold:
        input:
            **HELD_OUT,
        output:
            forecasts=CROSS_VALIDATION / "fold_{fold}" / "forecasts.tsv",
        log:
            LOGS / "{structure}" / "cross_validation" / "forecast_{fold}.log",
        params:
            horizons=STUDIES.forecast["horizons"],
            backend=BACKEND,
        threads: 2
        conda:
            ENVIRONMENT
        script:
            "../scripts/forecast_fold.py"

    rule forecast_scores:
        input:
            [CROSS_VALIDATION / f"fold_{fold}" / "forecasts.tsv" for fold in STUDIES.folds],
        output:
            scores=RESULTS / "{structure}" / "forecast.tsv",
            forecasts=CROSS_VALIDATION / "forecasts.tsv",
        log:
            LOGS / "{structure}" / "cross_validation" / "forecast_scores.log",
        params:
            seed=SETTINGS["cross_validation"]["seed"],
        conda:
            ENVIRONMENT
        script:
            "../scripts/forecast_scores.py"

    for name in STRUCTURES:
        TARGETS.extend(expand(rules.forecast_scores.output, structure=name))
