"""The deterministic approach to the posterior mode, from which MCMC-SAEM then starts.

A round updates the variances from Laplace posteriors, moves along the flat directions, and then improves population
and subjects together by preconditioned L-BFGS. It does in a hundred passes over the data what alternating gradient
steps do in thousands.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from longshape.core.shapes import Array
from longshape.estimation.iteration.source_renewal import renew_sources
from longshape.estimation.subjects.memberships import memberships
from longshape.estimation.subjects.modes import descend, positive, unconstrained
from longshape.estimation.subjects.posterior import Posterior, posterior_means
from longshape.estimation.updates.gauge import normalize
from longshape.estimation.updates.laws import maximize_on_draws
from longshape.estimation.updates.minimize import minimize
from longshape.estimation.updates.noise import noise_dimensions, noise_from, noise_statistics
from longshape.estimation.updates.population import FramePrior, FrameSpace, Whitening
from longshape.estimation.updates.state import State
from longshape.geometry.features import nominal_dimension
from longshape.models.individuals import Units, prior_derivatives, prior_energy
from longshape.models.likelihood import Curvature, Likelihood
from longshape.models.longitudinal import Model
from longshape.models.settings import Settings

MOST_ROUNDS = 30
_EVALUATIONS = 20
_ANCHOR = 10.0
_RENEWAL_ROUND = 5  # of a mixture's sources; its memberships have cooled by then
_SETTLED = 0.01  # log-likelihood gained in a round, for each free number of the population


class LawUpdate(NamedTuple):
    """The `information` (u, D, D) of each unit, and whether the last round gained next to nothing."""

    information: Array
    settled: bool


def approach_round(likelihood: Likelihood, state: State, settings: Settings) -> None:
    """Advance by one round; the phase becomes `burn-in` when rounds no longer gain."""
    update = update_laws(likelihood, state, settings)
    if update.settled or state.rounds > MOST_ROUNDS or settings.algorithm == "bone2018":
        state.phase, state.memory = "burn-in", {}
    else:
        joint_step(likelihood, state, update.information)


def update_laws(likelihood: Likelihood, state: State, settings: Settings) -> LawUpdate:
    """Update the noise, the memberships and the law of the effects, and move to the conventions."""
    model, units = replace(state.model, steps=likelihood.needed_steps(state.model, state.units)), state.units
    if state.rounds == _RENEWAL_ROUND and model.sources and sum(len(frame.momenta) for frame in model.frames) > 1:
        model, units = renew_sources(likelihood, model, units)
    curvature = likelihood.curvature(model, units)
    units = descend(likelihood, model, units, curvature.grams, 3 if len(model.clusters) == 1 else 10, 0.05)
    squares = likelihood.evaluate(model, units).squares
    model = _fit_noise(likelihood, model, units, curvature, squares, state, settings)

    misfit = likelihood.evaluate(model, units, values=True)
    posterior = Posterior.around(units, misfit, likelihood.information(model, units, curvature.grams))
    draws, evidence = replace(posterior, modes=replace(units, weights=np.ones(len(units)))).draws(model, 128)
    cooling = state.rounds if settings.tempering else None
    shares, marginal, tempered = memberships(model, evidence, state.allowed, cooling)
    gauge = normalize(model, replace(draws, weights=draws.weights * shares[:, None]), state.law_prior.reference_age)
    posterior = gauge.posterior(replace(posterior, modes=replace(units, weights=shares)))
    draws = posterior.draws(gauge.model, 128)[0]
    state.model, state.units = maximize_on_draws(gauge.model, draws, state.law_prior), posterior_means(draws)
    state.record(marginal)

    gains = model.noise.weights(likelihood.data.counts[units.subjects]) * (state.memory.get("squares", 0.0) - squares)
    settled = np.abs(shares @ gains).sum() / 2 < negligible_gain(model, len(likelihood.data.subjects))
    state.memory["squares"], state.rounds = squares, state.rounds + 1
    return LawUpdate(posterior.information, bool(settled and not tempered))


def negligible_gain(model: Model, subjects: int) -> float:
    """A gain of log-likelihood that is not worth another round."""
    return _SETTLED * sum(np.size(part) for frame in model.frames for part in vars(frame).values()) + 0.05 * subjects


def joint_step(likelihood: Likelihood, state: State, information: Array) -> None:
    """Improve the frames and the subjects' values together."""
    rows = np.flatnonzero(state.units.weights > 0.01)
    problem = _Joint(likelihood, state.model, state.units[rows], state.priors, information[rows])
    state.model, state.priors, moved, _ = problem.at(minimize(problem.objective, problem.size, _EVALUATIONS)[0])
    state.units = state.units.merged(rows, moved.values)


