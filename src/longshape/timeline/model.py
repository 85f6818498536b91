"""A timeline: fitting, saving and loading it, and placing people on it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.errors import ConvergenceError, InputError
from longshape.core.shapes import Array
from longshape.io.records import Format, changing
from longshape.timeline import estimation
from longshape.timeline.calibration import calibrate_risk
from longshape.timeline.data import Needs, TimelineData
from longshape.timeline.effects import Effects
from longshape.timeline.layout import Channel, Layout, Sample, Term, encode, learn_layout
from longshape.timeline.mismatch import mismatches
from longshape.timeline.mixture import Mixture
from longshape.timeline.parameters import BlockParameters, Law, Parameters
from longshape.timeline.placement import Calibration, Placement
from longshape.timeline.requirements import FEWEST_ILL, FILE, NoTimelineError, ill_subjects, require_follow_up
from longshape.timeline.scales import GENTLE
from longshape.timeline.subtypes import Reader, Subtypes, learn_subtypes
from longshape.timeline.within import Coordinates


@dataclass(frozen=True, eq=False)
class Timeline:
    """A fitted timeline. It holds nothing of any one subject.

    Attributes
    ----------
    estimate, replicates : the parameters, and draws from their posterior.
    calibration : of the risk of dementia.
    subjects, visits : how many it was fitted on.
    trace : the log-likelihood before each iteration.
    notes : what was left out, in words.
    effects : of the cofactors; timelines of format 1 have none.
    """

    layout: Layout
    estimate: Parameters
    replicates: list[Parameters]
    calibration: Calibration
    subjects: int
    trace: Array
    notes: tuple[str, ...] = ()
    subtypes: Subtypes | None = None
    effects: Effects | None = None
    visits: int = 0

    @property
    def needs(self) -> Needs:
        """For `timeline_data(..., like=)`."""
        scores = [channel.measure for channel in self.layout.blocks.get("clinic", ())]
        cofactors = list(dict.fromkeys(term.cofactor for term in self.layout.terms))
        return Needs(scores, list(self.layout.levels), cofactors, list(self.layout.coordinates))

    def place(self, data: TimelineData) -> "Placed":
        """Place subjects from whatever they have, without fitting again. None affects another.

        Values that look as if in other units, and scanners that are not named, are logged as warnings.
        """
        for note in mismatches(self.layout, data):
            logging.getLogger(__name__).warning("warning: %s", note)
        return Placed(self, data)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `timeline.npz` in `folder`."""
        _FORMAT.save(Path(folder, FILE), self)


class Placed(Placement):
    """A `Placement` that knows its timeline, and so the subjects' subtypes."""

    def __init__(self, timeline: Timeline, data: TimelineData) -> None:
        super().__init__(timeline.layout, timeline.estimate, timeline.replicates, data, timeline.calibration)
        self.timeline = timeline

    def individuals(self) -> pd.DataFrame:
        """Also `subtype` (from 1), and where there are several, `subtype_1_probability` and so on."""
        table, subtypes = super().individuals(), self.timeline.subtypes
        if subtypes is None or subtypes.count == 1:
            return table.assign(subtype=1)
        probabilities = subtypes.probabilities(self)
        columns = {f"subtype_{index + 1}_probability": column for index, column in enumerate(probabilities.T)}
        return table.assign(subtype=probabilities.argmax(1) + 1, **columns)


def _without_wander(block: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no Brownian departure, one bend and one tail. Its time, in years, is the layout's default."""
    return block | {
        "tail": 6.0,
        "volatility_tail": 1e9,
        "wander": 0 * block["noise"],
        "bends": np.full((2, len(block["noise"])), GENTLE),
    }


_RECORDS = (Timeline, Layout, Channel, Term, Coordinates, Parameters, BlockParameters, Law, Calibration, Effects)
_SUBTYPE_RECORDS = (Subtypes, Reader, Mixture)
_FORMAT = Format(
    "timeline",
    {record.__name__: record for record in _RECORDS + _SUBTYPE_RECORDS},
    [changing("BlockParameters", _without_wander)],
)


def load_timeline(path: str | PathLike[str]) -> Timeline:
    """Read a saved timeline from its folder or its file."""
    file = Path(path, FILE) if Path(path).is_dir() else Path(path)
    if not file.exists():
        raise InputError("there is no saved timeline here", "Give the `timeline` folder of an earlier run", file=path)
    return _FORMAT.load(file)


def fit_timeline(data: TimelineData, *, subtypes: Sequence[int] = (1,), seed: int = 0) -> Timeline:
    """Learn the courses, and how subjects differ along them. `subtypes` are the numbers to choose from.

    Raises `NoTimelineError`, with the reason, if the cohort cannot carry one.
    """
    require_follow_up(data.visits, data.records)
    layout, notes = learn_layout(data)
    if not layout.blocks:
        raise NoTimelineError(" ".join(["There is no usable score or structure.", *notes]), "Name some")
    sample = encode(layout, data)
    rng = np.random.default_rng(seed)
    try:
        fit = estimation.converge(layout, sample, rng)
        if max(ill_subjects(data.records), (sample.ending >= 0).sum()) < FEWEST_ILL:
            _require_disease(layout, sample, fit, rng)
        replicates, effects = estimation.replicate(layout, sample, fit, rng)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"the timeline cannot be fitted ({error}); do some measures have no noise?") from error
    calibration = calibrate_risk(layout, fit.parameters, replicates, data)
    timeline = Timeline(layout, fit.parameters, replicates, calibration, len(sample.subjects), np.array(fit.trace))
    if max(subtypes) > 1:
        found = learn_subtypes(Placed(timeline, data), subtypes, rng)
        if isinstance(found, str):
            notes.append(found)
        else:
            timeline = replace(timeline, subtypes=found)
    return replace(timeline, notes=tuple(notes), effects=effects, visits=len(data.visits))


def _require_disease(layout: Layout, sample: Sample, fit: estimation.Estimate, rng: np.random.Generator) -> None:
    """Without diagnoses or events, the courses must gain more over ageing alone than by chance (Akaike 1974).

    Their parameters count as ten for the subjects' positions and paces, and two for each channel's smooth course.
    """
    needed = 10 + 2 * sum(map(len, layout.blocks.values()))
    ageing = estimation.first_estimate(layout, sample, diseased=False)
    for left in range(estimation.ITERATIONS - 4, -1, -4):
        ageing = estimation.improve(layout, sample, ageing, 4, rng, diseased=False)
        if fit.trace[-1] - ageing.trace[-1] > needed + left * abs(ageing.trace[-1] - ageing.trace[-2]):
            return  # its gains only shrink, so it cannot catch up
    problem = "There is no sign of disease: ageing and subjects' own slopes explain the visits as well as a timeline"
    raise NoTimelineError(problem, "Add diagnoses or scores, or place these subjects on a saved timeline")
