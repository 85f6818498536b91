"""Centiles of a column of a study's tables."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.centiles.norms import Norms
from longshape.analysis.centiles.scoring import Centiles, centiles
from longshape.analysis.centiles.terms import is_head_size
from longshape.analysis.questions.visits import Visits
from longshape.cohort import vocabulary
from longshape.cohort.scanners import same_scanner_column, scanner_columns
from longshape.cohort.values import measure_key
from longshape.core.errors import InputError
from longshape.io.cells import is_missing, keyword
from longshape.io.freesurfer_stats import unit_of
from longshape.io.tables import read_result, read_table
from longshape.stats.levels import level

_UNIT = re.compile(r"(?i)[ _(\[]+(mm[23²³]?|cm[23²³]?|ml|cc|%)[)\]]?$")
_ANY_MEASURE = ("volume", "value")  # names that do not say what was measured
_FAR = 3.0  # a median z that needs explaining


def controls_of(table: pd.DataFrame, column: str, groups: Sequence[Any]) -> list[str]:
    """The subjects all of whose stated values of `column` are among `groups`. Diagnoses match in any spelling."""
    if column not in table:
        return []

    def meaning(cell: Any) -> str | None:
        return vocabulary.diagnosis(vocabulary.plain_code(level(cell)))

    stated = table[~table[column].map(level).map(is_missing).astype(bool)]
    inside = stated[column].map(meaning).isin([meaning(group) for group in groups])
    return sorted(set(stated["subject"]) - set(stated["subject"][~inside]))


def measure_centiles(cohort: Path, column: str, settings: Mapping[str, Any]) -> Centiles:
    """`cohort` is the folder of the run's tables; `settings` are the config's block `centiles`, with `scanner`."""
    people = read_result(cohort / "subjects.tsv")
    study = Visits(read_table(cohort / "records.tsv"), people, decoded=["sex"])
    saved = Norms.load(settings["model"]) if "model" in settings else None
    return study_centiles(study, column, controls_of(people, settings["by"], settings["controls"]), settings, saved)


def study_centiles(
    study: Visits, column: str, controls: Collection[str], settings: Mapping[str, Any], saved: Norms | None
) -> Centiles:
    """`settings` have `adapt`, and perhaps `scanner`, `covariates` and the measure's `unit`."""
    (values,), remarks = study.outcomes([column])
    notes = [f"In `{column}`, {remark}." for remark in remarks.values()]
    if np.isnan(values).all():
        raise InputError(f"`{column}` has no numbers" + "".join(f": {own}" for own in remarks.values()), "Name another")
    if blank := np.isnan(values).sum():
        notes.append(f"{blank} rows have no `{column}`, and are left out.")
    visits = study.times[["subject", "age"]].assign(volume=values)
    coded = next((name for name in study.columns if keyword(name) in ("sex", "gender", "mf")), None)
    if sex := "sex" if "sex" in study.columns else coded:
        visits["sex"] = study.covariate(sex, label=True).groupby(visits["subject"]).transform("first")
    if saved:
        scanners = {name: same_scanner_column(name, study.columns) for name in saved.chart.terms.levels.columns}
        asked = {own.column: bool(own.level) for own in saved.chart.terms.covariates}
        covariates = {name: study.find(name, "the saved chart") for name in asked}
    else:
        asked = {study.find(name, "the list of covariates"): False for name in settings.get("covariates", ())}
        covariates = {name: name for name in asked}
        scanners = {name: name for name in scanner_columns({**settings, "cofactors": list(asked)}, study.columns)}
    if column in covariates.values() or "volume" in covariates:
        raise InputError("the measure, or a column `volume`, cannot be a covariate", "Leave it out, or rename it")
    covariates = {name: own for name, own in covariates.items() if own not in ("age", sex)}  # every chart has these
    visits = visits.assign(**{name: study.covariate(own, label=True) for name, own in scanners.items() if own})
    visits = visits.assign(**{name: study.covariate(own, asked[name]) for name, own in covariates.items()})
    heads = [name for name in study.columns if is_head_size(name)]
    if heads and not (saved or "thick" in column.lower() or {column, *covariates} & set(heads)):
        notes.append(f"The chart ignores head size. To allow for it, name `{heads[0]}` among the covariates.")

    origin = {"measure": column, "unit": settings.get("unit") or _unit(column)}
    visits = visits[np.isfinite(values)].sort_values(["subject", "age", "volume"])
    if saved:
        notes += check_measure(saved, origin, visits)
    result = centiles(
        visits, controls, list(scanners), covariates=list(covariates), saved=saved, adapt=settings["adapt"]
    )
    norms = replace(result.norms, origin=origin) if result.norms and not saved else result.norms
    return replace(result, norms=norms, notes=[*result.notes, *study.notes, *notes])


def check_measure(saved: Norms, origin: Mapping[str, str], visits: pd.DataFrame) -> list[str]:
    """Refuse values that are not of the saved chart's measure and unit, and return notes where that is in doubt."""
    known = saved.origin.get("measure") or saved.origin.get("structure") or "volume"
    units = [_spelt(own.get("unit", "")) for own in (saved.origin, origin)]
    what = f"the saved chart is of `{known}`{f' in {units[0]}' * bool(units[0])}"
    remedy = "Convert the values, or give the chart of this measure"
    if all(units) and units[0] != units[1]:
        raise InputError(f"{what}, and `{origin['measure']}` is in {units[1]}", remedy)
    keys = {keyword(measure_key(_UNIT.sub("", name))) for name in (known, origin["measure"])}
    renamed = len(keys) > 1 and not keys & set(_ANY_MEASURE)
    notes = [f"Check the measure: {what}, and these values are of `{origin['measure']}`."] * renamed
    usable = visits if saved.chart.support == "signed" else visits[visits["volume"] > 0]
    if len(usable) and abs(z := (placed := saved.chart.place_visits(usable))["z"].median()) > _FAR:
        own, usual = placed["volume"].median(), placed["median"].median()
        found = f"{what}, whose median here is {usual:.4g}, but that of `{origin['measure']}` is {own:.4g}"
        if renamed or (saved.chart.support == "positive" and not 0.1 < own / usual < 10):
            raise InputError(found, remedy)
        notes.append(f"Check the measure and its unit: {found} (z = {z:.1f}).")
    return notes


def _unit(column: str) -> str:
    return stated[1] if (stated := _UNIT.search(column)) else unit_of(column)


def _spelt(unit: str) -> str:
    unit = unit.strip().lower().replace("^", "").replace("3", "³").replace("2", "²")
    return "cm³" if unit in ("ml", "cc") else unit
