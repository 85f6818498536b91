"""Membership probabilities, and the temperature that keeps labels from being trapped."""

import numpy as np
from scipy.special import logsumexp

from longshape.core.shapes import Array
from longshape.models.longitudinal import Model

_WARM_ROUNDS = 4


def memberships(model: Model, evidence: Array, allowed: Array, cooling: int | None = None) -> tuple[Array, float, bool]:
    """Probabilities (u,) from each unit's log p(data | cluster), the cohort's log-likelihood, and if they are tempered.

    In the first rounds, counted by `cooling`, the temperature is a falling share of the subjects' median log-odds.
    """
    logs = evidence.reshape(allowed.shape) + np.log([[cluster.proportion] for cluster in model.clusters])
    logs = np.where(allowed > 0, np.nan_to_num(logs, nan=-1e300), -np.inf)
    marginal, temperature = float(logsumexp(logs, axis=0).sum()), 1.0
    free = allowed.sum(0) > 1
    if cooling is not None and cooling < _WARM_ROUNDS and free.any():
        ranked = np.sort(logs[:, free], axis=0)
        temperature = max(1.0, float(np.median(ranked[-1] - ranked[-2])) / 2 ** (cooling + 1))
    logs = logs / temperature
    return np.maximum(np.exp(logs - logsumexp(logs, axis=0)).ravel(), 1e-100), marginal, temperature > 1
