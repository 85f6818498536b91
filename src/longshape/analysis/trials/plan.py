"""A trial's size for each outcome, with intervals from a bootstrap of the pilot's subjects."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from longshape.analysis.folders import own_folder
from longshape.analysis.trials.held_out import ALL_CHANGE, STAGE, HeldOut, hold_out
from longshape.analysis.trials.pilot import FEWEST_CONTROLS, Pilot, trial_visits
from longshape.analysis.trials.protocol import Protocol
from longshape.analysis.trials.sizes import subjects_an_arm
from longshape.cohort.problems import some
from longshape.core.shapes import Array
from longshape.io.tables import write_table
from longshape.stats.growth import growth_model
from longshape.stats.series import series_in

FEWEST_ELIGIBLE = 20
FEWEST_ENROLLED = 10
RECORD = "trial.json"
TABLES = ("sizes", "outcomes", "enrolment")
_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """`tables` holds `TABLES`, or nothing if too few subjects may enter; `notes` say what is left out or doubtful."""

    protocol: Protocol
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def save(self, folder: str | PathLike[str]) -> None:
        for name in set(TABLES) - set(self.tables):
            Path(folder, f"{name}.tsv").unlink(missing_ok=True)
        with own_folder(folder, RECORD, {"protocol": asdict(self.protocol), "notes": self.notes}) as scratch:
            for name, table in self.tables.items():
                write_table(scratch / f"{name}.tsv", table)


class _Course(NamedTuple):
    """An outcome in some `subjects`; arrays hold the estimate, and then its bootstrap draws."""

    subjects: int
    slope: Array
    covariance: Array
    noise: Array


class _Bootstrap:
    """Fits to rows of the trial's visits with a `value`. All share the subjects' weights, so that ratios are paired."""

    def __init__(self, visits: pd.DataFrame, seed: int) -> None:
        self._subjects = pd.Index(visits["subject"].unique())
        self._age = visits["age"][visits["eligible"] & visits["in_trial"]].mean()
        draws = np.random.default_rng(seed).exponential(size=(_DRAWS, len(self._subjects)))
        self._weights = np.vstack([np.ones(len(self._subjects)), draws])

    def _fit(self, rows: pd.DataFrame, *terms: pd.Series) -> tuple[Array, Array, Array]:
        series, years = series_in(rows), rows["years"].to_numpy(float)
        model = growth_model(series, years, np.column_stack([np.ones(len(rows)), years, *terms]))
        counts = self._weights[:, self._subjects.get_indexer(rows["subject"])]
        fit = model.fit(np.broadcast_to(rows["value"].to_numpy(float), counts.shape), counts=counts)
        return fit.effects, fit.random[0], fit.noise

    def course(self, rows: pd.DataFrame, *terms: pd.Series) -> _Course:
        effects, covariance, noise = self._fit(rows, *terms)
        return _Course(rows["subject"].nunique(), effects[:, 1], covariance, noise)

    def ageing(self, rows: pd.DataFrame) -> Array:
        """Controls' slope at the mean age of those in the trial."""
        older = rows.groupby("subject")["age"].transform("mean") - self._age
        return self.course(rows, older, older * rows["years"]).slope

    def enrolled_course(self, rows: pd.DataFrame) -> _Course:
        """The course of the rows that are `enrolled`, as it would be after a new baseline measurement.

        Choosing subjects by their screening also chooses its noise, which then fades like a real change. So the
        screening gets an offset of its own, which is 0 on average over all who were screened.
        """
        enrolled = rows["enrolled"].astype(float)
        luck = rows["screening"] * (enrolled - enrolled[rows["screening"]].mean())
        if luck.notna().all() and rows.groupby("subject").size().max() > 2:
            offsets = self._fit(rows, luck, enrolled, enrolled * rows["years"])[0][:, 2]
        else:
            offsets, luck = np.zeros(1), 0 * enrolled
        rows, luck = rows[rows["enrolled"]], luck[rows["enrolled"]]
        course = self.course(rows.assign(value=rows["value"] - offsets[0] * luck))
        tilt = np.polyfit(rows["years"], luck, 1)[0]  # what an offset of 1 adds to the slope
        return course._replace(slope=course.slope - (offsets - offsets[0]) * tilt)


def _followed(rows: pd.DataFrame) -> int:
    return int(series_in(rows).followed.sum())


def plan_trial(pilot: Pilot, protocol: Protocol | None = None) -> Plan:
    """The subjects needed an arm, for each outcome of the pilot."""
    protocol = protocol or Protocol()
    visits = trial_visits(pilot.visits, protocol)
    if (count := _followed(visits[visits["eligible"]])) < FEWEST_ELIGIBLE:
        reason = f"{count} subjects meet the entry ({protocol.entry_text()}) and have a later visit"
        return Plan(protocol, notes=[f"{reason}, and a plan needs {FEWEST_ELIGIBLE}. Widen the entry."])
    held = hold_out(pilot, visits, protocol)
    kinds = {**pilot.outcomes, **dict.fromkeys(pilot.composites, "composite"), STAGE: "timeline"}
    sizes = _sizes(visits, held, protocol)
    if not sizes:
        return Plan(protocol, notes=[f"No outcome varies and was measured twice in {FEWEST_ELIGIBLE} who may enter."])
    table = _table(sizes, kinds)
    outcomes = [
        visits[["subject", "years", "eligible"]].join(values).melt(["subject", "years", "eligible"], var_name="outcome")
        for values in held.values.values()
    ]
    tidy = pd.concat(outcomes, keys=list(held.values), names=["slowing_of", None]).reset_index(level=0).dropna()
    tables = {"sizes": table, "outcomes": tidy, "enrolment": held.enrolment.reset_index()}
    return Plan(protocol, tables, [*pilot.notes, *_notes(visits, held, table, protocol)])


