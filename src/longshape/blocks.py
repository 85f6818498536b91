"""The longitudinal model's building blocks on their own: registration, geodesic regression, Bayesian atlas.

Each takes the geometry settings of `calibrate`, and writes to `out` (if given) `template.vtk`, `momenta.tsv`, the
fitted shapes with their `visits.tsv`, and `summary.json`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.core.threads import Workers
from longshape.core.version import versions
from longshape.estimation.placing import Folder, Visits
from longshape.estimation.start.atlas import Atlas, fit_atlas, repeated
from longshape.estimation.start.regression import Regression, fit_regression
from longshape.estimation.start.template import control_points, observe
from longshape.estimation.updates.minimize import divergence_reported
from longshape.geometry.backends import choose_steps, exponential
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.outputs import require_output_folder
from longshape.io.shapes import read_shape, write_shape
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.observations import Observations
from longshape.models.settings import Settings

_ROUNDS = 8


def register(source: Shape | Folder, target: Shape | Folder, out: Folder | None = None, **settings: Any) -> Atlas:
    """The geodesic that carries `source` onto `target` in unit time: an atlas of one shape, on a fixed template."""
    shapes = [shape if isinstance(shape, Shape) else read_shape(shape) for shape in (source, target)]
    files = ["" if isinstance(shape, Shape) else str(shape) for shape in (source, target)]
    data = Dataset.of([("source", 0, shapes[0]), ("target", 1, shapes[1])], files)
    with _prepared(data, out, settings, data.shapes[0]) as (observations, controls):
        fit = fit_atlas(observations, np.array([1]), controls, _ROUNDS, fixed_template=True)
        _write(out, observations, settings, np.array([1]), fit, fit.momenta, pd.DataFrame({"subject": ["target"]}))
    return fit


def regress(visits: Visits, out: Folder | None = None, **settings: Any) -> Regression:
    """One geodesic through all the visits, such as one subject's or a series of averages."""
    data = Dataset.load(visits)
    with _prepared(data, out, settings, table=visits) as (observations, controls):
        fit = fit_regression(observations, controls, _ROUNDS)
        shots = fit.momenta * (data.ages - fit.age)[:, None, None]
        _write(out, observations, settings, np.arange(len(shots)), fit, shots, pd.DataFrame({"age": [fit.age]}))
    return fit


def atlas(visits: Visits, out: Folder | None = None, **settings: Any) -> Atlas:
    """The mean shape of all the visits, momenta from it to each, and their covariance. Ages play no part."""
    data = Dataset.load(visits)
    rows = np.arange(len(data.ages))
    with _prepared(data, out, settings, table=visits) as (observations, controls):
        fit = fit_atlas(observations, rows, controls, _ROUNDS)
        _write(out, observations, settings, rows, fit, fit.momenta, _identities(data))
    return fit


@contextmanager
def _prepared(
    data: Dataset, out: Folder | None, chosen: dict[str, Any], template: Shape | None = None, table: object = None
) -> Iterator[tuple[Observations, Array]]:
    settings = Settings.of(**chosen)
    if out is not None:
        folder = require_output_folder(out).resolve()
        inputs = [Path(path).resolve() for path in (*data.files, table) if isinstance(path, str | PathLike) and path]
        for path in inputs:
            if path in (folder / "visits.tsv", folder / "template.vtk") or path.is_relative_to(folder / "fitted"):
                raise InputError("a result would overwrite this input", "Give another output folder", file=path)
    with Workers(settings.threads) as workers, divergence_reported():
        observations = observe(data, settings, workers, template)
        yield observations, control_points(observations.template, observations.width, settings.control_point_spacing)


def _identities(data: Dataset) -> pd.DataFrame:
    return pd.DataFrame({"subject": np.array(data.subjects)[data.owners], "age": data.ages})


def _write(
    out: Folder | None,
    observations: Observations,
    settings: dict[str, Any],
    visits: Array,
    fit: Atlas | Regression,
    shots: Array,
    owners: pd.DataFrame,
) -> None:
    """`shots` (v, p, d) carry the template to the `visits`; `owners` has a row for each set of the fit's momenta."""
    if out is None:
        return
    batch, cells, (count, dimension) = (
        repeated(fit.template, fit.controls, shots),
        fit.cells,
        fit.controls.shape,
    )
    points = exponential(batch, observations.width, choose_steps(batch, observations.width)).points
    table = _identities(observations.data).iloc[visits]
    table = table.assign(path=[f"fitted/{row + 1}.vtk" for row in range(len(table))], distance=np.sqrt(fit.squares))
    momenta = owners.loc[owners.index.repeat(count)].copy()
    momenta[list("xyz"[:dimension])] = np.tile(fit.controls, (len(owners), 1))
    momenta[[f"momentum_{axis}" for axis in "xyz"[:dimension]]] = fit.momenta.reshape(-1, dimension)
    summary = {
        "metric": observations.metric,
        "metric_width": None if observations.metric == "landmark" else observations.metric_width,
        "deformation_width": observations.width,
        "control_points": count,
        "rms_distance": np.sqrt(fit.squares.mean()),
        "settings": asdict(Settings.of(**settings)),
        "data_sha256": observations.data.checksum(),
        "versions": versions(),
    }
    with atomic_folder(out) as scratch:
        for path, shape in zip(table["path"], points, strict=True):
            write_shape(scratch / path, Shape(shape, cells))
        write_shape(scratch / "template.vtk", Shape(fit.template, cells))
        write_table(scratch / "visits.tsv", table)
        write_table(scratch / "momenta.tsv", momenta)
        write_json(scratch / "summary.json", summary)
        if isinstance(fit, Atlas) and len(visits) > 1:
            np.save(scratch / "covariance.npy", fit.covariance)
