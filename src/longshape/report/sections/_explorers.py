"""What the page's interactive views need to know; `assets/shape.js` and `assets/subjects.js` draw them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from longshape.analysis.surfaces.geometry import mean_course, outward
from longshape.geometry.backends import choose_steps
from longshape.report.blocks import Explorer
from longshape.report.render import colour_scale, views
from longshape.report.sections._structures import Structure
from longshape.report.trajectories import FRAMES, covered_ages

SOURCE_LIMIT = 3.0


def _rounded(values: ArrayLike, digits: int = 5) -> Any:
    """Nested lists, to `digits` digits of the largest value; missing values are None."""
    array = np.asarray(values, float)
    largest = np.abs(array[np.isfinite(array)]).max(initial=1e-30)
    return np.where(np.isfinite(array), array.round(digits - 1 - int(np.floor(np.log10(largest)))), None).tolist()  # type: ignore[call-overload]


def shape_explorer(structure: Structure) -> Explorer:
    """The course at some ages, with its control points and columns: the page shoots the sliders' geodesic itself."""
    model, ages = structure.model, covered_ages(structure.fitted, FRAMES)
    stages = model.stages(model.typical(), ages)
    course = model.course(0, stages)
    points, controls, _, columns = map(np.array, zip(*map(course.state, stages), strict=True))
    farthest = course.batch(course.weights(stages)[0], np.full((len(stages), model.sources), SOURCE_LIMIT))
    change = np.array([outward(*pair) for pair in zip(*mean_course(model, ages), strict=True)])
    scale = colour_scale([change], structure.solid)
    content = {
        "ages": _rounded(ages, 7),
        "referenceAge": model.reference_age,
        "cells": model.cells.tolist(),
        "points": _rounded(points.reshape(len(ages), -1), 6),
        "controls": _rounded(controls.reshape(len(ages), -1), 6),
        "columns": [_rounded(column.reshape(len(ages), -1)) for column in columns.swapaxes(0, 1)],
        "change": _rounded(change, 3),
        "width": model.deformation_width,
        "steps": choose_steps(farthest, model.deformation_width),
        "sourceLimit": SOURCE_LIMIT,
        "frame": views(model.template)[0].frame.tolist(),
        "colours": [[float(place), to_hex(scale.cmap(place))] for place in np.linspace(0, 1, 11)],
        "range": scale.get_clim(),
        "legend": structure.movement(" a year"),
        "size": structure.size_label if structure.solid else None,
    }
    how = "Drag to rotate, and scroll to zoom. " * (model.template.dimension == 3)
    caption = f"{how}Sources are in standard deviations. Colours give the yearly change of the mean shape at that age."
    return Explorer("shape", content, caption)


def subject_explorer(structure: Structure, curves: pd.DataFrame) -> Explorer:
    """Every subject's visits and fitted curve; `curves` is `trajectories/volumes.tsv`."""
    individuals, column = structure.individuals.set_index("subject"), "volume" if structure.solid else "aligned_age"
    visits, lines = structure.fitted.groupby("subject"), curves.groupby("subject")
    subjects = []
    for name, row in individuals.iterrows():
        own, curve = visits.get_group(name), lines.get_group(name)
        onset, pace = (row[[key, f"{key}_low", f"{key}_high"]].to_numpy(float) for key in ("onset_age", "acceleration"))
        if structure.solid:
            band = curve[["volume_low", "volume_high"]].to_numpy().T
        else:
            tilted = own[column].mean() + np.outer(pace[1:], curve["age"] - own["age"].mean())
            band = np.sort(tilted, axis=0)
        subjects.append(
            {"name": name, "onset": _rounded(onset), "pace": _rounded(pace, 4)}
            | {"ages": _rounded(own["age"]), "aligned": _rounded(own["aligned_age"]), "values": _rounded(own[column])}
            | {"curveAges": _rounded(curve["age"]), "curveAligned": _rounded(curve["aligned_age"])}
            | {"curve": _rounded(curve[column]), "band": _rounded(band)}
        )
    band_text = (
        f"The band is a 95 % interval for its {structure.size[0]}; the curve passes through its mean observed one."
        if structure.solid
        else "Landmarks have no volume, so this shows the age reached on the common course; the fan is the pace's 95 % "
        "interval."
    )
    label = structure.size_label if structure.solid else "Age on the common course"
    content = {"subjects": subjects, "label": label, "alignable": structure.solid}
    return Explorer("subjects", content, f"Choose a subject, or click one of its visits. {band_text}")
