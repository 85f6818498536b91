"""Forecasts from a model folder, as a table and shapes."""

import logging
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.folders import own_folder, require_own_folder
from longshape.analysis.prediction.forecast import Forecast, forecast_subject
from longshape.analysis.prediction.poor_fit import flag_poor_fits
from longshape.analysis.surfaces.distances import has_volume
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals, read_model_table
from longshape.core.errors import InputError
from longshape.core.shapes import Array, Shape
from longshape.estimation.placing import Visits, personalize
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.io.visits import read_visits
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model
from longshape.preprocess.names import file_name

Folder = str | PathLike[str]
_RECORD, _TABLE = "forecasts.json", "forecasts.tsv"
log = logging.getLogger(__name__)


def write_forecasts(
    folder: Folder,
    visits: Visits | None,
    out: Folder,
    ages: Sequence[float] = (),
    ahead: Sequence[float] = (),
    subjects: Sequence[str] = (),
    level: float = 0.95,
    threads: int | None = None,
    backend: str = "auto",
) -> pd.DataFrame:
    """Forecast `subjects`, or all of `visits`, at `ages` and at some years `ahead` of each one's last visit.

    Without `visits`, the model's typical subject is given, with no interval. `out` receives `forecasts.tsv`, which is
    also returned, and `shapes/`.
    """
    if not (len(ages) + len(ahead) and np.isfinite([*ages, *ahead]).all()):
        raise InputError("there is no usable age to forecast", "Give finite numbers after --ages or --ahead")
    if not 0 < level < 1:
        raise InputError(f"the interval's level is {level:g}", "Give a share between 0 and 1, such as 0.95")
    if visits is None and (len(ahead) or subjects):
        raise InputError("--ahead and --subject need a subject's scans", "Give a visits table after the model folder")
    model, fitted = load_model(folder), read_model_table(folder, "fitted.tsv")
    require_own_folder(out, _RECORD, [_TABLE, "shapes"], visits)
    if visits is None:
        made = _typical(model, np.unique(ages))
    else:
        residuals = VolumeResiduals.of(fitted)
        made = _personal(folder, _chosen(visits, subjects), ages, ahead, residuals, level, threads, backend)
    rows = []
    with own_folder(out, _RECORD, {"model": Path(folder).absolute(), "level": level}) as scratch:
        for subject, times, forecast, notes in made:
            for row, age in enumerate(times):
                path = f"shapes/{file_name(subject)}_{row + 1}.vtk"
                write_shape(scratch / path, forecast.shapes[row], {"margin": forecast.margins[row]})
                volumes = dict(zip(("volume", "volume_low", "volume_high"), forecast.volumes[row], strict=True))
                aligned = {"aligned_age": forecast.aligned_ages[row]}
                rows.append({"subject": subject, "age": age, "path": path} | volumes | aligned | notes)
        table = pd.DataFrame(rows)
        table["extrapolated"] = ~table["aligned_age"].between(*fitted["aligned_age"].agg(["min", "max"]))
        write_table(scratch / _TABLE, table)
    doubts = {
        "extrapolated": "lie beyond the stages of the model's cohort",
        "poor_fit": "are of poorly fitted subjects",
    }
    for column, words in doubts.items():
        if column in table and table[column].any():
            log.warning("warning: %d of %d forecasts %s: see `%s`", table[column].sum(), len(table), words, column)
    return table


Made = Iterator[tuple[str, Array, Forecast, dict[str, Any]]]


def _typical(model: Model, ages: Array) -> Made:
    for index, cluster in enumerate(model.clusters):
        usual = model.typical(index)
        shapes = [Shape(points, model.cells) for points in model.points(usual, ages, index)]
        volumes = np.array([[shape.volume if has_volume(shape) else np.nan, np.nan, np.nan] for shape in shapes])
        aligned = cluster.mean[model.layout.onset] + model.stages(usual, ages, index)
        forecast = Forecast(shapes, np.zeros((len(ages), len(model.template.points))), aligned, volumes)
        yield f"typical_{index + 1}" if len(model.clusters) > 1 else "typical", ages, forecast, {}


def _personal(
    folder: Folder,
    data: Dataset,
    ages: Sequence[float],
    ahead: Sequence[float],
    residuals: VolumeResiduals,
    level: float,
    threads: int | None,
    backend: str,
) -> Made:
    placed = personalize(folder, data, threads=threads, backend=backend)
    poor = flag_poor_fits(placed, folder)["poor_fit"]
    for index, subject in enumerate(data.subjects):
        last = data.ages[data.bounds[index + 1] - 1]
        times = np.unique(np.r_[ages, last + np.array(ahead)])
        # The same draws for everyone, so that no forecast depends on who else is asked for.
        forecast = forecast_subject(placed, index, times, residuals, np.random.default_rng(0), level)
        yield subject, times, forecast, {"last_age": last, "visits": data.counts[index], "poor_fit": poor[index]}


def _chosen(visits: Visits, subjects: Sequence[str]) -> Dataset:
    if not subjects:
        return Dataset.load(visits)
    source = visits if isinstance(visits, pd.DataFrame | Dataset) else read_visits(visits)
    owners = pd.Series(np.array(source.subjects)[source.owners] if isinstance(source, Dataset) else source["subject"])
    if unknown := sorted(set(subjects) - set(owners)):
        file = None if isinstance(visits, pd.DataFrame | Dataset) else visits
        raise InputError("there are no visits", "Check the name after --subject", file=file, subject=unknown[0])
    kept = owners.isin(subjects)
    return source.select(np.flatnonzero(kept)) if isinstance(source, Dataset) else Dataset.load(source[kept])
