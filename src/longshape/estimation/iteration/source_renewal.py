"""Choosing a mixture's sources again, once its courses are known.

A mixture starts from one geodesic, whose sources partly stand in for the missing dynamics. Such a column has nothing
left to explain afterwards, and gradient steps do not find it another use.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from longshape.estimation.subjects.modes import descend
from longshape.estimation.updates.stiffness import damped_root, stiffness
from longshape.geometry.control_points import Projection, gaussian
from longshape.models.individuals import Units
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model

_DAMPING = 0.01  # of momenta that the shapes barely feel


def renew_sources(likelihood: Likelihood, model: Model, units: Units) -> tuple[Model, Units]:
    """Take as columns the principal modes of the subjects' space shifts plus their mean residuals."""
    layout = model.layout
    count = model.sources
    width = model.deformation_width
    pulls, values = likelihood.shift_gradients(model, units), units.values.copy()
    owners = np.array([cluster.frame for cluster in model.clusters])[units.clusters]
    for index, frame in enumerate(model.frames):
        rows = np.flatnonzero(owners == index)
        weights = units.weights[rows] / units.weights[rows].sum()
        if units.weights[rows].sum() < count + 2:
            continue
        metric = stiffness(likelihood.observations, frame.template, gaussian(frame.template, frame.controls, width))
        root = damped_root(metric, _DAMPING)
        shifts = values[rows, layout.sources] @ frame.projection(width).columns.reshape(count, -1)
        shifts = linalg.cho_solve((root, True), metric @ shifts.T - pulls[rows].reshape(len(rows), -1).T).T
        shifts = Projection(shifts.reshape(-1, *frame.controls.shape), frame.momenta, frame.controls, width).columns
        shifts = shifts.reshape(len(rows), -1)
        _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * shifts @ root, full_matrices=False)
        values[rows, layout.sources] = shifts @ root @ axes[:count].T / np.maximum(sizes[:count], 1e-12 * width)
        columns = values[rows, layout.sources].T * weights @ shifts
        model = model.with_frame(index, replace(frame, columns=columns.reshape(frame.columns.shape)))
        clusters = [
            replace(own, covariance=linalg.block_diag(own.covariance[layout.timing, layout.timing], np.eye(count)))
            if own.frame == index
            else own
            for own in model.clusters
        ]
        model = replace(model, clusters=tuple(clusters))
    units = units.at(values)
    return model, descend(likelihood, model, units, likelihood.rough_grams(model, units), 3)
