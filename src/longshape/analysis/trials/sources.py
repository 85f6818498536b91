"""A pilot from a cohort as the timeline reads it: its scores, volumes, shapes and stages."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.mesh import modes
from longshape.analysis.surfaces.vertices import FILE, VertexMeasures
from longshape.analysis.trials.pilot import Pilot
from longshape.analysis.trials.plan import Plan, plan_trial
from longshape.analysis.trials.protocol import Protocol
from longshape.core.errors import LongshapeError
from longshape.core.shapes import Array
from longshape.io.tables import read_result, read_table
from longshape.stats.levels import Levels
from longshape.stats.scanners import fit_scanners
from longshape.stats.series import series_in
from longshape.timeline.data import Scans, TimelineData
from longshape.timeline.model import fit_timeline
from longshape.timeline.outputs import run_data

log = logging.getLogger(__name__)
MODES = 48  # on a hippocampus, that is one for each patch 7 mm wide
_SAME_VISIT = 0.1  # years between a scan and a clinic visit that count as one
_KEYS = ["subject", "age"]


def pilot_of(
    data: TimelineData,
    details: pd.DataFrame | None = None,
    stage: bool = True,
    forms: Mapping[str, pd.DataFrame] | None = None,
) -> Pilot:
    """Every outcome that `data` offers; volumes are 100 times their logarithm, so that they change in per cent.

    `details` has `subject`, `age` and further columns for the entry. With `stage`, a timeline is fitted for each fold.
    `forms` describe some structures' shapes, by subject and age, in place of their moments.
    """
    structures = sorted(data.scans, key=lambda name: "hippocampus" not in name)
    measured = {
        name: _measures(name, data.scans[name], list(data.scanners), (forms or {}).get(name)) for name in structures
    }
    tables = [data.records.replace({"diagnosis": {"": None}}), *measured.values()]
    if details is not None:
        taken = {name for table in tables for name in table} - set(_KEYS)
        tables.append(details.drop(columns=list(taken), errors="ignore").replace("", None))
    rows = pd.concat(tables).sort_values(_KEYS, kind="stable", ignore_index=True)
    numbers = (~(rows.groupby("subject")["age"].diff() <= _SAME_VISIT)).cumsum().rename(None)
    visits = rows.groupby(numbers).first()
    predictors = [f"{name} at screening" for name in data.cofactors]
    for predictor, name in zip(predictors, data.cofactors, strict=True):
        visits[predictor] = visits["subject"].map(data.cofactors[name])

    shapes = {f"{name} shape": list(own.columns.drop(_KEYS)) for name, own in measured.items() if own.shape[1] > 3}
    composites = {"all volumes": structures} if len(structures) > 1 else {}
    composites |= shapes | (
        {"all shapes": [name for own in shapes.values() for name in own]} if len(shapes) > 1 else {}
    )
    outcomes = dict.fromkeys(structures, "volume") | dict.fromkeys(data.scores, "score")
    places = numbers.groupby([rows["subject"], rows["age"]]).first()
    return Pilot(
        visits, outcomes, composites, predictors, partial(_stages, data, places) if stage else None, data.notes
    )


def _measures(name: str, scans: Scans, scanners: list[str], form: pd.DataFrame | None) -> pd.DataFrame:
    """A structure's volume and form at each visit, less the effects of changes of scanner, which a trial avoids."""
    table = scans.table
    shapes = scans.form if form is None else form.loc[pd.MultiIndex.from_frame(table[_KEYS].round(6))]
    values = np.column_stack([100 * np.log(table["volume"].to_numpy(float)), shapes])
    changing = [column for column in scanners if table.groupby("subject")[column].nunique().max() > 1]
    if changing:
        levels = Levels.of(table, changing)
        indicators = levels.indicators(table)
        values -= indicators @ fit_scanners(series_in(table), values, indicators, levels.owners).means
    names = [name, *(f"{name} form {number}" for number in range(1, values.shape[1]))]
    return table[_KEYS].join(pd.DataFrame(values, table.index, names))


def _stages(data: TimelineData, places: pd.Series, training: set[str], rows: pd.DataFrame) -> Array:
    """The stage of each of `rows`, from its scores and scans alone; `places` maps a subject and age to its row.

    Each is placed at its subject's age at entry. A stage that rose with the calendar would rise whatever a drug did.
    """
    try:
        timeline = fit_timeline(data.of(training))
    except LongshapeError as error:
        log.warning("warning: the stage is no outcome here: %s", error)
        return np.full(len(rows), np.nan)

    def alone(table: pd.DataFrame) -> pd.DataFrame:
        own = pd.Series(places.reindex(pd.MultiIndex.from_frame(table[_KEYS])).to_numpy(), table.index)
        return table.assign(subject=own.map("{:09d}".format), age=own.map(rows["entry_age"]))

    records = alone(data.records).assign(diagnosis="").dropna(subset=data.scores or ["age"], how="all")
    single = replace(
        data,
        records=records if data.scores else records[:0],
        scans={name: replace(scans, table=alone(scans.table)) for name, scans in data.scans.items()},
        cofactors=data.cofactors.reindex(rows["subject"]).set_axis(rows.index.map("{:09d}".format)),
    )
    stages = timeline.place(single.where(lambda table: table["age"].notna())).stages()
    return stages["stage"].groupby(stages["subject"].astype(int)).first().reindex(rows.index).to_numpy()


def entry_details(records: pd.DataFrame, subjects: pd.DataFrame) -> pd.DataFrame:
    """A cohort's records, with the columns that only its subjects have, such as `amyloid`."""
    details = records.assign(age=records["age"].astype(float).round(6))
    return details.merge(subjects[["subject", *subjects.columns.difference(details.columns)]], how="left")


def run_pilot(results: str | PathLike[str], settings: Mapping[str, Any]) -> Pilot:
    """The pilot of a run of the workflow; `settings` hold `stage`, `structures`, `scores`, `scanner` and `cofactors`.

    A structure's shape is the smoothest modes of its displacement, or without vertex measures its moments.
    """
    files = {name: Path(results, name, FILE) for name in settings["structures"]}
    forms = {name: surface_form(VertexMeasures.load(path)) for name, path in files.items() if path.exists()}
    forms = {name: form for name, form in forms.items() if len(form)}
    data = run_data(results, {**settings, "shape": settings["stage"] or len(forms) < len(files)})
    records = read_table(Path(results, "cohort", "records.tsv"))
    subjects = read_result(Path(results, "cohort", "subjects.tsv"))
    return pilot_of(data, entry_details(records, subjects), settings["stage"], forms)


def surface_form(measures: VertexMeasures) -> pd.DataFrame:
    """The smoothest modes of the displacement, by subject and age. The first is left out: it is the volume again."""
    if not measures.displacement.size:
        return pd.DataFrame()
    values = pd.DataFrame(measures.displacement @ modes(measures.surface.shape, MODES + 1)[:, 1:])
    return values.groupby([measures.visits["subject"], measures.visits["age"].round(6)]).mean()


def plan_for_run(results: str | PathLike[str], settings: Mapping[str, Any]) -> Plan:
    """`settings` hold the fields of a `Protocol`, and those of `run_pilot`."""
    return plan_trial(run_pilot(results, settings), Protocol.of(settings))
