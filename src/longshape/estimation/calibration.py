"""A calibration from start to finish: initialization, approach, MCMC-SAEM, personalization."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.threads import Workers
from longshape.core.version import versions
from longshape.estimation import checkpoints
from longshape.estimation.diagnostics import fit_warnings
from longshape.estimation.iteration.approach import approach_round
from longshape.estimation.iteration.population_steps import ALGORITHMS, mean_model
from longshape.estimation.iteration.saem import saem_window
from longshape.estimation.start.initialization import initialize, require_longitudinal
from longshape.estimation.start.template import observe
from longshape.estimation.subjects.personalization import Personalization, personalize
from longshape.estimation.updates.gauge import order_sources
from longshape.estimation.updates.minimize import divergence_reported
from longshape.estimation.updates.state import State
from longshape.geometry.features import nominal_dimension
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model
from longshape.models.settings import Settings
from longshape.models.storage import save_model

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Fit:
    """A calibrated model, its own subjects, and what `summary.json` says."""

    personalization: Personalization
    summary: dict[str, Any]
    state: State
    fingerprint: str

    @property
    def model(self) -> Model:
        return self.personalization.model

    @property
    def individuals(self) -> pd.DataFrame:
        return self.personalization.individuals

    @property
    def trace(self) -> pd.DataFrame:
        return pd.DataFrame(self.state.trace)

    def save(self, folder: str | Path) -> None:
        """Write the model folder."""
        with atomic_folder(folder) as scratch:
            save_model(self.model, scratch)
            checkpoints.save_state(scratch / checkpoints.STATE_FILE, self.state, self.fingerprint)
            write_shape(scratch / "template.vtk", self.model.template)
            write_table(scratch / "individuals.tsv", self.individuals)
            write_table(scratch / "fitted.tsv", self.personalization.fitted_visits())
            write_table(scratch / "trace.tsv", self.trace)
            write_json(scratch / "summary.json", self.summary)


@dataclass(frozen=True)
class Variant:
    """What another model of the family changes about a calibration.

    Attributes
    ----------
    settings : its further settings, which identify checkpoints and go into the summary.
    start : makes the first state.
    describe : gives further entries of the summary.
    """

    settings: dict[str, Any]
    start: Callable[[Likelihood, Settings], State]
    describe: Callable[[Likelihood, State, Personalization], dict[str, Any]] | None = None


def calibrate(
    load: Callable[[], Dataset],
    settings: Settings,
    out: Path | None = None,
    extend: int = 0,
    variant: Variant | None = None,
) -> Fit:
    """Calibrate on the data that `load` returns.

    With `out`, the run keeps a checkpoint beside that folder, resumes from one, and writes the folder at the end.
    `extend` adds that many iterations to the finished fit in `out`.
    """
    began = time.perf_counter()
    data = load()
    variant = variant or Variant({}, initialize)
    require_longitudinal(data, settings.sources)
    chosen, checksum = asdict(settings) | variant.settings, data.checksum()
    identity, checkpoint = checkpoints.fingerprint(checksum, chosen), out and checkpoints.checkpoint_beside(out)
    state = checkpoints.resume(checkpoint, identity)
    last = settings.max_iterations or ALGORITHMS[settings.algorithm].most_iterations
    if extend and out is not None:
        finished = checkpoints.load_state(out / checkpoints.STATE_FILE, identity)
        state, last = state or finished, finished.iteration + extend
    if state is not None and state.iteration > last:
        state = None  # an interrupted run that was allowed more iterations
    log.info("%d subjects, %d visits", len(data.subjects), len(data.ages))
    with Workers(settings.threads) as workers, divergence_reported():
        likelihood = Likelihood(observe(data, settings, workers))
        state = state or variant.start(likelihood, settings)
        began -= state.seconds
        while True:
            state.seconds = time.perf_counter() - began
            if checkpoint is not None:
                checkpoints.save_state(checkpoint, state, identity)
            if state.iteration >= last or (state.converged and not extend):
                break
            if state.phase == "approach":
                approach_round(likelihood, state, settings)
            else:
                saem_window(likelihood, state, settings, last)
            _show_progress(state, time.perf_counter() - began)
        log.info("personalizing %d subjects", len(data.subjects))
        gauge = order_sources(mean_model(state))
        start = gauge(state.units.at(state.memory["modes"]))
        result = personalize(likelihood, gauge.model, start, state.allowed)
        summary: dict[str, Any] = describe(result.model) | {
            "converged": state.converged,
            "iterations": state.iteration,
            "log_likelihood": result.log_likelihood,
            **(variant.describe(likelihood, state, result) if variant.describe else {}),
            "warnings": fit_warnings(likelihood.observations, state, result.model, result.parameters),
            "subjects": len(data.subjects),
            "visits": len(data.ages),
            "settings": chosen,
            "data_sha256": checksum,
            "versions": versions(),
        }
        summary["seconds"] = time.perf_counter() - began
        fit = Fit(result, summary, state, identity)
        for warning in summary["warnings"]:
            log.warning("warning: %s", warning)
        if out is not None and checkpoint is not None:
            fit.save(out)
            checkpoint.unlink(missing_ok=True)
    return fit


def _show_progress(state: State, seconds: float) -> None:
    row = state.trace[-1]
    place = f"{row['phase']}, iteration {state.iteration}" if state.iteration else f"approach, round {state.rounds}"
    drift = f", drift {row['remaining']:.2f} of the tolerance" if "remaining" in row else ""
    log.info(
        "%4.0f s  %s: onset sd %.3g, pace sd %.3g%s", seconds, place, row["onset_sd"], row["acceleration_sd"], drift
    )


def describe(model: Model) -> dict[str, Any]:
    """The model's part of `summary.json`. Noise is given for each of the papers' nominal dimensions."""
    noise, nominal = model.noise, nominal_dimension(model.template, model.metric, model.metric_width)
    return {
        "reference_age": model.reference_age,
        "onset_sd": model.onset_sd,
        "acceleration_sd": model.acceleration_sd,
        "noise_sd": float(np.sqrt(noise.visit_variance * noise.visit_dimension / nominal)),
        "subject_residual_sd": float(np.sqrt(noise.subject_variance * noise.subject_dimension / nominal)),
        "noise_dimensions": {"nominal": nominal, "visit": noise.visit_dimension, "subject": noise.subject_dimension},
        "sources": model.sources,
        "metric": model.metric,
        "metric_width": None if model.metric == "landmark" else model.metric_width,
        "deformation_width": model.deformation_width,
        "control_points": len(model.frames[0].controls),
    }
