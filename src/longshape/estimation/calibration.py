"""A calibration from start to finish: the choice of method, its iterations with their checkpoints, and the summary."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.threads import Workers
from longshape.core.version import versions
from longshape.estimation import checkpoints
from longshape.estimation.diagnostics import fit_warnings, pace_warnings
from longshape.estimation.methods import Clinical, Method, Papers
from longshape.estimation.methods import Variant as Variant
from longshape.estimation.start.initialization import require_longitudinal
from longshape.estimation.subjects.personalization import Personalization
from longshape.estimation.updates.minimize import divergence_reported
from longshape.estimation.updates.state import State
from longshape.geometry.features import nominal_dimension
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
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

    def save(self, folder: str | Path, fitted: pd.DataFrame | None = None) -> None:
        """Write the model folder; `fitted` is `Personalization.fitted_visits`, if it is at hand."""
        with atomic_folder(folder) as scratch:
            save_model(self.model, scratch)
            checkpoints.save_state(scratch / checkpoints.STATE_FILE, self.state, self.fingerprint)
            write_shape(scratch / "template.vtk", self.model.template)
            write_table(scratch / "individuals.tsv", self.individuals)
            write_table(scratch / "fitted.tsv", self.personalization.fitted_visits() if fitted is None else fitted)
            write_table(scratch / "trace.tsv", self.trace)
            write_json(scratch / "summary.json", self.summary)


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
    require_longitudinal(data, settings.sources)
    checksum, checkpoint = data.checksum(), out and checkpoints.checkpoint_beside(out)
    stored = [path for path in (checkpoint, out / checkpoints.STATE_FILE if extend and out else None) if path]
    method = _method(data, checksum, settings, variant, stored)
    identity = checkpoints.fingerprint(checksum, method.chosen)
    state = checkpoints.resume(checkpoint, identity)
    last = settings.max_iterations or method.most_iterations
    if extend and out is not None:
        finished = checkpoints.load_state(out / checkpoints.STATE_FILE, identity)
        state, last = state or finished, finished.iteration + extend
    if state is not None and state.iteration > last:
        state = None  # an interrupted run that was allowed more iterations
    log.info("%d subjects, %d visits", len(data.subjects), len(data.ages))
    with Workers(settings.threads) as workers, divergence_reported():
        likelihood = method.likelihood(workers)
        state = state or method.start(likelihood)
        began -= state.seconds
        while True:
            state.seconds = time.perf_counter() - began
            if checkpoint is not None:
                checkpoints.save_state(checkpoint, state, identity)
            if state.iteration >= last or (state.converged and not extend):
                break
            method.advance(likelihood, state, last)
            _show_progress(state, time.perf_counter() - began)
        log.info("personalizing %d subjects", len(data.subjects))
        result, more, warnings = method.finish(likelihood, state)
        fitted = result.fitted_visits()
        warnings = fit_warnings(likelihood.observations, state, result.model, result.parameters) + warnings
        summary: dict[str, Any] = describe(result.model) | {
            "method": method.name,
            "converged": state.converged,
            "iterations": state.iteration,
            "log_likelihood": result.log_likelihood,
            **more,
            "warnings": warnings + ([] if variant else pace_warnings(result.individuals, fitted)),
            "subjects": len(data.subjects),
            "visits": len(data.ages),
            "settings": method.chosen,
            "data_sha256": checksum,
            "versions": versions(),
        }
        summary["seconds"] = time.perf_counter() - began
        fit = Fit(result, summary, state, identity)
        for warning in summary["warnings"]:
            log.warning("warning: %s", warning)
        if out is not None and checkpoint is not None:
            fit.save(out, fitted)
            checkpoint.unlink(missing_ok=True)
    return fit


def _method(data: Dataset, checksum: str, settings: Settings, variant: Variant | None, stored: list[Path]) -> Method:
    """Unless the settings name a method, a fit in one of the `stored` files keeps the one that it began with."""
    papers = Papers(data, settings, variant)
    identity = checkpoints.fingerprint(checksum, papers.chosen)
    begun = settings.method == "auto" and any(checkpoints.belongs_to(path, identity) for path in stored)
    return Clinical(data, settings) if settings.clinical and variant is None and not begun else papers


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
