"""MCMC-SAEM, a window of iterations at a time, and the rule that stops it."""

from dataclasses import replace

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.estimation.iteration.approach import negligible_gain
from longshape.estimation.iteration.population_steps import ALGORITHMS
from longshape.estimation.iteration.sampler import LaplaceSampler, label_temperature, metropolis, other_labels
from longshape.estimation.subjects.modes import descend
from longshape.estimation.subjects.posterior import Posterior
from longshape.estimation.updates.gauge import normalize
from longshape.estimation.updates.laws import maximize, statistics
from longshape.estimation.updates.noise import noise_from, noise_statistics
from longshape.estimation.updates.state import State
from longshape.models.individuals import Units, prior_energy, volume_energy
from longshape.models.likelihood import Evaluation, Likelihood
from longshape.models.longitudinal import Model
from longshape.models.settings import Settings

_TEMPERED_ITERATIONS = 20  # of a mixture's labels; wrong labels inflate the covariances, so averaging waits for the end


def saem_window(likelihood: Likelihood, state: State, settings: Settings, last: int, plateau: bool = False) -> None:
    """Run the iterations of one window, up to iteration `last`, and judge convergence.

    The burn-in ends with the first window in which nothing drifts. The run has converged when, after two windows of
    averaging, still nothing does. With `plateau`, the geometry also counts as still if the window's mean
    log-likelihood is hardly above the last one's: on real anatomy, sampling noise alone keeps up its gradient.
    """
    data, memory = likelihood.data, state.memory
    state.model = replace(state.model, steps=likelihood.needed_steps(state.model, state.units))
    chain = _Chain(likelihood, state, plateau and state.model.metric != "landmark")
    steps = ALGORITHMS[settings.algorithm](likelihood, state, chain.units, settings.tempering)
    tempered = settings.tempering and len(state.allowed) > 1 and state.iteration < _TEMPERED_ITERATIONS
    before, rates = _log_variances(state.model, data.counts), 0.0
    for _ in range(min(steps.window, last - state.iteration)):
        rng, burning = np.random.default_rng([settings.seed, state.iteration]), state.phase == "burn-in"
        rate = steps.burn_in_rate if burning else 1 / (1 / steps.burn_in_rate + state.iteration - state.burned + 1)
        chain.misfit = steps.step(chain.units, rate, rng)
        acceptance = chain.move_values(rng)
        if len(state.allowed) > 1:
            chain.move_labels(rng, tempered)
        units, squares = chain.units, chain.misfit.squares
        log_likelihood = -chain.energy(units, chain.misfit).sum()

        fresh = {
            "effects": statistics(state.model, units),
            "noise": noise_statistics(squares, data.counts, units.weights),
        }
        for name, value in fresh.items():
            memory[name] = memory.get(name, value) + rate * (value - memory.get(name, value))
        noise = noise_from(memory["noise"], state.model.noise, settings.noise == "shared", state.noise_floor)
        model = maximize(replace(state.model, noise=noise), memory["effects"], state.law_prior)
        draws = replace(units, values=units.values[:, None], weights=units.weights[:, None])
        gauge = normalize(model, draws, state.law_prior.reference_age, min(rate, 0.3))
        chain.sampler.centres = gauge(state.units.at(chain.sampler.centres)).values
        memory["modes"] = gauge(state.units.at(memory["modes"])).values
        state.model, state.units = gauge.model, gauge(state.units)
        state.iteration += 1
        rates += rate
        state.record(log_likelihood, acceptance=acceptance)

    # A variance estimated from n subjects has a relative standard error of √(2/n).
    drift = np.abs(_log_variances(state.model, data.counts) - before).max() / rates / np.sqrt(2 / len(data.subjects))
    moving = steps.remaining(chain.units)
    if plateau and state.iteration >= 2 * steps.window:
        earlier, latest = np.reshape([row["log_likelihood"] for row in state.trace[-2 * steps.window :]], (2, -1))
        moving = min(moving, float(np.mean(latest - earlier)) / negligible_gain(state.model, len(data.subjects)))
    remaining = max(float(drift), moving)
    state.trace[-1]["remaining"] = remaining
    state.converged = (
        state.phase == "averaging" and remaining < 1 and state.iteration - state.burned >= 2 * steps.window
    )
    if state.phase == "burn-in" and not tempered and (remaining < 1 or state.iteration >= steps.longest_burn_in):
        state.phase, state.burned = "averaging", state.iteration


