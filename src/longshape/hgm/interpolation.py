"""Interpolation along a group's geodesic."""

import math
from collections.abc import Sequence

import numpy as np


def cubic_weights(knots: Sequence[float], times: Sequence[float]) -> np.ndarray:
    """The matrix (times, knots) that interpolates through the four nearest knots."""
    weights = np.zeros((len(times), len(knots)))
    for row, time in zip(weights, times, strict=True):
        near = np.argsort(np.abs(np.array(knots) - time), kind="stable")[:4]
        for j in near:
            row[j] = math.prod((time - knots[k]) / (knots[j] - knots[k]) for k in near if k != j)
    return weights
