"""Synthetic mixtures of outlines with known clusters and ruptures. Fit them with `OPTIONS`."""

from dataclasses import replace

import numpy as np
from synthetic import star_model

from longshape.models.longitudinal import Cluster
from longshape.models.simulation import draw_parameters, render

NOISE = 0.02
OPTIONS = {"metric": "landmark", "deformation_width": 1.0, "control_point_spacing": 1.3, "sources": 2, "threads": 1}


def _mixture(momenta, clusters, points):
    model = star_model(2, points, noise=NOISE)
    frame = replace(model.frames[0], momenta=momenta)
    return replace(model, frames=(frame,), clusters=tuple(clusters), log_pace=True)


def forked_model(points=15, shares=(0.4, 0.6)):
    """The first lobe grows until a rupture at 70 (sd 1); then each cluster moves another. Log paces have sd 0.15."""
    momenta = np.zeros((3, 3, 2))
    momenta[0, 0], momenta[1, 1], momenta[2, 2] = (0.1, 0.04), (-0.05, 0.09), (-0.05, -0.09)
    mean, covariance = np.r_[0, 0, 70.0, 0, 0], np.diag(np.square([0.15, 0.15, 1, 1, 1]))
    clusters = [Cluster(0, (0, 1 + at), np.zeros(1), mean, covariance, share) for at, share in enumerate(shares)]
    return _mixture(momenta, clusters, points)


def paced_model(points=15, paces=(0.7, 1.3)):
    """One geodesic, which equal clusters follow at these mean paces. Log paces have sd 0.15, and onsets sd 1."""
    momenta = np.zeros((1, 3, 2))
    momenta[0, 0] = 0.1, 0.04
    covariance = np.diag(np.square([0.15, 1, 1, 1]))
    means = [np.r_[np.log(pace) - 0.15**2 / 2, 70.0, 0, 0] for pace in paces]
    return _mixture(
        momenta, [Cluster(0, (0,), np.empty(0), mean, covariance, 1 / len(paces)) for mean in means], points
    )


def draw(model, subjects, seed, early=0):
    """A `Dataset`, its table of truth, and the true parameters.

    A subject is seen about 2.5 times in the 4 years before its onset, and as often in the 4 after; the first `early`
    subjects are seen only before.
    """
    rng = np.random.default_rng(seed)
    parameters, clusters = draw_parameters(model, subjects, rng)
    ages = []
    for subject, onset in enumerate(parameters[:, model.pieces]):
        before, after = (rng.uniform(0.4, 4, 1 + rng.poisson(1.5)) for _ in range(2))
        ages.append(onset + np.sort(np.r_[-before, -after if subject < early else after]))
    return *render(model, parameters, clusters, ages, rng, NOISE), parameters
