"""Centiles from files: a structure of a run of the workflow, or a user's table of volumes."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.centiles.measures import check_measure, controls_of, study_centiles
from longshape.analysis.centiles.norms import Norms, Surfaces
from longshape.analysis.centiles.saved import NORMS_FILE
from longshape.analysis.centiles.scoring import RECORD, Centiles, centiles
from longshape.analysis.centiles.surface import at_own_age
from longshape.analysis.folders import require_own_folder
from longshape.analysis.questions.visits import Visits
from longshape.analysis.surfaces.files import load_surface
from longshape.analysis.surfaces.measures import Measures
from longshape.analysis.surfaces.vertices import height_over
from longshape.cohort.load import Cohort, load_records
from longshape.cohort.problems import some, told
from longshape.cohort.values import measure_key
from longshape.core.errors import InputError
from longshape.io.cells import keyword
from longshape.io.tables import read_result
from longshape.io.visits import read_columns
from longshape.models.storage import load_model
from longshape.stats.levels import level

log = logging.getLogger(__name__)
_FILES = [NORMS_FILE, "visits.tsv", "change.tsv", "curves.tsv", "shares.tsv", "coverage.tsv"]


def structure_centiles(folder: Path, subjects: Path, settings: Mapping[str, Any], out: Path) -> None:
    """Write the centiles of the structure whose results are in `folder`.

    `settings` are the config's block `centiles`, with the keys `maps` and `scanner`.
    """
    people = read_result(subjects)
    visits = _read(folder / "visits.tsv")
    if "sex" in people:
        visits["sex"] = visits["subject"].map(people.set_index("subject")["sex"])
    if not (visits["volume"] > 0).all():
        _write(Centiles(None, notes=["These shapes enclose no volume, so they have no centiles."]), out)
        return
    affine = json.loads((folder / "preprocessing.json").read_text(encoding="utf-8"))["alignment"]["affine"]
    origin = {"structure": folder.name, "space": "native" if affine == "none" else "standard"}
    saved = Norms.load(settings["model"]) if "model" in settings else None
    for key, value in saved.origin.items() if saved else ():
        if origin.get(key, value) != value:
            problem = f"these centiles are for the {key} `{value}`, and this run has `{origin[key]}`"
            raise InputError(problem, "Give another `centiles.model`, or leave it out", file=settings["model"])
    covariates = [own.column for own in saved.chart.terms.covariates] if saved else settings.get("covariates", [])
    for name in covariates:
        if name not in people:
            raise InputError(
                f"the chart's covariate `{name}` is no column", "Add it to the cohort's tables", file=subjects
            )
        visits[name] = visits["subject"].map(people.set_index("subject")[name])
    notes = check_measure(saved, {"measure": folder.name}, visits) if saved else []
    controls = controls_of(people, settings["by"], settings["controls"])
    surfaces = _surfaces(folder, visits) if settings["maps"] else None
    saved = _on_surface(saved, folder) if saved and surfaces else saved
    scanners = settings["scanner"]
    result = centiles(
        visits, controls, scanners, covariates=covariates, surfaces=surfaces, saved=saved, adapt=settings["adapt"]
    )
    result.notes.extend(notes)
    _write(replace(result, norms=result.norms and replace(result.norms, origin=origin)), out)


def _surfaces(folder: Path, visits: pd.DataFrame) -> Surfaces | None:
    measures = Measures.load(folder / "surface_measures.npz")
    if not measures.shape.size:
        return None
    model = load_model(folder / "model")
    individuals = read_result(folder / "model" / "individuals.tsv")
    surface = load_surface(folder / "surface")
    return Surfaces(at_own_age(measures, model, individuals, visits), surface.shape.points, surface.places)


def _on_surface(saved: Norms, folder: Path) -> Norms:
    """Maps of format 2 may lie on the template of the structure's model; those move to its surface."""
    measures = Measures.load(folder / "surface_measures.npz")
    if measures.template is None or not saved.shares_template(
        Surfaces(measures, load_model(folder / "model").template.points)
    ):
        return saved
    surface = load_surface(folder / "surface")
    return saved.resampled(measures.template.points, surface.shape.points, height_over(surface, measures.template))


def table_centiles(path: str | PathLike[str], out: str | PathLike[str], settings: Mapping[str, Any]) -> Centiles:
    """Write the centiles of a table in any layout that `longshape cohort` reads.

    `settings` are the block `centiles`, and perhaps `value`, `unit`, `scanner` and the cohort's keys as `reading`.
    """
    require_own_folder(out, RECORD, _FILES, path)
    saved = Norms.load(settings["model"]) if "model" in settings else None
    if saved and Path(settings["model"]).resolve() == Path(out).resolve():
        raise InputError("this would replace the saved model", "Give another output folder", file=out)
    cohort = load_records([path], settings.get("reading"))
    study = Visits(cohort.records, cohort.subjects, decoded=["sex"])
    try:
        controls, lack = _controls(cohort, settings["by"], settings["controls"])
        if lack and (saved is None or settings["adapt"]):
            raise InputError(lack, "Name the column of groups with --by, and the controls' value with --controls")
        known = saved.origin.get("measure") if saved else None
        usual = next((name for name in study.columns if known and measure_key(name) == measure_key(known)), "volume")
        column = study.find(settings.get("value", usual), "--value", study.rows.columns.drop(["subject", "age"]))
        result = study_centiles(study, column, controls, settings, saved)
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=path, subject=error.subject) from None
    result.notes.extend(told(cohort.problems, needless=("sex", "diagnosis", "married", "amyloid")))
    if result.norms is None:  # what was left out may be why
        raise InputError(" ".join(result.notes), file=path)
    _write(result, Path(out))
    return result


def _controls(cohort: Cohort, by: str, groups: Sequence[Any]) -> tuple[list[str], str]:
    """By the column as it stands, or else as the cohort understands it; and why there are none."""
    names = {keyword(by), "diagnosis" if keyword(by) == "dx" else ""}
    columns = [(table, name) for table in (cohort.records, cohort.subjects) for name in table if keyword(name) in names]
    for table, name in sorted(columns, key=lambda pair: pair[1] != by):
        if found := controls_of(table, name, groups):
            return found, ""
    if seen := sorted({level(cell) for table, name in columns for cell in table[name].unique()} - {""}):
        return [], f"no subject's `{by}` is always {some([level(group) for group in groups])}: it has {some(seen, 8)}"
    return [], f"there is no column `{by}`"


def _read(path: Path) -> pd.DataFrame:
    table = read_columns(path, {name: name for name in ("subject", "age", "volume")}, ["age"], ["volume"])[0]
    return table.sort_values(["subject", "age", "volume"], ignore_index=True)


def _write(result: Centiles, out: Path) -> None:
    for name in _FILES:
        (out / name).unlink(missing_ok=True)  # an earlier result may have had more tables
    for note in result.notes:
        log.warning("warning: %s", note)
    result.save(out)
