"""The Python interface: calibrate, cluster, personalize, predict, simulate."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.estimation import calibration
from longshape.estimation.calibration import Fit
from longshape.estimation.mixtures import mixture
from longshape.estimation.placing import Folder, Visits, as_model, personalize
from longshape.geometry.features import nominal_dimension
from longshape.io.outputs import require_output_folder
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings
from longshape.models.simulation import draw_parameters, render
from longshape.models.storage import load_model

__all__ = ["Dataset", "Shape", "calibrate", "cluster", "load_model", "personalize", "predict", "simulate"]


def calibrate(visits: Visits, out: Folder | None = None, *, extend: int = 0, **settings: Any) -> Fit:
    """Learn the longitudinal shape model of a cohort.

    Parameters
    ----------
    visits : a visits table (`subject`, `age`, `path`), on disk or as a DataFrame, or a `Dataset`.
    out : the model folder to write. With it, an interrupted call resumes where it stopped.
    extend : iterations to add to the finished fit in `out`.
    settings : the fields of `longshape.models.settings.Settings`.
    """
    folder = _fit_folder(visits, out, extend)
    return calibration.calibrate(lambda: Dataset.load(visits), Settings.of(**settings), folder, extend)


def cluster(visits: Visits, out: Folder | None = None, *, extend: int = 0, **settings: Any) -> Fit:
    """Fit a mixture of piecewise geodesics.

    The arguments are those of `calibrate`, and the fields of `longshape.models.scenarios.Scenario`.
    """
    scenario = Scenario(
        **{field.name: settings.pop(field.name) for field in fields(Scenario) if field.name in settings}
    )
    folder = _fit_folder(visits, out, extend)
    return mixture.cluster(lambda: Dataset.load(visits), Settings.of(**settings), scenario, folder, extend)


def _fit_folder(visits: Visits, out: Folder | None, extend: int) -> Path | None:
    if extend < 0 or (extend and out is None):
        raise InputError("cannot extend the fit", "Give a positive number of iterations, and the fit's folder as `out`")
    return None if out is None else require_output_folder(out, visits)


def predict(
    model: Model | Fit | Folder, ages: Sequence[float], individual: Mapping[str, Any] | pd.Series | None = None
) -> list[Shape]:
    """The model's shapes at `ages` for a row of `individuals.tsv`; what it leaves out is the typical subject's."""
    model, row = as_model(model), {} if individual is None else dict(individual)
    cluster = int(row.get("cluster", 1)) - 1
    if not 0 <= cluster < len(model.clusters):
        raise InputError(f"there is no cluster {cluster + 1}", f"Give one from 1 to {len(model.clusters)}")
    names = model.layout.names
    values = np.array([row.get(name, usual) for name, usual in zip(names, model.typical(cluster), strict=True)], float)
    if not (len(ages) and np.isfinite(np.r_[values, ages]).all() and (values[model.layout.paces] > 0).all()):
        raise InputError("cannot predict from these numbers", "Give finite ages and parameters, and a positive pace")
    return [Shape(points, model.cells) for points in model.points(values, np.asarray(ages, float), cluster)]


def simulate(
    model: Model | Fit | Folder,
    subjects: int,
    offsets: Sequence[float] = (-2, -1, 0, 1, 2),
    *,
    noise: bool = False,
    seed: int = 0,
) -> tuple[Dataset, pd.DataFrame]:
    """Synthetic subjects from the model's own law, and their true parameters.

    Each is seen at `offsets` from a central age, which varies around the reference age as onsets do. With `noise`,
    every coordinate is jittered by a landmark model's noise. To mimic a real cohort, see `longshape simulate`.
    """
    model, rng = as_model(model), np.random.default_rng(seed)
    if subjects < 1 or len(offsets) == 0:
        raise InputError("there is nothing to simulate", "Ask for one subject or more, with one visit or more")
    if noise and model.metric != "landmark":
        raise InputError("only landmark noise can be drawn from the model alone", "Use `longshape simulate`")
    ages = rng.normal(model.reference_age, model.onset_sd, (subjects, 1)) + np.asarray(offsets)
    variance = (
        model.noise.visit_variance * model.noise.visit_dimension / nominal_dimension(model.template, "landmark", 1)
    )
    return render(model, *draw_parameters(model, subjects, rng), list(ages), rng, np.sqrt(variance) * noise)
