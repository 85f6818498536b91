"""Personalization from a model folder and a visits table, to a folder of tables."""

from os import PathLike
from typing import TypeAlias

import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.core.version import versions
from longshape.estimation import calibration
from longshape.estimation.calibration import Fit
from longshape.estimation.clinical.placement import personalize_clinical
from longshape.estimation.subjects import personalization
from longshape.estimation.subjects.personalization import Personalization
from longshape.estimation.updates.minimize import divergence_reported
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.outputs import require_output_folder
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model
from longshape.models.observations import Observations
from longshape.models.settings import Settings
from longshape.models.storage import MODEL_FILE, load_model

Folder = str | PathLike[str]
Visits: TypeAlias = str | PathLike[str] | pd.DataFrame | Dataset


def as_model(model: Model | Fit | Folder) -> Model:
    """A model, given as itself, as its fit or as its folder."""
    return model if isinstance(model, Model) else model.model if isinstance(model, Fit) else load_model(model)


def personalize(
    model: Model | Fit | Folder,
    visits: Visits,
    out: Folder | None = None,
    *,
    threads: int | None = None,
    backend: str = "auto",
) -> Personalization:
    """Place subjects, seen in calibration or not, on a model's course. Their shapes must be aligned as its own were.

    `out` receives `individuals.tsv`, `fitted.tsv` and `personalization.json`.
    """
    settings, model = Settings(threads=threads, backend=backend), as_model(model)
    if out is not None and (require_output_folder(out, visits) / MODEL_FILE).exists():
        raise InputError("this is a model folder, whose tables would be overwritten", "Give another folder", file=out)
    data = Dataset.load(visits)
    with Workers(settings.threads) as workers, divergence_reported():
        result = _personalize(model, data, workers, settings.backend)
        if out is not None:
            with atomic_folder(out) as scratch:
                write_table(scratch / "individuals.tsv", result.individuals)
                write_table(scratch / "fitted.tsv", result.fitted_visits())
                record = {"model": calibration.describe(model), "data_sha256": data.checksum(), "versions": versions()}
                write_json(scratch / "personalization.json", record)
    return result


def _personalize(model: Model, data: Dataset, workers: Workers, backend: str) -> Personalization:
    if model.timing is not None:
        return personalize_clinical(model, data, workers, backend)
    templates = [Shape(frame.template, model.cells) for frame in model.frames]
    widths = model.metric_width, model.deformation_width
    observations = Observations(data, model.template, model.metric, *widths, workers, backend, templates)
    return personalization.personalize(Likelihood(observations), model)
