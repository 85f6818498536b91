"""A timeline's folder: the tables, the summary and the forecast meshes."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from longshape.core.errors import ConvergenceError, InputError
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.cells import keyword
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, read_table, write_table
from longshape.timeline import summaries
from longshape.timeline.data import TimelineData, timeline_data
from longshape.timeline.estimation import settled
from longshape.timeline.model import Placed, Timeline, fit_timeline, load_timeline
from longshape.timeline.placement import HORIZONS, WILD
from longshape.timeline.requirements import FILE, NoTimelineError

SUMMARY = "summary.json"
_TABLES = "individuals visits forecasts measurements courses order cofactors subtypes subtype_cofactors"
FILES = (FILE, SUMMARY, *(f"{name}.tsv" for name in _TABLES.split()))


def run_data(results: str | PathLike[str], settings: Mapping[str, Any]) -> TimelineData:
    """The cohort of a run of the workflow, for the `settings` of its `TimelinePlan`."""
    subjects = read_result(Path(results, "cohort", "subjects.tsv")).set_index("subject")
    records = read_table(Path(results, "cohort", "records.tsv"))
    like = load_timeline(settings["saved"]).needs if settings.get("saved") else None
    spelt = {keyword(name): name for name in subjects.columns[::-1]}
    asked = like.cofactors if like else settings["cofactors"]
    cofactors = [name if name in subjects else spelt[keyword(name)] for name in asked if keyword(name) in spelt]
    return timeline_data(
        records,
        scores=settings["scores"],
        structures={name: Path(results, name, "visits.tsv") for name in settings["structures"]},
        scanner=settings["scanner"],
        cofactors=subjects[list(dict.fromkeys(cofactors))],
        shape=settings["shape"],
        like=like,
    )


def write_timeline(
    data: TimelineData,
    out: str | PathLike[str],
    *,
    saved: Timeline | None = None,
    horizons: Sequence[float] = HORIZONS,
    subtypes: Sequence[int] = (1,),
    meshes: bool = False,
    seed: int = 0,
) -> dict[str, Any]:
    """Fit a timeline, or take the `saved` one; place everyone on it, and write the folder. Returns its summary."""
    start = time.perf_counter()
    timeline = saved or fit_timeline(data, subtypes=subtypes, seed=seed)
    notes = [*data.notes, *(_unshared(saved, data) if saved else timeline.notes)]
    placed = timeline.place(data)
    tables = {
        "individuals": placed.individuals(),
        "visits": placed.stages(),
        "forecasts": placed.forecasts(horizons),
        "measurements": _measurements(placed),
        "courses": summaries.courses(timeline),
        "order": summaries.order(timeline),
        "cofactors": summaries.cofactor_effects(timeline),
    }
    if timeline.subtypes:
        tables["subtypes"] = pd.DataFrame(timeline.subtypes.choice)
        if timeline.subtypes.count > 1:
            tables["subtype_cofactors"] = summaries.subtype_cofactors(placed)
    summary = _summary(placed, tables["measurements"]) | {"applied": saved is not None, "notes": notes}
    with atomic_folder(out) as scratch:
        timeline.save(scratch)
        for name, table in tables.items():
            write_table(scratch / f"{name}.tsv", table)
        if meshes:
            _write_meshes(placed, horizons, scratch / "meshes")
        write_json(scratch / SUMMARY, summary | {"seconds": time.perf_counter() - start})
        written = {path.name for path in scratch.iterdir()}
    for name in set(FILES) - written:
        Path(out, name).unlink(missing_ok=True)
    return summary


@contextmanager
def reason_written(out: str | PathLike[str]) -> Iterator[None]:
    """Where the cohort cannot carry a timeline, write the `reason` in the folder's summary, and go on."""
    try:
        yield
    except (NoTimelineError, ConvergenceError) as error:
        write_json(Path(out, SUMMARY), {"reason": str(error)})
        print(f"longshape: warning: {out}: {error}", file=sys.stderr)


def _unshared(timeline: Timeline, data: TimelineData) -> list[str]:
    """Notes on what only one of a saved timeline and a cohort has."""
    present = [*data.scans, *data.scores]
    if not set(present) & set(timeline.layout.measures):
        remedy = f"Give some of: {', '.join(timeline.layout.measures)}"
        raise InputError("the cohort has no structure or score of the saved timeline", remedy)
    wanted = [*timeline.layout.measures, *timeline.needs.cofactors]
    lacking = [name for name in wanted if name not in [*present, *data.cofactors]]
    notes = [f"The cohort lacks `{name}` of the saved timeline, so it counts as missing." for name in lacking]
    return notes + [f"The saved timeline lacks `{name}`, so it is left out." for name in present if name not in wanted]


def _measurements(placed: Placed) -> pd.DataFrame:
    """Each measurement beside its fit on the subject's last scanner, and its weight."""
    parts = []
    for measure in placed.layout.measures:
        if measure in placed.data.scans:
            seen = placed.data.scans[measure].table.rename(columns={"volume": "observed"})
        else:
            seen = placed.data.records.assign(observed=placed.data.records.get(measure, np.nan))
        seen = seen[["subject", "age", "observed"]].dropna().reset_index(drop=True)
        if len(seen):
            fitted = placed.predict(measure, seen["subject"], seen["age"])
            parts.append(seen.join(fitted).assign(measure=measure, weight=placed.weights_of(measure, seen)))
    columns = ["subject", "age", "measure", "observed", "value", "low", "high", "weight"]
    table = pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)
    return table.sort_values(["subject", "age"], kind="stable")


def _summary(placed: Placed, measurements: pd.DataFrame) -> dict[str, Any]:
    timeline = placed.timeline
    layout, estimate = timeline.layout, timeline.estimate
    summary = {
        "subjects": len(placed.subjects),
        "visits": len(placed.data.visits),
        "fitted_on": timeline.subjects,
        "structures": list(layout.coordinates),
        "scores": timeline.needs.scores,
        "diagnoses": layout.thresholds,
        "mean_age": layout.age,
        "log_acceleration_sd": estimate.law.pace_spread,
        "diagnosis_delay": timeline.calibration.delay,
        "discounted": int((measurements["weight"] < WILD).sum()),
        "converged": settled(timeline.trace, timeline.subjects),
        "subtypes": timeline.subtypes.count if timeline.subtypes else 1,
    }
    if timeline.subtypes and timeline.subtypes.count > 1:
        summary["subtype_shares"] = timeline.subtypes.mixture.shares.tolist()
        summary["subtype_stability"] = float(timeline.subtypes.stability.mean())
    return summary


def _write_meshes(placed: Placed, horizons: Sequence[float], folder: Path) -> None:
    for name in placed.layout.coordinates:
        scans = placed.data.scans.get(name)
        for subject in scans.table["subject"].unique() if scans is not None and scans.form.size else ():
            for horizon in horizons:
                shape = placed.shape(name, subject, placed.last_ages[subject] + horizon)
                write_shape(folder / quote(name, safe="") / f"{quote(subject, safe='')}_{horizon:g}y.vtk", shape)
