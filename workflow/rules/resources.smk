"""Threads, memory, run time and groups of all rules. Included after the last of them."""

from longshape.pipeline.resources import Sizes, keep_to_allocation, lift_local_rate_limit, size_rules
from longshape.pipeline.supervision import protect_json

size_rules(workflow, rules, Sizes(SETTINGS, len(COHORT.visits) if COHORT else 0))
keep_to_allocation(workflow)
protect_json(rules)


onstart:
    lift_local_rate_limit(workflow)
