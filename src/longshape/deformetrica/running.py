"""Calibrating the model that a study's XML files describe."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.core.errors import InputError
from longshape.core.version import checksums
from longshape.deformetrica.study import Study, folder_apart, read_data_set, read_study
from longshape.deformetrica.tags import ACCOUNT_FILE, Tags, announce, locate
from longshape.estimation.calibration import Fit, Variant, calibrate
from longshape.estimation.start.initialization import initialize
from longshape.estimation.start.template import observe
from longshape.estimation.updates.state import State
from longshape.io.atomic import atomic_folder
from longshape.io.limits import MAX_SHAPE_BYTES, numeric_text, read_bytes
from longshape.io.shapes import read_shape
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.likelihood import Likelihood
from longshape.models.settings import Settings

_SOURCES, _REFERENCE = "deformation-parameters/number-of-sources", "deformation-parameters/t0"
_KEYS = {"sources": _SOURCES, "reference_age": _REFERENCE, "seed": "random-seed"}


def study_settings(study: Study, ages: pd.Series) -> dict[str, Any]:
    """The fields of `Settings` that model.xml decides, with Deformetrica's defaults where it is silent."""
    tags = study.tags
    tags.text("dimension", "it follows from the shapes")
    sources, reference_age = tags.whole(_SOURCES, "sources"), tags.number(_REFERENCE, "reference_age, which is held")
    if (name := tags.text("initial-modulation-matrix")) is not None:
        text = numeric_text(read_bytes(locate(tags.path, name), MAX_SHAPE_BYTES, "modulation matrix"))
        columns = len(text.strip().partition("\n")[0].split())
        if sources not in (None, columns):
            tags.leave(_SOURCES, f"initial-modulation-matrix has {columns} columns, and decides")
        tags.leave("initial-modulation-matrix", "only its number of columns is used, as sources")
        sources = columns
    if reference_age is not None and not ages.min() <= reference_age <= ages.max():
        tags.leave(_REFERENCE, "it lies outside the visits' ages, so their mean is used")
        reference_age = None
    return {
        "sources": 4 if sources is None else sources,
        "metric": study.metric,
        "metric_width": study.metric_width,
        "deformation_width": study.deformation_width,
        "control_point_spacing": tags.number("initial-cp-spacing", "control_point_spacing"),
        "reference_age": float(ages.mean()) if reference_age is None else reference_age,
        "noise": "independent",
        "seed": tags.whole("random-seed", "seed") or 0,
    }


def run_study(
    model_xml: str | PathLike[str],
    data_set_xml: str | PathLike[str],
    out: str | PathLike[str],
    optimization_xml: str | PathLike[str] | None = None,
    name: str | None = None,
    **changes: Any,
) -> Fit:
    """Calibrate from the study's template, and write the model folder `out`.

    `name` chooses among several template objects, and `changes` are fields of `Settings` that override the XML.
    """
    study = read_study(model_xml, name)
    remedy = "Use `longshape deformetrica import` and then `longshape personalize`"
    study.tags.choice("model-type", ["LongitudinalAtlas"], "the longitudinal model", remedy)
    visits = read_data_set(data_set_xml, study.name)
    template_file = locate(study.tags.path, study.tags.required(f"{study.prefix}filename", "the first template"))
    files = [model_xml, data_set_xml, template_file, *filter(None, [optimization_xml])]
    folder, template = folder_apart(out, [*files, *visits["path"]]), read_shape(template_file)
    if study.metric != "landmark" and len(template.cells) == 0:
        raise InputError("the template has no triangles or segments", "Give a mesh or a curve", file=template_file)
    settings = Settings.of(**study_settings(study, visits["age"]) | changes)
    for field in changes.keys() & _KEYS.keys():
        study.tags.leave(_KEYS[field], f"{field} is given as {changes[field]}")
    rows = study.tags.account() + ([] if optimization_xml is None else Tags(Path(optimization_xml)).account())
    if not any(row[0] == "freeze-control-points" for row in rows):
        rows.append(("freeze-control-points", "On, by default", False, "longshape estimates the control points"))
    account = announce(rows)

    def start(likelihood: Likelihood, settings: Settings) -> State:
        # The calibration took a template from the data. A resumed one would skip this, so it keeps no checkpoint.
        likelihood.observations = observe(likelihood.data, settings, likelihood.observations.workers, template)
        likelihood.backend = likelihood.observations.backend
        return initialize(likelihood, settings)

    fit = calibrate(lambda: Dataset.load(visits), settings, variant=Variant({"study": checksums(files)}, start))
    with atomic_folder(folder) as scratch:
        fit.save(scratch)
        write_table(scratch / "visits.tsv", visits)
        write_table(scratch / ACCOUNT_FILE, account)
    return fit
