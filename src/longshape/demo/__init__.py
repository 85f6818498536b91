"""A synthetic ADNI-style cohort with planted effects, made from formulas and no outside data."""