def _log_variances(model: Model, counts: Indices) -> Array:
    return np.log([model.onset_sd**2, model.acceleration_sd**2, *1 / model.noise.weights(counts).mean(0)])


class _Chain:
    """The Markov chain of the subjects. It lives in `state.units`, where a subject's current cluster has weight 1."""

    misfit: Evaluation

    def __init__(self, likelihood: Likelihood, state: State, rough: bool = False) -> None:
        """`rough` curvatures shape the proposals less well, and leave the chain's target as it is."""
        self.likelihood, self.state, model = likelihood, state, state.model
        self.rows = self._rows(state.units.weights.reshape(state.allowed.shape).argmax(0))
        self._set(self.rows, state.units.values[self.rows])
        modes = state.units.at(state.memory.get("modes", state.units.values))
        grams = likelihood.rough_grams(model, modes) if rough else likelihood.curvature(model, modes).grams
        modes = descend(likelihood, model, modes, grams, 4, 0.05)
        state.memory["modes"] = modes.values
        posterior = Posterior.around(
            modes, likelihood.evaluate(model, modes, values=True), likelihood.information(model, modes, grams)
        )
        self.sampler = LaplaceSampler(*posterior.laplace(model), state.memory.setdefault("scales", np.ones(len(modes))))

    @property
    def units(self) -> Units:
        return self.state.units[self.rows]

    def _rows(self, labels: Indices) -> Indices:
        return labels * len(labels) + np.arange(len(labels))

    def _set(self, rows: Indices, values: Array) -> None:
        weights = np.bincount(rows, minlength=len(self.state.units)).astype(float)
        self.rows, self.state.units = rows, replace(self.state.units.merged(rows, values), weights=weights)

    def energy(self, units: Units, misfit: Evaluation) -> Array:
        """−log p(data, values, label) of each subject."""
        model = self.state.model
        shares = np.log([cluster.proportion for cluster in model.clusters])[units.clusters]
        return misfit.energy + prior_energy(model, units) + volume_energy(model, units) - shares

    def _move(self, targets: Indices, rng: np.random.Generator, tempered: bool = False) -> Array:
        """Propose, accept or reject; return the log acceptance ratios."""
        state, units = self.state, self.units
        values, log_ratios = self.sampler.propose(self.rows, units.values, targets, rng)
        possible = values[:, state.model.layout.paces].min(1) > 0
        proposed = state.units[targets].at(np.where(possible[:, None], values, units.values))
        misfit = self.likelihood.evaluate(state.model, proposed)
        log_ratios += self.energy(units, self.misfit) - self.energy(proposed, misfit)
        log_ratios = np.where(possible & np.isfinite(log_ratios), log_ratios, -np.inf)
        accepted = metropolis(log_ratios / (label_temperature(log_ratios, state.iteration) if tempered else 1.0), rng)
        self.misfit.squares[accepted], self.misfit.energy[accepted] = misfit.squares[accepted], misfit.energy[accepted]
        self._set(np.where(accepted, targets, self.rows), np.where(accepted[:, None], values, units.values))
        return log_ratios

    def move_values(self, rng: np.random.Generator) -> float:
        """One move within the clusters; returns the mean probability of acceptance."""
        log_ratios = self._move(self.rows, rng)
        self.sampler.adapt(self.rows, log_ratios, self.state.iteration)
        return float(np.exp(np.minimum(log_ratios, 0)).mean())

    def move_labels(self, rng: np.random.Generator, tempered: bool) -> None:
        self._move(self._rows(other_labels(self.units.clusters, self.state.allowed, rng)), rng, tempered)
