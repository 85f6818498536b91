"""A mixture's first state from a fit of one cluster, which it contains: it starts out fitting exactly as well."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from longshape.core.shapes import Array
from longshape.estimation.iteration.approach import MOST_ROUNDS, approach_round
from longshape.estimation.iteration.source_renewal import renew_sources
from longshape.estimation.mixtures.directions import Directions
from longshape.estimation.updates.laws import LawPrior
from longshape.estimation.updates.state import State
from longshape.models.individuals import Units
from longshape.models.likelihood import Likelihood
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings

_SURE = 0.8  # the probability from which a subject keeps its first label while the courses part
_LATE_ROUND = MOST_ROUNDS // 3  # past the approach's own tempering and renewal of sources


def memberships_from(directions: Directions, allowed: Array, seed: int) -> Array:
    """Probabilities (c, s) from the subjects' directions, numbered to suit the fixed labels of `allowed` (c, s)."""
    shares = np.full(allowed.shape, 1 / len(allowed))
    shares[:, directions.followed] = softmax(directions.fit(len(allowed), seed), axis=0)
    order = linear_sum_assignment((allowed * (allowed.sum(0) == 1)) @ shares.T, maximize=True)[1]
    shares = (shares[order] + 1e-12) * allowed
    return shares / shares.sum(0)


def can_split(parent: State, scenario: Scenario) -> bool:
    return parent.model.pieces == scenario.pieces and (scenario.splits or scenario.clusters == 1)


def _copied(parent: State, scenario: Scenario, shares: Array) -> State:
    """The mixture whose clusters are all the parent's one."""
    model, layout = parent.model, parent.model.layout
    routes = scenario.routes()
    (cluster,) = model.clusters
    (frame,) = model.frames
    (prior,) = parent.priors
    priors = [replace(prior, scales=prior.scales * np.sqrt(len(routes)))] * len(routes)
    mean = cluster.mean * (1 if model.log_pace else ~layout.mask(layout.paces))
    clusters = [
        replace(cluster, frame=route.frame, dynamics=route.dynamics, mean=mean, proportion=float(share))
        for route, share in zip(routes, (shares.sum(1) + 1) / (shares.sum() + len(routes)), strict=True)
    ]
    model = replace(model, frames=(frame,) * len(routes), clusters=tuple(clusters), log_pace=True)
    labels, subjects = np.divmod(np.arange(shares.size), shares.shape[1])
    values = parent.units.values[subjects]
    if not parent.model.log_pace:
        values[:, layout.paces] = np.maximum(values[:, layout.paces], 0.2)
    units = Units(subjects, labels, parent.units.ages[subjects], values, np.maximum(shares.ravel(), 1e-100))
    law = LawPrior(parent.law_prior.variances, parent.law_prior.reference_age if scenario.slides else None, True)
    state = State(model, units, np.ones(shares.shape), priors, law, parent.noise_floor)
    state.constants["common_dimensions"] = parent.constants["common_dimensions"]
    return state


def split(parent: State, scenario: Scenario, shares: Array, likelihood: Likelihood, settings: Settings) -> State:
    """Copy the parent's cluster, and let the copies part as `shares` (c, s) suggest."""
    allowed = scenario.allowed(likelihood.data.subjects)
    shares = shares * allowed / (shares * allowed).sum(0)
    state = _copied(parent, scenario, shares)
    return state if scenario.clusters == 1 else parted(state, scenario, shares, likelihood, settings)


def parted(state: State, scenario: Scenario, shares: Array, likelihood: Likelihood, settings: Settings) -> State:
    """The state after a round in which the surer of `shares` (c, s) hold, so that the courses can part."""
    allowed = scenario.allowed(likelihood.data.subjects)
    sure = shares.max(0) >= min(_SURE, np.median(shares.max(0)))
    state.allowed = np.where(sure, shares == shares.max(0), allowed) * allowed
    approach_round(likelihood, state, replace(settings, tempering=False))
    if state.model.sources:  # one of them may have stood in for the difference between the clusters
        both = [(state.model, state.units), renew_sources(likelihood, state.model, state.units)]
        state.model, state.units = min(both, key=lambda own: own[1].weights @ likelihood.evaluate(*own).energy)
    state.allowed = allowed
    state.phase = "approach"
    if scenario.start == "linear":
        state.rounds = _LATE_ROUND
    return state
