"""Events that compete: a hazard for each kind, which is part of the likelihood that places a subject.

    log h_k(t) = a_k + b_k(s(t)) + c_k · log pace + d_k · age(t) + e_kᵀ x + γ_kᵀ δ(t)

for kind k, with b_k piecewise linear in the clinic's clock s, x the cofactors, and δ the scores' departures from their
courses. A subject is at risk from its first visit, which allows for late entry. In the likelihood, δ is its mean given
the visits, the position and the pace. The cumulative incidence of k is ∫ h_k · exp(−∫ Σ h) (Rizopoulos 2012, ch. 5.5).
"""

import numpy as np
import scipy.linalg

from longshape.core.shapes import Array
from longshape.timeline import priors
from longshape.timeline.layout import Layout, Sample

SEGMENTS, SEGMENT = 5, 5.0  # of the clock, on which a log hazard is straight; it is level before and after them
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
NODES, WEIGHTS = np.r_[(_NODES + 1) / 2, 1], np.r_[_WEIGHTS / 2, 0]  # over the time at risk, and at its end
LARGEST = 30.0  # log hazard; keeps exponentials finite
_OF_STAGE, _OF_PACE, _OF_SUBJECT = slice(0, SEGMENTS), SEGMENTS, SEGMENTS + 1


def first_hazards(layout: Layout, sample: Sample) -> Array:
    """(kinds, features): constant hazards at the cohort's rates.

    The features are the segments, log pace, one, age, the cofactors, and the scores' departures.
    """
    hazards = np.zeros((len(layout.events), _OF_SUBJECT + 2 + len(layout.terms) + len(layout.blocks.get("clinic", ()))))
    if layout.events:
        counts = (sample.ending[:, None] == np.arange(len(hazards))).sum(0)
        hazards[:, _OF_SUBJECT] = np.log((counts + 0.5) / (sample.at_risk.sum() + 1))
    return hazards


def departure_effects(layout: Layout, hazards: Array) -> Array:
    """(scores, kinds): γ."""
    return hazards[:, _OF_SUBJECT + 2 + len(layout.terms) :].T


def subject_features(layout: Layout, sample: Sample, who: Array, years: Array) -> Array:
    """(n, q, 2 + terms) at `years` (n, q): one, age and the cofactors."""
    design = layout.design(sample.entry[who, None] + layout.time_unit * years, sample.cofactors[who, None])
    return np.delete(design, [2, 3], axis=-1)


def log_hazards(hazards: Array, clock: Array, pace: Array, subject: Array, departure: Array) -> Array:
    """(kinds, n, q, draws) for `clock` (n, q, draws), `pace` (n, draws), `subject_features`, and γᵀδ."""
    fine = np.linspace(0, SEGMENTS, 100 * SEGMENTS + 1)
    table = hazards[:, _OF_STAGE] @ np.clip(fine - np.arange(SEGMENTS)[:, None], 0, 1)
    ticks = np.clip(clock * (100 / SEGMENT) + 0.5, 0, len(fine) - 1).astype(np.intp)
    logs = table.astype(clock.dtype).take(ticks, axis=1)
    own = np.tensordot(hazards[:, _OF_SUBJECT : _OF_SUBJECT + subject.shape[-1]], subject, (1, 2))
    logs += own.astype(clock.dtype)[..., None]
    logs += (hazards[:, _OF_PACE, None, None] * np.log(pace)).astype(clock.dtype)[:, :, None]
    logs += departure
    return np.minimum(logs, LARGEST, out=logs)


def log_likelihood(logs: Array, at_risk: Array, ending: Array) -> Array:
    """(n, draws) for `log_hazards` at the `NODES` of each subject's time `at_risk`."""
    cumulative = (WEIGHTS.astype(logs.dtype) @ np.exp(logs)).sum(0) * at_risk[:, None]
    happened = ending == np.arange(len(logs))[:, None]
    return (happened[..., None] * logs[:, :, -1]).sum(0) - cumulative


def incidences(logs: Array, steps: Array) -> tuple[Array, Array]:
    """From `log_hazards` that hold for `steps` (n, q) of time each.

    Returns the probability of each kind in each step, and that of no event by each step's middle (n, q, draws).
    """
    amounts = np.exp(logs) * steps[..., None].astype(logs.dtype)
    total = amounts.sum(0)
    before = np.ones_like(total)
    before[:, 1:] = np.exp(-total[:, :-1].cumsum(1))
    return amounts * (before * -np.expm1(-total) / np.maximum(total, 1e-30)), before * np.exp(-total / 2)


def update_hazards(
    hazards: Array,
    sample: Sample,
    clock: Array,
    pace: Array,
    subject: Array,
    departure: Array,
    rng: np.random.Generator | None = None,
) -> Array:
    """A Newton step of the Poisson regression on draws at the `NODES`; with `rng`, a draw about its result.

    `clock` is (n, draws, q), `pace` (n, draws), `subject` (n, q, features), and `departure` (n, draws, q, scores) is δ.
    """
    draws = clock.shape[1]
    parts = (
        np.clip(clock[..., None] / SEGMENT - np.arange(SEGMENTS), 0, 1),
        np.log(pace)[:, :, None, None],
        subject[:, None],
        departure,
    )
    design = np.concatenate([np.broadcast_to(part, (*clock.shape, part.shape[-1])) for part in parts], axis=-1)
    ends, design = design[:, :, -1].mean(1), design.reshape(-1, design.shape[-1])
    exposure = np.broadcast_to(sample.at_risk[:, None, None] * WEIGHTS / draws, clock.shape).ravel()
    spreads = np.full(design.shape[1], priors.HAZARD_EFFECT_SD)
    spreads[: SEGMENTS + 3] = (
        priors.HAZARD_STAGE_SD[0],
        *[priors.HAZARD_STAGE_SD[1]] * (SEGMENTS - 1),
        priors.HAZARD_EFFECT_SD,
        priors.INTERCEPT_SD,
        priors.HAZARD_AGE_SD,
    )
    changes = np.eye(len(spreads)) - np.diag(np.arange(len(spreads) - 1) < SEGMENTS - 1, -1)
    prior = changes.T / spreads**2 @ changes
    found = []
    for kind, effects in enumerate(hazards):
        expected = exposure * np.exp(np.minimum(design @ effects, LARGEST))
        root = scipy.linalg.cholesky((design.T * expected) @ design + prior)
        gradient = ends[sample.ending == kind].sum(0) - expected @ design - prior @ effects
        step = scipy.linalg.cho_solve((root, False), gradient)
        step /= max(1, np.abs(design @ step).max() / 2)  # the quadratic holds only so far
        noise = scipy.linalg.solve_triangular(root, rng.standard_normal(len(step))) if rng else 0
        found.append(effects + step + noise)
    return np.array(found)
