"""The subjects that an arm needs, when a mixed model with random intercepts and slopes compares the arms' slopes."""

import numpy as np
from scipy.special import ndtri

from longshape.analysis.trials.protocol import Protocol
from longshape.core.shapes import Array


def slope_variance(protocol: Protocol, covariance: Array, noise: Array | float) -> Array:
    """The variance (...) of an arm's mean slope, times its subjects at entry.

    `covariance` (..., 2, 2) is that of the subjects' values at entry and slopes, and `noise` (...) that of a
    measurement. Those who leave count with the visits that they made (Lu, Luo and Chen 2008).
    """
    times = np.asarray(protocol.visits, float)
    lines = np.column_stack([np.ones(len(times)), times])
    grams = np.cumsum(lines[:, :, None] * lines[:, None], axis=0)
    last_seen = -np.diff((1 - protocol.dropout) ** times, append=0)
    cores = np.asarray(noise)[..., None, None, None] * np.eye(2) + grams @ covariance[..., None, :, :]
    information = (last_seen[:, None, None] * np.linalg.solve(cores, grams)).sum(-3)
    return np.linalg.inv(information)[..., 1, 1]


def subjects_an_arm(protocol: Protocol, change: Array | float, covariance: Array, noise: Array | float) -> Array:
    """Subjects (...) for a slowing of the yearly `change` (...), unrounded; infinite unless that is positive."""
    critical = ndtri(1 - protocol.alpha / 2)
    needed = 2 * (critical + ndtri(protocol.power)) ** 2 * slope_variance(protocol, covariance, noise)
    with np.errstate(divide="ignore"):
        return needed / (protocol.slowing * np.maximum(change, 0)) ** 2 + critical**2 / 4  # variances are estimated
