"""Fit a scalar mixture to a table of values, or assign new subjects with a saved one."""

import logging
import time
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.threads import Workers
from longshape.core.version import versions
from longshape.estimation.scalar.assignment import Assignment, assign
from longshape.estimation.scalar.law import Law, require_fittable
from longshape.estimation.scalar.model import MODEL_FILE, ScalarModel, load_scalar_model, save_scalar_model
from longshape.estimation.scalar.saem import MOST_ITERATIONS, estimate
from longshape.estimation.scalar.table import Columns, Series, read_series
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.outputs import require_output_folder
from longshape.io.tables import write_table
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings
from longshape.models.timewarp import elapsed

log = logging.getLogger(__name__)
Location = str | PathLike[str]
SETTINGS = ("seed", "tempering", "max_iterations")  # those of `Settings` that scores have too


@dataclass(frozen=True, eq=False)
class ScalarFit:
    """A fitted model, its own subjects, and the content of `summary.json` and `trace.tsv`."""

    model: ScalarModel
    assignment: Assignment
    summary: dict[str, Any]
    trace: pd.DataFrame

    @property
    def individuals(self) -> pd.DataFrame:
        return self.assignment.individuals

    def save(self, folder: Location) -> None:
        with atomic_folder(folder) as scratch:
            save_scalar_model(self.model, scratch)
            self.assignment.save(scratch)
            write_table(scratch / "trace.tsv", self.trace)
            write_json(scratch / "summary.json", self.summary)


def cluster_values(
    table: Location | Series,
    scenario: Scenario,
    out: Location | None = None,
    columns: Columns | None = None,
    settings: Settings | None = None,
) -> ScalarFit:
    """Fit a mixture of piecewise logistic courses, and write its folder `out`. Of `settings`, `SETTINGS` count."""
    began, columns, settings = time.perf_counter(), columns or Columns(), settings or Settings()
    settings = replace(settings, tempering=settings.tempering and scenario.traps_labels)
    if out is not None:
        _require_free(out, table, "model.npz")
    series = table if isinstance(table, Series) else read_series(table, columns)
    require_fittable(series, scenario)
    log.info("%d subjects, %d measurements", len(series.subjects), len(series.times))
    law, most = Law(series, scenario), settings.max_iterations or MOST_ITERATIONS
    with Workers(1):
        found = estimate(law, series, settings.tempering, most, np.random.default_rng(settings.seed))
        model = replace(found.model, columns=columns)
        if not scenario.labels:
            model = replace(model, clusters=tuple(sorted(model.clusters, key=lambda own: -own.proportion)))
        result = assign(model, series, scenario.allowed(series.subjects))
    clusters, pieces, shares = _clusters(model, result), model.pieces, model.stacked("proportion")
    warnings = ["The fit had not converged. Raise max_iterations."] * (not found.converged)
    warnings += [
        f"Cluster {own['cluster']} has emptied (fewer than two subjects): ask for fewer clusters."
        for own in clusters
        if own["subjects"] < 2
    ]
    for warning in warnings:
        log.warning("warning: %s", warning)
    spreads = np.sqrt(shares @ np.diagonal(model.stacked("covariance"), axis1=1, axis2=2))
    summary = {
        "reference_age": shares @ model.stacked("mean")[:, pieces],
        "onset_sd": spreads[pieces],
        "acceleration_sd": spreads[pieces - 1],
        "noise_sd": model.noise_variance**0.5,
        "converged": found.converged,
        "iterations": found.trace[-1]["iteration"],
        "log_likelihood": result.log_likelihood,
        "bic": law.size * np.log(len(series.subjects)) - 2 * result.log_likelihood,
        "parameters": law.size,
        "clusters": clusters,
        "warnings": [*series.remarks, *warnings],
        "subjects": len(series.subjects),
        "visits": len(series.times),
        "settings": {name: getattr(settings, name) for name in SETTINGS} | asdict(scenario) | asdict(columns),
        "data_sha256": series.checksum(),
        "versions": versions(),
        "seconds": time.perf_counter() - began,
    }
    fit = ScalarFit(model, result, summary, pd.DataFrame(found.trace))
    if out is not None:
        fit.save(out)
    return fit


def assign_values(
    model: ScalarModel | Location, table: Location | Series, out: Location | None = None, **columns: str
) -> Assignment:
    """Assign subjects with a fitted model. The table has the model's own columns, but for the `columns` given."""
    model = model if isinstance(model, ScalarModel) else load_scalar_model(model)
    if out is not None:
        _require_free(out, table, "model.npz", MODEL_FILE)
    series = table if isinstance(table, Series) else read_series(table, replace(model.columns, **columns))
    with Workers(1):
        result = assign(model, series)
    if out is not None:
        with atomic_folder(out) as scratch:
            result.save(scratch)
            record = {"warnings": series.remarks, "data_sha256": series.checksum(), "versions": versions()}
            write_json(scratch / "personalization.json", record)
    return result


def _require_free(out: Location, table: object, *models: str) -> None:
    require_output_folder(out, table)
    if any(Path(out, name).exists() for name in models):
        raise InputError("this is a model folder, whose tables would be overwritten", "Give another folder", file=out)


def _clusters(model: ScalarModel, result: Assignment) -> list[dict[str, Any]]:
    """Each cluster's course, by the times and values at the ends of its pieces, and its law."""
    pieces, described = model.pieces, []
    ends = np.arange(pieces + 1.0) - model.anchor - (1 if pieces > 1 else 0.5)
    for index, own in enumerate(model.clusters):
        times = own.mean[pieces] + elapsed(ends, np.exp(own.mean[:pieces]), model.breaks)
        described.append(
            {
                "cluster": index + 1,
                "subjects": int((result.individuals["cluster"] == index + 1).sum()),
                "proportion": own.proportion,
                "rupture_ages": times[1:-1],
                "times": times,
                "values": model.curve(index, times),
                "mean": own.mean,
                "covariance": own.covariance,
            }
        )
    return described
