"""Where a cohort differs from the one that a timeline was fitted on."""

import numpy as np

from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.stats.levels import Levels
from longshape.timeline.data import TimelineData
from longshape.timeline.layout import Channel, Layout, labels_of

OTHER_UNITS = 10  # times beyond the usual values: no anatomy is that far off
FEWEST_TO_COMPARE = 10  # subjects


def unshared(layout: Layout, data: TimelineData) -> list[str]:
    """Notes on the measures, cofactors, scanners and events that only one of the two has."""
    if not set(data.measures) & set(layout.measures):
        remedy = f"Give some of: {', '.join(layout.measures)}"
        raise InputError("the cohort has no structure or score of the saved timeline", remedy)
    wanted = [*layout.measures, *dict.fromkeys(term.cofactor for term in layout.terms)]
    lacking = [name for name in wanted if name not in [*data.measures, *data.cofactors]]
    notes = [f"The cohort lacks `{name}` of the saved timeline, so it counts as missing." for name in lacking]
    notes += [f"The saved timeline lacks `{name}`, so it is left out." for name in data.measures if name not in wanted]
    for name in sorted(set(wanted) & set(data.cofactors)):
        own = [term for term in layout.terms if term.cofactor == name and term.reference]
        known = {level for term in own for level in (term.level, term.reference)}
        if own and (strange := sorted(set(labels_of(data.cofactors[name].dropna())) - known)):
            notes.append(
                f"The saved timeline has no level {some(strange)} of `{name}`, so it counts as {own[0].reference}."
            )
    for column in sorted(set(layout.levels) & set(data.scanners)):
        saved = Levels.named({column: layout.levels[column]})
        if new := {name for own in data.scans.values() for name in saved.extended(own.table).names[len(saved.names) :]}:
            notes.append(f"The saved timeline has not seen {some(sorted(new))} of `{column}`, so intervals are wider.")
    if new := set(data.endings["event"]) - {"", *layout.events}:
        notes.append(f"The saved timeline lacks the event {some(sorted(new))}, which only ends follow-up.")
    return notes


def mismatches(layout: Layout, data: TimelineData) -> list[str]:
    """Notes on values that may be in other units, and on scanners that are not named. Such volumes are an error."""
    notes = []
    for measure, (block, index) in layout.measures.items():
        if measure in data.measures and len(own := data.values(measure).groupby("subject")["value"].median()):
            channel, median = layout.blocks[block][index], own.median()
            low, high = _usual(channel)
            problem = (
                f"`{measure}` is about {median:.4g} here, and was {low:.4g} to {high:.4g} in the timeline's cohort"
            )
            far = median > OTHER_UNITS * high > 0 or 0 < OTHER_UNITS * median < low
            if far and channel.kind == "volume":
                raise InputError(problem, "Give it in the same units")
            if far or (len(own) >= FEWEST_TO_COMPARE and not low <= median <= high):
                notes.append(f"{problem}. Check its units.")
    if any(len(data.scans[name].table) for name in layout.coordinates if name in data.scans):
        lacking = [column for column in layout.levels if column not in data.scanners]
        notes += [f"The scans lack the timeline's column `{name}`, so their scanner is unknown." for name in lacking]
    return notes


def _usual(channel: Channel) -> tuple[float, float]:
    """In the measure's own units. Format 1 kept a log volume's mean and sd, and a score's range."""
    volume = channel.kind == "volume"
    limits = channel.origin + channel.unit * np.array(channel.usual or ((-2, 2) if volume else (0, 1)))
    low, high = np.exp(limits) if volume else limits
    return low, high
