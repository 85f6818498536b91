"""Individual time warps: from a subject's age to a stage of the common course.

The stage is time on the course since its template, so the papers' ψ is the reference age plus the stage. A subject
reaches stage 0 at its onset age, and moves through piece k at its own pace; `breaks` are the stages between pieces.
"""

import numpy as np

from longshape.core.shapes import Array


def occupancy(stages: Array, breaks: Array) -> Array:
    """The signed length (..., k) of each piece between stage 0 and `stages` (...,)."""
    low, high = np.r_[-np.inf, breaks], np.r_[breaks, np.inf]
    return np.clip(stages[..., None], low, high) - np.clip(0.0, low, high)


def elapsed(stages: Array, paces: Array, breaks: Array) -> Array:
    """The time since onset at which subjects with `paces` (..., k) reach `stages` (...,)."""
    return (occupancy(stages, breaks) / paces).sum(-1)


def stages_after(times: Array, paces: Array, breaks: Array) -> Array:
    """The stages reached at `times` (...,) since onset: the inverse of `elapsed`."""
    inner, edge = (1 / paces) @ occupancy(breaks, breaks).T, np.full((*paces.shape[:-1], 1), np.inf)
    low, high = np.concatenate([-edge, inner], -1), np.concatenate([inner, edge], -1)
    return (paces * (np.clip(times[..., None], low, high) - np.clip(0.0, low, high))).sum(-1)


def pace_at(stages: Array, paces: Array, breaks: Array) -> Array:
    """The pace (...,) in the piece of each stage."""
    return (paces * (np.searchsorted(breaks, stages, side="right")[..., None] == np.arange(paces.shape[-1]))).sum(-1)


def visit_stages(paces: Array, central_stages: Array, offsets: Array, breaks: Array) -> tuple[Array, Array]:
    """Stages (v,) at `offsets` from the age at which a subject is at its central stage.

    Also returns their derivatives (v, k + 1) with respect to the paces and the central stage.
    """
    stages = stages_after(elapsed(central_stages, paces, breaks) + offsets, paces, breaks)
    by_paces = (occupancy(stages, breaks) - occupancy(central_stages, breaks)) / paces**2
    by_stage = 1 / pace_at(central_stages, paces, breaks)
    return stages, pace_at(stages, paces, breaks)[:, None] * np.column_stack([by_paces, by_stage])
