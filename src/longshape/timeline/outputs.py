"""A timeline's folder: the tables, the summary and the forecast meshes."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from longshape.core.errors import ConvergenceError
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.cells import keyword
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, read_table, write_table
from longshape.timeline import adequacy, summaries
from longshape.timeline.data import TimelineData, timeline_data
from longshape.timeline.endings import with_subjects
from longshape.timeline.estimation import settled
from longshape.timeline.mismatch import mismatches, unshared
from longshape.timeline.model import Placed, Timeline, fit_timeline, load_timeline
from longshape.timeline.placement import HORIZONS, OUTLIER
from longshape.timeline.requirements import FILE, NoTimelineError

SUMMARY = "summary.json"
_TABLES = (
    "individuals visits forecasts measurements courses order cofactors effects fit residuals subtypes subtype_cofactors"
)
FILES = (FILE, SUMMARY, *(f"{name}.tsv" for name in _TABLES.split()))
EVENT_KEYS = ("event", "event_age", "after_event")


def run_data(results: str | PathLike[str], settings: Mapping[str, Any]) -> TimelineData:
    """The cohort of a run of the workflow, for the `settings` of its `TimelinePlan`."""
    subjects = read_result(Path(results, "cohort", "subjects.tsv")).set_index("subject")
    records = read_table(Path(results, "cohort", "records.tsv"))
    like = load_timeline(settings["saved"]).needs if settings.get("saved") else None
    spelt = {keyword(name): name for name in subjects.columns[::-1]}
    asked = like.cofactors if like else settings["cofactors"]
    cofactors = [name if name in subjects else spelt[keyword(name)] for name in asked if keyword(name) in spelt]
    return timeline_data(
        with_subjects(records, subjects) if "event" in settings else records,
        scores=settings["scores"],
        structures={name: Path(results, name, "visits.tsv") for name in settings["structures"]},
        scanner=settings["scanner"],
        cofactors=subjects[list(dict.fromkeys(cofactors))],
        shape=settings["shape"],
        like=like,
        **{key: settings[key] for key in EVENT_KEYS if key in settings},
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
    notes = [*data.notes, *(unshared(saved.layout, data) + mismatches(saved.layout, data) if saved else timeline.notes)]
    placed = Placed(timeline, data)
    tables = {
        "individuals": placed.individuals(),
        "visits": placed.stages(),
        "forecasts": placed.forecasts(horizons),
        "measurements": _measurements(placed),
        "courses": summaries.courses(timeline),
        "order": summaries.order(timeline),
        "cofactors": summaries.cofactor_effects(timeline),
        "effects": summaries.effects(timeline),
        "fit": adequacy.fit_table(placed),
        "residuals": adequacy.residuals(placed),
    }
    if timeline.subtypes:
        tables["subtypes"] = pd.DataFrame(timeline.subtypes.choice)
        if timeline.subtypes.count > 1:
            tables["subtype_cofactors"] = summaries.subtype_cofactors(placed)
    summary = _summary(placed, tables["measurements"]) | {"applied": saved is not None, "notes": notes}
    summary["warnings"] = adequacy.warnings(
        tables["fit"], tables["residuals"], tables["order"], bool(timeline.layout.events)
    )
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
    """Where the cohort cannot carry a timeline, write the `reason` in the folder's summary, and go on.

    A fit that broke down is marked as `failed`. Any other error is a fault, and stops the run.
    """
    try:
        yield
    except (NoTimelineError, ConvergenceError) as error:
        write_json(Path(out, SUMMARY), {"reason": str(error), "failed": isinstance(error, ConvergenceError)})
        print(f"longshape: warning: {out}: {error}", file=sys.stderr)


def _measurements(placed: Placed) -> pd.DataFrame:
    """Each measurement beside its fit on the subject's last scanner, and its weight."""
    visits, parts = placed.data.visits, []
    measures = [name for name in placed.layout.measures if name in placed.data.measures]
    for measure, fitted in placed.predictions(measures, visits["subject"], visits["age"]).items():
        seen = placed.data.values(measure)[["subject", "age", "value"]].rename(columns={"value": "observed"})
        if len(seen):
            parts.append(
                seen.merge(visits.join(fitted)).assign(measure=measure, weight=placed.weights_of(measure, seen))
            )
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
        "events": list(layout.events),
        "event_counts": [int((placed.sample.ending == kind).sum()) for kind in range(len(layout.events))],
        "zero": summaries.zero(timeline),
        "time_unit": layout.time_unit,
        "mean_age": layout.age,
        "log_acceleration_sd": estimate.law.pace_spread,
        "diagnosis_delay": timeline.calibration.delay,
        "discounted": int((measurements["weight"] < OUTLIER).sum()),
        "converged": settled(timeline.trace, timeline.subjects, layout),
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
