"""Threads, memory, run time and groups of all rules. Included after the last of them."""

from longshape.pipeline.image_sizes import ImageSizes
from longshape.pipeline.internals import BRACES, SIZING, keep_to_allocation, lift_local_rate_limit
from longshape.pipeline.resources import Sizes, size_rules
from longshape.pipeline.supervision import protect_json

IMAGE_SIZES = ImageSizes.of(HGM_JOBS.scans, HGM_JOBS.preparation, "demo" in SETTINGS) if HGM and HGM["images"] else None
SIZES = Sizes(SETTINGS, len(COHORT.visits) if COHORT else 0, IMAGE_SIZES)
if SIZING not in SUPERVISOR.lacking:
    SUPERVISOR.expected |= size_rules(workflow, rules, SIZES)
    keep_to_allocation(workflow)
if BRACES not in SUPERVISOR.lacking:
    protect_json(rules)


onstart:
    lift_local_rate_limit(workflow)
