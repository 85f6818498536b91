from dataclasses import replace

import numpy as np
from forks import draw, forked_model
from scipy.linalg import subspace_angles

from longshape.core.threads import Workers
from longshape.estimation.iteration.source_renewal import renew_sources
from longshape.geometry.control_points import gaussian
from longshape.models.individuals import Units
from longshape.models.likelihood import Likelihood
from longshape.models.observations import Observations
from longshape.models.timewarp import stages_after


def worst_angle(model, true):
    """Between the spaces of displacements that the two models' sources make, in degrees."""
    frames = model.frames[0], true.frames[0]
    fields = [gaussian(own.template, own.controls, 1.0) @ own.projection(1.0).columns for own in frames]
    return np.degrees(subspace_angles(*(field.reshape(2, -1).T for field in fields)).max())


def test_a_source_that_was_lost_is_found_again():
    true = forked_model()
    data, truth, parameters = draw(true, 40, 0)
    stages = stages_after(data.mean_ages - parameters[:, 2], parameters[:, :2], np.zeros(1))
    values = np.c_[parameters[:, :2], stages, parameters[:, 3], np.zeros(40)]
    units = Units(np.arange(40), truth["cluster"].to_numpy() - 1, data.mean_ages, values, np.ones(40))
    frame = true.frames[0]
    wrong = np.stack([frame.columns[0], np.random.default_rng(1).normal(0, 0.01, frame.controls.shape)])
    lost = true.with_frame(0, replace(frame, columns=wrong))
    with Workers(1) as workers:
        likelihood = Likelihood(Observations(data, true.template, "landmark", 0.5, 1.0, workers))
        model, units = renew_sources(likelihood, lost, units)
    assert worst_angle(lost, true) > 30 > 5 > worst_angle(model, true)
    found = np.c_[units.values[:, 3:], np.ones(40)]
    left = parameters[:, 3:] - found @ np.linalg.lstsq(found, parameters[:, 3:], rcond=None)[0]
    assert left.std(0).max() < 0.15