def _fit_noise(
    likelihood: Likelihood,
    model: Model,
    units: Units,
    curvature: Curvature,
    squares: Array,
    state: State,
    settings: Settings,
) -> Model:
    counts, noise = likelihood.data.counts[units.subjects], model.noise
    hessians = likelihood.information(model, units, curvature.grams) + prior_derivatives(model, units)[1]
    leverages = noise.weights(counts) * np.einsum("uij,ukji->uk", np.linalg.inv(hessians), curvature.grams)
    fitted = units.weights @ leverages
    nominal = nominal_dimension(likelihood.observations.template, model.metric, model.metric_width)
    within, between = noise_dimensions(curvature, squares, counts, units.weights, fitted, nominal)
    noise = replace(noise, visit_dimension=within, subject_dimension=between)
    statistics = noise_statistics(squares, counts, units.weights)
    return replace(model, noise=noise_from(statistics, noise, settings.noise == "shared", state.noise_floor, fitted))


def frame_spaces(
    likelihood: Likelihood, model: Model, units: Units, priors: list[FramePrior]
) -> list[tuple[FrameSpace, Whitening]]:
    """For each frame, its free numbers and their preconditioner."""
    spaces = [FrameSpace(*pair, model.deformation_width) for pair in zip(model.frames, priors, strict=True)]
    pairs = zip(spaces, likelihood.regressors(model, units), strict=True)
    return [(space, Whitening(space.hessian(likelihood.observations, moments))) for space, moments in pairs]


class _Joint:
    """The energy of population and subjects together, in whitened coordinates."""

    def __init__(
        self, likelihood: Likelihood, model: Model, units: Units, priors: list[FramePrior], information: Array
    ) -> None:
        self._likelihood = likelihood
        self._model = model
        self._free = unconstrained(units.values, model.layout)
        self._units = units = units.at(positive(self._free, model.layout)[0])
        self._spaces = frame_spaces(likelihood, model, units, priors)
        hessians = information + prior_derivatives(model, units)[1]
        self._roots = np.linalg.cholesky(np.linalg.inv(hessians * units.weights[:, None, None]))
        self._cuts = np.cumsum([space.size for space, _ in self._spaces])
        self.size = self._cuts[-1] + units.values.size

    def at(self, point: Array) -> tuple[Model, list[FramePrior], Units, Array]:
        """Model, priors and units at a point, and the derivative of the values in their unconstrained form."""
        *steps, own = np.split(point, self._cuts)
        moved = (
            space.moved(whitening.step(step)) for (space, whitening), step in zip(self._spaces, steps, strict=True)
        )
        frames, priors = zip(*moved, strict=True)
        values, slopes = positive(
            self._free + (self._roots @ own.reshape(len(self._free), -1, 1))[..., 0], self._model.layout
        )
        return replace(self._model, frames=frames), list(priors), self._units.at(values), slopes

    def objective(self, point: Array) -> tuple[float, Array]:
        model, priors, units, slopes = self.at(point)
        misfit = self._likelihood.evaluate(model, units, values=True, frames=True)
        energy, by_values = self._anchor(units)
        energy += units.weights @ (misfit.energy + prior_energy(model, units))
        by_values += units.weights[:, None] * (misfit.by_values + prior_derivatives(model, units)[0])
        parts = []
        for (space, whitening), frame, prior, gradient in zip(
            self._spaces, model.frames, priors, misfit.by_frames, strict=True
        ):
            penalty, by_step = space.penalty(frame, prior)
            energy += penalty
            parts.append(whitening.pull(by_step + space.pull(gradient)))
        return float(energy), np.concatenate([*parts, ((slopes * by_values)[:, None] @ self._roots).ravel()])

    def _anchor(self, units: Units) -> tuple[float, Array]:
        """Hold the mean pace and the sources' second moment, which a joint mode would shrink without bound."""
        layout = self._model.layout
        weights, total = units.weights, units.weights.sum()
        start = self._units.values
        sources, before = units.values[:, layout.sources], start[:, layout.sources]
        paces = weights @ (units.values - start)[:, layout.paces] / total / self._model.acceleration_sd
        moments = (sources.T * weights @ sources - before.T * weights @ before) / total
        gradient = np.zeros_like(start)
        gradient[:, layout.paces] = paces / self._model.acceleration_sd
        gradient[:, layout.sources] = sources @ moments / 2
        energy = total * (paces @ paces + np.square(moments).sum() / 4) / 2
        return _ANCHOR * energy, _ANCHOR * weights[:, None] * gradient
