"""A researcher's own questions: a formula, asked of any number of outcomes."""
