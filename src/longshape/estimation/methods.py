"""The two ways to calibrate: the papers' MCMC-SAEM, and the clinical method. docs/model.md compares them."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from longshape.cohort.scanners import scanner_columns
from longshape.core.threads import Workers
from longshape.estimation.clinical.placement import anatomy_likelihood
from longshape.estimation.clinical.preparation import Scans, is_costly
from longshape.estimation.clinical.refinement import refine
from longshape.estimation.diagnostics import scan_warnings
from longshape.estimation.iteration.approach import approach_round, joint_step, update_laws
from longshape.estimation.iteration.population_steps import ALGORITHMS, mean_model
from longshape.estimation.iteration.saem import saem_window
from longshape.estimation.start.initialization import initialize
from longshape.estimation.start.template import chosen_metric, observe
from longshape.estimation.subjects.personalization import Personalization, personalize
from longshape.estimation.updates.gauge import order_sources
from longshape.estimation.updates.state import State
from longshape.models.dataset import Dataset
from longshape.models.likelihood import Likelihood
from longshape.models.settings import Settings
from longshape.stats.levels import Levels, levels_in
from longshape.stats.screen import DISCOUNTED

log = logging.getLogger(__name__)
_GAIN, _LANDMARK_GAIN = 0.01, 0.002  # of the residuals' size in a round, below which the geometry has converged


@dataclass(frozen=True)
class Variant:
    """What another model of the papers' family changes about a calibration.

    Attributes
    ----------
    settings : its further settings, which identify checkpoints and go into the summary.
    start : makes the first state.
    describe : gives further entries of the summary.
    """

    settings: dict[str, Any]
    start: Callable[[Likelihood, Settings], State]
    describe: Callable[[Likelihood, State, Personalization], dict[str, Any]] | None = None


class Outcome(NamedTuple):
    """The cohort under the finished model, with further entries of the summary and further warnings."""

    personalization: Personalization
    summary: dict[str, Any]
    warnings: list[str]


class Method(Protocol):
    """`chosen` are the settings that identify a fit."""

    name: str
    most_iterations: int
    chosen: dict[str, Any]

    def likelihood(self, workers: Workers) -> Likelihood: ...

    def start(self, likelihood: Likelihood) -> State: ...

    def advance(self, likelihood: Likelihood, state: State, last: int) -> None: ...

    def finish(self, likelihood: Likelihood, state: State) -> Outcome: ...


def _scanner_columns(data: Dataset, settings: Settings) -> list[str]:
    return scanner_columns({"scanner": settings.scanner}, list(data.columns))


class Papers:
    """The approach to the mode, then MCMC-SAEM, on all visits."""

    name = "papers"

    def __init__(self, data: Dataset, settings: Settings, variant: Variant | None) -> None:
        self._data, self._settings, self._variant = data, settings, variant
        self.most_iterations = ALGORITHMS[settings.algorithm].most_iterations
        self.chosen = {key: value for key, value in asdict(settings).items() if key not in ("method", "scanner")}
        self.chosen |= variant.settings if variant else {}

    def likelihood(self, workers: Workers) -> Likelihood:
        return Likelihood(observe(self._data, self._settings, workers))

    def start(self, likelihood: Likelihood) -> State:
        return (self._variant.start if self._variant else initialize)(likelihood, self._settings)

    def advance(self, likelihood: Likelihood, state: State, last: int) -> None:
        if state.phase == "approach":
            approach_round(likelihood, state, self._settings)
        else:
            saem_window(likelihood, state, self._settings, last, self._variant is not None)

    def finish(self, likelihood: Likelihood, state: State) -> Outcome:
        gauge = order_sources(mean_model(state))
        start = gauge(state.units.at(state.memory["modes"]))
        result = personalize(likelihood, gauge.model, start, state.allowed)
        if self._variant:
            describe = self._variant.describe
            return Outcome(result, describe(likelihood, state, result) if describe else {}, [])
        warnings = [
            f"The papers' model does not allow for `{column}`, so a change of scanner can pass for a change of pace. "
            "Only findings that are unrelated to the scanner stand; the method `clinical` corrects for it."
            for column in Levels.varying(self._data.table, _scanner_columns(self._data, self._settings)).columns
        ]
        return Outcome(result, {}, warnings)


class Clinical:
    """The geometry at its mode, on shapes corrected for their scanners; then stage and pace from the readings."""

    name = "clinical"
    most_iterations = 40

    def __init__(self, data: Dataset, settings: Settings) -> None:
        self._data, self._levels = data, Levels.varying(data.table, _scanner_columns(data, settings))
        age = float(data.mean_ages.mean()) if settings.reference_age is None else settings.reference_age
        self._settings = replace(settings, reference_age=age)
        self.chosen = asdict(settings) | {"method": self.name, "scanner": list(self._levels.columns)}
        if cells := [levels_in(data.table, column).tolist() for column in self._levels.columns]:
            self.chosen["scanner_sha256"] = hashlib.sha256(repr(cells).encode()).hexdigest()

    def likelihood(self, workers: Workers) -> Likelihood:
        data = self._data
        metric = chosen_metric(data, self._settings)
        self._scans = Scans.estimate(data, self._levels)
        sample = self._scans.for_population(is_costly(data.shapes[0], metric))
        log.info("fitting the geometry to %d visits of %d subjects", len(sample.ages), len(sample.subjects))
        return Likelihood(observe(sample, self._settings, workers))

    def start(self, likelihood: Likelihood) -> State:
        state = initialize(likelihood, self._settings, rescale=True)
        state.memory["information"] = update_laws(likelihood, state, self._settings).information
        return state

    def advance(self, likelihood: Likelihood, state: State, last: int) -> None:
        """Improve population and subjects together, then their laws, and judge convergence."""
        before = state.model.noise
        joint_step(likelihood, state, state.memory["information"])
        update = update_laws(likelihood, state, self._settings)
        state.memory["information"] = update.information
        state.iteration += 1
        after = state.model.noise
        totals = [np.hypot(noise.visit_size, noise.subject_size) for noise in (before, after)]
        gain = np.log(max(before.visit_size / after.visit_size, totals[0] / totals[1]))
        remaining = float(gain) / (_LANDMARK_GAIN if state.model.metric == "landmark" else _GAIN)
        state.trace[-1]["remaining"] = max(remaining, 0.0)
        state.converged = state.iteration > 1 and (remaining < 1 or update.settled)

    def finish(self, likelihood: Likelihood, state: State) -> Outcome:
        whole = anatomy_likelihood(self._scans, state.model, likelihood.observations.workers, self._settings.backend)
        refined = refine(whole, state.model, self._scans, state.law_prior)
        result = refined.personalization
        assert result.model.timing is not None
        summary = {
            "pace_from": "volume" if result.model.timing.volume_rate else "metric",
            "discounted_visits": int((result.weights < DISCOUNTED).sum()),
            "geometry_visits": len(likelihood.data.ages),
        }
        return Outcome(result, summary, scan_warnings(result.weights, refined.confounding))
