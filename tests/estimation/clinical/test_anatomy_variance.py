"""A structure that was always small reads as an early onset, and the onset's interval must allow for that."""

from dataclasses import replace

import numpy as np
from troubled import troubled_cohort

import longshape


def test_intervals_of_onset_allow_for_size_at_birth():
    data = troubled_cohort(30, seed=3, size_sd=0.1).data
    model = longshape.calibrate(data, sources=1, metric="landmark", threads=1).model
    without = replace(model, timing=replace(model.timing, anatomy_variance=0.0))
    # Half of the sd of the radius at birth.
    shrunk = replace(data, shapes=[shape.moved_to(0.95 * shape.points) for shape in data.shapes])
    onsets = longshape.personalize(model, data, threads=1).individuals["onset_age"]
    covered = []
    for one in model, without:
        found = longshape.personalize(one, shrunk, threads=1).individuals
        covered.append(np.mean(onsets.between(found["onset_age_low"], found["onset_age_high"])))
    assert covered[0] > 0.85 and covered[1] < 0.6
