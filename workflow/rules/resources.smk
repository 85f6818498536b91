"""Threads, memory, run time and groups of all rules. Included after the last of them."""

from longshape.resources import Sizes, keep_to_allocation, size_rules

size_rules(workflow, rules, Sizes(SETTINGS, len(COHORT.visits) if COHORT else 0))
keep_to_allocation(workflow)
