"""A timeline: fitting, saving and loading it, and placing people on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.core.errors import ConvergenceError, InputError, LongshapeError
from longshape.core.shapes import Array
from longshape.io.records import Format
from longshape.timeline import estimation
from longshape.timeline.calibration import calibrate_risk
from longshape.timeline.data import Needs, TimelineData
from longshape.timeline.layout import Channel, Layout, Sample, Term, encode, learn_layout
from longshape.timeline.mixture import Mixture
from longshape.timeline.parameters import BlockParameters, Law, Parameters
from longshape.timeline.placement import Calibration, Placement
from longshape.timeline.requirements import FEWEST_ILL, FILE, NoTimelineError, ill_subjects, require_follow_up
from longshape.timeline.subtypes import Reader, Subtypes, learn_subtypes
from longshape.timeline.within import Coordinates


@dataclass(frozen=True, eq=False)
class Timeline:
    """A fitted timeline. It holds nothing of any one subject.

    Attributes
    ----------
    estimate, replicates : the parameters, and refits on halves of the cohort that carry the doubt about them.
    calibration : of the risk of dementia.
    subjects : how many it was fitted on.
    trace : the log-likelihood before each iteration.
    notes : what was left out, in words.
    """

    layout: Layout
    estimate: Parameters
    replicates: list[Parameters]
    calibration: Calibration
    subjects: int
    trace: Array
    notes: tuple[str, ...] = ()
    subtypes: Subtypes | None = None

    @property
    def needs(self) -> Needs:
        """For `timeline_data(..., like=)`."""
        scores = [channel.measure for channel in self.layout.blocks.get("clinic", ())]
        return Needs(scores, list(self.layout.levels), list(dict.fromkeys(term.cofactor for term in self.layout.terms)))

    def place(self, data: TimelineData) -> "Placed":
        """Place subjects from whatever they have, without fitting again. None affects another."""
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


_RECORDS = (Timeline, Layout, Channel, Term, Coordinates, Parameters, BlockParameters, Law, Calibration)
_SUBTYPE_RECORDS = (Subtypes, Reader, Mixture)
_FORMAT = Format("timeline", {record.__name__: record for record in _RECORDS + _SUBTYPE_RECORDS})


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
        if ill_subjects(data.records) < FEWEST_ILL:
            _require_disease(layout, sample, fit, rng)
        replicates = estimation.replicate(layout, sample, fit, rng)
    except LongshapeError:
        raise
    except (ValueError, RuntimeError) as error:  # from the linear algebra
        raise ConvergenceError(f"the timeline cannot be fitted ({error}); do some measures have no noise?") from error
    calibration = calibrate_risk(layout, fit.parameters, data)
    timeline = Timeline(layout, fit.parameters, replicates, calibration, len(sample.subjects), np.array(fit.trace))
    if max(subtypes) > 1:
        found = learn_subtypes(timeline.place(data), subtypes, rng)
        if isinstance(found, str):
            notes.append(found)
        else:
            timeline = replace(timeline, subtypes=found)
    return replace(timeline, notes=tuple(notes))


def _require_disease(layout: Layout, sample: Sample, fit: estimation.Estimate, rng: np.random.Generator) -> None:
    """Without diagnoses, the courses must gain more over ageing alone than they would by chance."""
    start = estimation.first_estimate(layout, sample, diseased=False)
    ageing = estimation.improve(layout, sample, start, estimation.ITERATIONS, rng, diseased=False)
    if fit.trace[-1] - ageing.trace[-1] < 10 + 2 * sum(map(len, layout.blocks.values())):
        problem = (
            "There is no sign of disease: ageing and subjects' own slopes explain the visits as well as a timeline"
        )
        raise NoTimelineError(problem, "Add diagnoses or scores, or place these subjects on a saved timeline")
