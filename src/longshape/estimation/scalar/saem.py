"""Tempered MCMC-SAEM for the scalar model, from the best of several starts."""

import logging
from dataclasses import dataclass

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.estimation.iteration.sampler import LaplaceSampler, label_temperature, metropolis, other_labels
from longshape.estimation.scalar.law import Law
from longshape.estimation.scalar.model import ScalarModel
from longshape.estimation.scalar.posterior import Placed, refitted, shares_of
from longshape.estimation.scalar.table import Series

log = logging.getLogger(__name__)
MOST_ITERATIONS = 1000
_WINDOW = 20  # iterations between refits of the proposals
_TEMPERED = 20
_CHAINS = 200  # a smaller cohort gives each subject several chains
_SCOUTED = 200  # subjects on which the starts are compared
_PATIENCE = 3  # windows
_AVERAGED = 3  # windows


@dataclass(frozen=True, eq=False)
class Estimate:
    model: ScalarModel
    converged: bool
    trace: list[dict[str, float | str]]


class _Run:
    """Chains of the subjects' points and labels, and the model that they imply."""

    def __init__(
        self, law: Law, model: ScalarModel, series: Series, allowed: Array, tempering: bool, rng: np.random.Generator
    ) -> None:
        self.law, self.model, self.series, self.allowed, self.tempering = law, model, series, allowed, tempering
        self.rng, self.iteration, self.averaged = rng, 0, 0
        self.trace: list[dict[str, float | str]] = []
        self.subjects = np.tile(np.arange(len(series.counts)), -(-_CHAINS // len(series.counts)))
        self.chains, self.scales = series.take(self.subjects), np.ones((2, allowed.size))
        self.modes = Placed.everywhere(model, series).search(4, (-1, 1)).centres
        shares = self._refit()[:, self.subjects]
        self.labels = (shares / rng.exponential(size=shares.shape)).argmax(0)
        self.points = self.samplers[0].centres[self._rows(self.labels)]
        self.statistics = np.zeros(1), 0.0

    def _rows(self, labels: Indices) -> Indices:
        return labels * len(self.series.counts) + self.subjects

    def _refit(self) -> Array:
        """Fit the proposals to the model, estimate its log-likelihood, and return the memberships."""
        placed = Placed.everywhere(self.model, self.series)
        proposal = placed.descend(self.modes, 3)[0]
        draws, self.modes = placed.draw(proposal, 64), proposal.centres
        shares, self.log_likelihood = shares_of(self.model, draws.evidence, self.allowed)
        proposals = refitted(proposal, draws), placed.broad()
        self.samplers = [LaplaceSampler(*own, scales) for own, scales in zip(proposals, self.scales, strict=True)]
        return shares

    def _energy(self, placed: Placed, squares: Array, effects: Array) -> Array:
        return placed.energy(squares, effects)[:, 0] - np.log(self.model.stacked("proportion"))[placed.labels]

    def _sweep(self) -> tuple[Array, Array]:
        """Two moves within the clusters and one between them; returns the chains' squared misses and effects."""
        own = Placed(self.model, self.chains, self.labels)
        squares, effects = own.evaluate(self.points[:, None])
        energy, rows = self._energy(own, squares, effects), self._rows(self.labels)
        near, broad = self.samplers
        for sampler, jump in [(near, False), (broad, False)] + [(near, True)] * (len(self.allowed) > 1):
            labels = other_labels(self.labels, self.allowed[:, self.subjects], self.rng) if jump else self.labels
            placed = Placed(self.model, self.chains, labels) if jump else own
            points, ratios = sampler.propose(rows, self.points, self._rows(labels), self.rng)
            new_squares, new_effects = placed.evaluate(points[:, None])
            new_energy = self._energy(placed, new_squares, new_effects)
            ratios = np.nan_to_num(ratios + energy - new_energy, nan=-np.inf)
            if not jump:
                sampler.adapt(rows, ratios, self.iteration)
            elif self.tempering and self.iteration < _TEMPERED:
                ratios /= label_temperature(ratios, self.iteration)
            taken = metropolis(ratios, self.rng)
            self.points[taken], self.labels[taken], energy[taken] = points[taken], labels[taken], new_energy[taken]
            squares[taken], effects[taken] = new_squares[taken], new_effects[taken]
        return squares[:, 0], effects[:, 0]

    def window(self, length: int = _WINDOW, averaging: bool = False) -> None:
        weight = len(self.series.counts) / len(self.subjects)
        for _ in range(length):
            squares, effects = self._sweep()
            rows = np.c_[np.ones(len(effects)), effects - self.law.centre]
            moments = weight * np.array(
                [own.T @ own for own in (rows[self.labels == at] for at in range(len(self.allowed)))]
            )
            self.iteration, self.averaged = self.iteration + 1, self.averaged + averaging
            rate, (old, noise) = 1 / max(self.averaged, 1), self.statistics
            self.statistics = (
                old + rate * (moments - old),
                noise + rate * (squares.sum() / len(self.chains.times) - noise),
            )
            self.model = self.law.maximize(self.model, *self.statistics)
        self._refit()
        self.trace.append(
            {
                "iteration": self.iteration,
                "phase": "averaging" if averaging else "burn-in",
                "log_likelihood": self.log_likelihood,
                "noise_sd": self.model.noise_variance**0.5,
            }
        )

    def settled(self) -> bool:
        """Whether the last windows' mean log-likelihood is no better than that of the windows before."""
        values = np.array([row["log_likelihood"] for row in self.trace[-2 * _PATIENCE :]])
        gain = values[_PATIENCE:].sum() - values[:_PATIENCE].sum()
        return len(values) == 2 * _PATIENCE and bool(gain / _PATIENCE < 0.5 + 0.002 * len(self.series.counts))


def estimate(law: Law, series: Series, tempering: bool, most: int, rng: np.random.Generator) -> Estimate:
    """Race the starts on some subjects, dropping the worse half each window, then run the winner on all.

    That run has at most `most` iterations.
    """
    allowed = law.scenario.allowed(series.subjects)
    some = np.sort(rng.permutation(len(series.counts))[:_SCOUTED])
    runs = [_Run(law, model, series.take(some), allowed[:, some], tempering, rng) for model in law.starts(rng)]
    log.info("comparing %d starts on %d subjects", len(runs), len(some))
    while len(runs) > 1:
        for run in runs:
            for _ in range(1 + (run.iteration == 0)):
                run.window()
        runs = sorted(runs, key=lambda run: -run.log_likelihood)[: -(-len(runs) // 2)]
    run = _Run(law, runs[0].model, series, allowed, tempering, rng)
    burn_in = most - min(_AVERAGED * _WINDOW, most // 2)
    while run.iteration < burn_in and not run.settled():
        run.window(min(_WINDOW, burn_in - run.iteration))
        if run.iteration % (5 * _WINDOW) == 0:
            log.info("iteration %d: log-likelihood %.1f", run.iteration, run.log_likelihood)
    converged, last = run.settled(), min(most, run.iteration + _AVERAGED * _WINDOW)
    while run.iteration < last:
        run.window(min(_WINDOW, last - run.iteration), averaging=True)
    return Estimate(run.model, converged, run.trace)
