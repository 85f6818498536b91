import numpy as np

from longshape.timeline import estimation
from longshape.timeline.layout import encode, learn_layout
from longshape.timeline.synthetic import synthetic_cohort


def test_a_fit_that_still_gains_goes_on_until_it_settles(monkeypatch):
    data = synthetic_cohort(40, 1).data()
    layout = learn_layout(data)[0]
    monkeypatch.setattr(estimation, "ITERATIONS", 8)
    trace = estimation.converge(layout, encode(layout, data), np.random.default_rng(0)).trace
    assert not estimation.settled(trace[:8], 40, layout)
    assert estimation.settled(trace, 40, layout) and len(trace) < estimation.MOST_ITERATIONS
