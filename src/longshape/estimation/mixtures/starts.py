"""A mixture's first state, from one geodesic and piecewise lines through its residuals."""

import logging
from dataclasses import replace

import numpy as np
from scipy import linalg

from longshape.core.shapes import Array, Indices
from longshape.estimation.iteration.approach import approach_round
from longshape.estimation.mixtures.piecewise_lines import Lines, PiecewiseLines
from longshape.estimation.start.initialization import frame_prior, initialize
from longshape.estimation.start.template import control_points
from longshape.estimation.subjects.modes import descend
from longshape.estimation.updates.gauge import Gauge
from longshape.estimation.updates.laws import LawPrior
from longshape.estimation.updates.state import State
from longshape.estimation.updates.stiffness import damped_root, momenta_precision, stiffness
from longshape.geometry.control_points import gaussian
from longshape.models.effects import EffectLayout
from longshape.models.individuals import Units, parameters
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Cluster, Frame
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings
from longshape.models.timewarp import stages_after

log = logging.getLogger(__name__)
_DAMPING = 0.1  # of momenta that the shapes barely feel, which a first-order fit would inflate
_SMOOTHING = 0.01  # the weight of the kernel norm when fields move to other control points
_TRIES = 8  # of the piecewise lines


def _visit_changes(likelihood: Likelihood, state: State) -> tuple[Array, Array]:
    """Each visit's deviation from its subject's mean as momenta, to first order around a single-geodesic fit.

    Returns them (v, p·d) in a basis where the shape metric is Euclidean, and the metric's Cholesky factor.
    """
    data, model, frame = likelihood.data, state.model, state.model.frames[0]
    values, layout = state.units.values[data.owners], state.model.layout
    stages = values[:, layout.stage] + values[:, layout.last_pace] * data.offsets
    course, weights = model.course(0, stages), np.tile([1.0, 0.0], (len(data.subjects), 1))
    batch = course.batch(course.weights(stages)[0], values[:, layout.sources])
    gradient = likelihood.observations.misfit(batch, model.steps, np.arange(len(stages)), data.bounds, weights)[1]
    kernel = gaussian(frame.template, frame.controls, model.deformation_width)
    metric = stiffness(likelihood.observations, frame.template, kernel)
    root = damped_root(metric, _DAMPING)
    misses = linalg.solve_triangular(root, gradient.momenta.reshape(len(stages), -1).T, lower=True).T
    return np.outer(stages - values[:, layout.stage], frame.momenta.ravel() @ root) - misses, root


def _fit_lines(
    likelihood: Likelihood, base: State, scenario: Scenario, breaks: Array, seed: int, labels: Indices | None
) -> tuple[Lines, Array]:
    """The best of several mixtures of piecewise lines, and its velocities as momenta."""
    data, routes, rng = likelihood.data, scenario.routes(), np.random.default_rng(seed)
    changes, root = _visit_changes(likelihood, base)
    firsts = np.cumsum([0] + [max(route.dynamics) + 1 for route in routes])
    dynamics = np.array([np.add(route.dynamics, firsts[route.frame]) for route in routes])
    shifts = np.linspace(-2, 2, 41) if scenario.pieces > 1 else np.zeros(1)
    spread = np.sqrt(np.var(base.units.values[:, base.model.layout.stage]) + np.mean(data.offsets**2))
    # A subject's onset is looked for around the age at which it passes the middle of the single geodesic.
    middles = np.clip(
        parameters(base.model, base.units)[:, 1], *np.add.outer([-3 * spread, 3 * spread], data.mean_ages)
    )
    onsets = middles[:, None] + spread * shifts - (breaks.mean() if len(breaks) else 0)
    dimension = min(base.model.noise.visit_dimension, changes.shape[1])
    lines, allowed = (
        PiecewiseLines(data, changes, dynamics, breaks, onsets, 2 * shifts**2, dimension),
        scenario.allowed(data.subjects),
    )
    if labels is not None:
        best = lines.fit(allowed, labels, free=False)
    elif scenario.start == "random" or scenario.scenario == "pace":
        best = lines.fit(allowed, (rng.random(allowed.shape) + allowed).argmax(0), free=False)
    else:
        tries = (lines.fit(allowed, lines.seeded_labels(allowed, rng), free=True) for _ in range(_TRIES))
        best = min(tries, key=lambda found: found.cost)
    if scenario.scenario == "pace" and scenario.start == "linear":
        ranks = np.log(best.paces[0]).mean(1).argsort().argsort() * scenario.clusters / len(data.subjects)
        best = replace(
            best, labels=np.where(allowed > 0, np.abs(ranks - 0.5 - np.arange(len(allowed))[:, None]), np.inf).argmin(0)
        )
    momenta = linalg.solve_triangular(root, best.velocities.T, trans="T", lower=True).T
    return best, momenta.reshape(len(momenta), *base.model.frames[0].controls.shape)


