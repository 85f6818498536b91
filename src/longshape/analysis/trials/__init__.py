"""The size of a trial, for each outcome, from a cohort that serves as its pilot."""
