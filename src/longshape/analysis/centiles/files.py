"""Centiles from files: a structure of a run of the workflow, or a user's table of volumes."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.centiles.norms import Norms, Surfaces
from longshape.analysis.centiles.saved import NORMS_FILE
from longshape.analysis.centiles.scoring import RECORD, Centiles, centiles
from longshape.analysis.centiles.surface import at_own_age
from longshape.analysis.folders import require_own_folder
from longshape.analysis.surfaces.files import load_surface
from longshape.analysis.surfaces.measures import Measures
from longshape.cohort import vocabulary
from longshape.cohort.scanners import scanner_columns
from longshape.core.errors import InputError
from longshape.io.cells import is_missing
from longshape.io.tables import read_result
from longshape.io.visits import read_columns
from longshape.models.storage import load_model
from longshape.stats.levels import level

log = logging.getLogger(__name__)
_FILES = [NORMS_FILE, "visits.tsv", "change.tsv", "curves.tsv", "shares.tsv"]


def controls_of(table: pd.DataFrame, column: str, groups: Sequence[Any]) -> list[str]:
    """The subjects all of whose stated values of `column` are among `groups`. Diagnoses match in any spelling."""
    if column not in table:
        return []
    wanted = {vocabulary.diagnosis(level(group)) for group in groups}
    stated = table[~table[column].map(level).map(is_missing).astype(bool)]
    inside = stated[column].map(lambda cell: vocabulary.diagnosis(level(cell)) in wanted)
    return sorted(set(stated["subject"]) - set(stated["subject"][~inside]))


def structure_centiles(folder: Path, subjects: Path, settings: Mapping[str, Any], out: Path) -> None:
    """Write the centiles of the structure whose results are in `folder`.

    `settings` are the config's block `centiles`, with the keys `maps` and `scanner`.
    """
    people = read_result(subjects)
    visits = _read(folder / "visits.tsv", "volume")
    if "sex" in people:
        visits["sex"] = visits["subject"].map(people.set_index("subject")["sex"])
    if not (visits["volume"] > 0).all():
        _write(Centiles(None, notes=["These shapes enclose no volume, so they have no centiles."]), out)
        return
    affine = json.loads((folder / "preprocessing.json").read_text(encoding="utf-8"))["alignment"]["affine"]
    origin = {"structure": folder.name, "space": "native" if affine == "none" else "standard"}
    saved = Norms.load(settings["model"]) if "model" in settings else None
    for key, value in saved.origin.items() if saved else ():
        if origin[key] != value:
            problem = f"these centiles are for the {key} `{value}`, and this run has `{origin[key]}`"
            raise InputError(problem, "Give another `centiles.model`, or leave it out", file=settings["model"])
    controls = controls_of(people, settings["by"], settings["controls"])
    surfaces = _surfaces(folder, visits) if settings["maps"] else None
    scanners = settings["scanner"]
    result = centiles(visits, controls, scanners, surfaces=surfaces, saved=saved, adapt=settings["adapt"])
    _write(replace(result, norms=result.norms and replace(result.norms, origin=origin)), out)


def _surfaces(folder: Path, visits: pd.DataFrame) -> Surfaces | None:
    measures = Measures.load(folder / "surface_measures.npz")
    if not measures.shape.size:
        return None
    model = load_model(folder / "model")
    individuals = read_result(folder / "model" / "individuals.tsv")
    surface = load_surface(folder / "surface")
    return Surfaces(at_own_age(measures, model, individuals, visits), surface.shape.points, surface.places)


def table_centiles(path: str | PathLike[str], out: str | PathLike[str], settings: Mapping[str, Any]) -> Centiles:
    """Write the centiles of a user's table; `settings` are the block `centiles`, `value` and perhaps `scanner`."""
    require_own_folder(out, RECORD, _FILES, path)
    saved = Norms.load(settings["model"]) if "model" in settings else None
    if saved and Path(settings["model"]).resolve() == Path(out).resolve():
        raise InputError("this would replace the saved model", "Give another output folder", file=out)
    known = saved.chart.terms.levels.columns if saved else []
    visits = _read(path, settings["value"], ["sex", settings["by"], *known])
    if (blank := visits["volume"].isna()).any():
        log.warning("warning: %s: %d rows have no `%s`, and are left out", path, blank.sum(), settings["value"])
    if "sex" in visits:
        visits["sex"] = _sexes(visits, path)
    if settings["by"] not in visits and (saved is None or settings["adapt"]):
        raise InputError(f"there is no column `{settings['by']}`", "Name the column of groups with --by", file=path)
    controls = controls_of(visits, settings["by"], settings["controls"])
    try:
        scanners = scanner_columns(settings, visits.columns)
        result = centiles(visits[~blank], controls, scanners, saved=saved, adapt=settings["adapt"])
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=path, subject=error.subject) from None
    if result.norms is None:
        raise InputError(result.notes[0], file=path)
    _write(result, Path(out))
    return result


def _read(path: str | PathLike[str], value: str, optional: Sequence[str] = ()) -> pd.DataFrame:
    table = read_columns(path, {"subject": "subject", "age": "age", "volume": value}, ["age"], ["volume"], optional)[0]
    return table.sort_values(["subject", "age", "volume"], ignore_index=True)


def _sexes(visits: pd.DataFrame, path: str | PathLike[str]) -> pd.Series:
    """Each subject's first stated sex, on all its rows."""
    meanings = {}
    for cell, subject in visits.drop_duplicates("sex")[["sex", "subject"]].itertuples(index=False):
        try:
            meanings[cell] = None if is_missing(cell) else vocabulary.sex(cell)
        except KeyError:
            raise InputError(f"the sex `{cell}` is unknown", "Write F or M", file=path, subject=subject) from None
    return visits["sex"].map(meanings).groupby(visits["subject"]).transform("first")


def _write(result: Centiles, out: Path) -> None:
    for name in _FILES:
        (out / name).unlink(missing_ok=True)  # an earlier result may have had more tables
    for note in result.notes:
        log.warning("warning: %s", note)
    result.save(out)