def _on_controls(frame: Frame, controls: Array, width: float) -> Frame:
    """The frame on other control points, with the smoothest fields that move its template in the same way."""
    old, new = (gaussian(frame.template, points, width) for points in (frame.controls, controls))
    normal = new.T @ new
    transfer = np.linalg.solve(
        normal + _SMOOTHING * np.diag(normal).mean() * momenta_precision(controls, width), new.T @ old
    )
    return Frame(frame.template, controls, transfer @ frame.momenta, transfer @ frame.columns)


def single_geodesic(likelihood: Likelihood, settings: Settings) -> State:
    """One geodesic, fitted roughly. It is the same for every restart and scenario, and sets the noise's dimensions."""
    common = replace(settings, seed=0)
    base = initialize(likelihood, common)
    for _ in range(2):
        approach_round(likelihood, base, common)
    model, noise = base.model, base.model.noise
    dimensions = [noise.visit_dimension, noise.subject_dimension]
    if model.metric == "landmark":
        dimensions = [model.frames[0].template.size] * 2
    base.constants["common_dimensions"] = np.array(dimensions, dtype=float)
    return base


def from_lines(
    scenario: Scenario, likelihood: Likelihood, settings: Settings, base: State, first_labels: Indices | None
) -> State:
    """Divide the single geodesic `base` as piecewise lines through its residuals suggest.

    They look for the clusters too, unless `first_labels` (s,) are given.
    """
    data, count = likelihood.data, len(likelihood.data.subjects)
    routes, pieces = scenario.routes(), scenario.pieces
    log.info("first labels and ruptures")
    single, layout = base.model.layout, EffectLayout(pieces, base.model.sources)
    first_paces, first_stages = base.units.values[:, single.timing].T
    pace_variance, onset_variance = base.law_prior.variances[single.timing]
    stages = first_stages[data.owners] + first_paces[data.owners] * data.offsets
    ruptures = np.quantile(stages, np.arange(1, pieces) / pieces)
    breaks = ruptures - ruptures[scenario.anchor] if pieces > 1 else ruptures
    lines, momenta = _fit_lines(likelihood, base, scenario, breaks, settings.seed, first_labels)
    passing = first_stages + first_paces * (lines.onsets - data.mean_ages)

    # The single geodesic has dragged its control points about to mimic the other dynamics, so they start afresh.
    # Mere directions lie close to it, and keep what it has gained.
    kept = scenario.scenario == "direction" and pieces == 1
    width = base.model.deformation_width
    grid = control_points(likelihood.observations.template, width, settings.control_point_spacing)
    frames: list[Frame] = []
    clusters, weights = [], (lines.labels == np.arange(len(routes))[:, None]).astype(float)
    for index, route in enumerate(routes):
        members = weights * np.array([other.frame == route.frame for other in routes])[:, None] + 1e-9
        if route.frame == len(frames):
            gauge = Gauge(base.model)
            gauge.shift_stage(0, float(np.average(passing, weights=members)))
            used = 1 + max(max(other.dynamics) for other in routes if other.frame == route.frame)
            frame = gauge.model.frames[0]
            frame = replace(frame, momenta=momenta[:used], columns=frame.projection(width).columns)
            frames.append(frame if kept else _on_controls(frame, grid, width))
            momenta = momenta[used:]
        onset = np.average(lines.onsets, weights=members) if pieces > 1 else base.model.reference_age
        pace = np.average(np.log(lines.paces[index]), axis=0, weights=members[index] * (weights[index] + 1e-9))
        mean = layout.join(pace * (scenario.scenario == "pace"), onset, 0.0)
        variances = layout.join(0.3**2, np.var(lines.onsets) + onset_variance, 1.0)
        clusters.append(Cluster(route.frame, route.dynamics, breaks, mean, np.diag(variances), 1 / len(routes)))

    model = replace(base.model, frames=tuple(frames), clusters=tuple(clusters), log_pace=True)
    labels, subjects = np.divmod(np.arange(weights.size), count)
    paces = lines.paces.reshape(-1, pieces)
    central = stages_after((data.mean_ages - lines.onsets).ravel(), paces, breaks)
    values = layout.join(paces, central, base.units.values[subjects, single.sources])
    units = Units(subjects, labels, data.mean_ages[subjects], values, np.maximum(weights.ravel(), 1e-100))
    units = descend(likelihood, model, units, likelihood.curvature(model, units).grams, 5)
    priors = [frame_prior(likelihood.observations, frame, count / len(frames)) for frame in frames]
    variances = layout.join(pace_variance, onset_variance, 1.0)
    reference_age = base.law_prior.reference_age if scenario.slides else None
    law = LawPrior(variances, reference_age, True, scenario.scenario == "pace")
    state = State(model, units, scenario.allowed(data.subjects), priors, law, base.noise_floor)
    state.constants["common_dimensions"] = base.constants["common_dimensions"]
    return state