class _Size(NamedTuple):
    """`change` is the part of the yearly change that is slowed, `share` that of the screened who are enrolled."""

    course: _Course
    change: Array
    needed: Array
    share: float


def _sizes(visits: pd.DataFrame, held: HeldOut, protocol: Protocol) -> dict[tuple[str, str, str], _Size]:
    """By what is slowed, enrolment and outcome."""
    bootstrap = _Bootstrap(visits, protocol.seed)
    enrolled = held.enrolment.get("enrolled", pd.Series(dtype=bool))
    visits = visits.assign(enrolled=visits["subject"].isin(enrolled.index[enrolled.astype(bool)]))
    criteria = protocol.entry_columns(list(visits.columns))
    sizes = {}
    for target, values in held.values.items():
        for name in values:
            rows = visits.assign(value=values[name]).dropna(subset="value")
            own = rows[rows["eligible"] & rows["in_trial"]]
            if name in criteria:  # the value that let a subject in regresses to the mean
                own = own[~own["screening"]]
            controls = rows[~rows["eligible"]]
            if _followed(own) < FEWEST_ELIGIBLE or not (own.groupby("subject")["value"].nunique() > 1).any():
                continue
            if target != ALL_CHANGE and _followed(controls) < FEWEST_CONTROLS:
                continue
            ageing = 0.0 if target == ALL_CHANGE else bootstrap.ageing(controls)
            courses = {"all": (bootstrap.course(own), 1.0)}
            if FEWEST_ENROLLED <= _followed(own[own["enrolled"]]) < _followed(own):
                courses["by forecast"] = bootstrap.enrolled_course(own), float(enrolled.mean())
            worse = np.sign(courses["all"][0].slope[0] - np.ravel(ageing)[0])
            for enrolment, (course, share) in courses.items():
                change = course.slope - ageing
                needed = subjects_an_arm(protocol, worse * change, course.covariance, course.noise)
                sizes[target, enrolment, name] = _Size(course, change, needed, share)
    return sizes


def _interval(name: str, draws: Array) -> dict[str, float]:
    known = draws[1:][~np.isnan(draws[1:])]
    low, high = np.quantile(known, [0.025, 0.975], method="inverted_cdf") if len(known) else (np.nan, np.nan)
    return {name: draws[0], f"{name}_low": low, f"{name}_high": high}


def _table(sizes: dict[tuple[str, str, str], _Size], kinds: dict[str, str]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for (target, enrolment, name), size in sizes.items():
        reference = next(key for key in sizes if key[0] == target)
        with np.errstate(invalid="ignore"):
            ratios = _interval("over_reference", size.needed / sizes[reference].needed)
            ratios |= _interval("over_all", size.needed / sizes[target, "all", name].needed)
        rows.append(
            {
                "outcome": name,
                "kind": kinds[name],
                "slowing_of": target,
                "enrolment": enrolment,
                **_interval("subjects_an_arm", np.ceil(size.needed)),
                "screened": np.ceil(2 * np.ceil(size.needed[0]) / size.share),
                "reference": reference[2],
                **ratios,
                "pilot_subjects": size.course.subjects,
                "change_a_year": size.change[0],
                "slope_sd": np.sqrt(size.course.covariance[0, 1, 1]),
                "noise_sd": np.sqrt(size.course.noise[0]),
            }
        )
    return pd.DataFrame(rows)


def _notes(visits: pd.DataFrame, held: HeldOut, table: pd.DataFrame, protocol: Protocol) -> list[str]:
    notes = []
    if lacking := [name for name in held.values[ALL_CHANGE] if name not in set(table["outcome"])]:
        notes.append(f"Too few who may enter show a change of {some(lacking)} to give a size.")
    if (table["slowing_of"] == ALL_CHANGE).all():
        notes.append(
            f"Only all change is slowed: telling ageing apart needs {FEWEST_CONTROLS} controls who may not enter."
        )
    if protocol.enrol < 1 and (table["enrolment"] == "all").all():
        notes.append("Too few subjects have three visits to try enrolling by forecast.")
    own = visits[visits["eligible"]].groupby("subject")["years"]
    if (lasting := int((own.max() >= 0.8 * protocol.visits[-1]).sum())) < FEWEST_ENROLLED:
        notes.append(f"Only {lasting} subjects were followed about as long as the trial, so its sizes extrapolate.")
    if (own.size() > 2).sum() < FEWEST_ENROLLED:
        notes.append("Few subjects have three visits, so the sizes hold only for visits as far apart as the pilot's.")
    return notes
