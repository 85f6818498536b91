"""What the timeline's interactive views need; `assets/stages.js` and `assets/people.js` draw them."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from longshape.analysis.surfaces.geometry import outward
from longshape.core.shapes import Shape
from longshape.io.tables import read_result
from longshape.report.blocks import Explorer
from longshape.report.render import colour_scale
from longshape.report.sections._explorers import _rounded as rounded
from longshape.report.style import words
from longshape.timeline.model import Timeline
from longshape.timeline.placement import OUTLIER
from longshape.timeline.summaries import course_shapes, covered_stages

FRAMES = 6
MOST_PEOPLE = 1000


def stage_explorers(timeline: Timeline, shapes: dict[str, Shape]) -> list[Explorer]:
    """The structures at some stages, coloured by how far they have moved; nothing if there are no shapes."""
    if not shapes:
        return []
    stages = covered_stages(timeline, FRAMES)
    dimension = max(shape.dimension for shape in shapes.values())
    structures, fields = [], []
    for name, typical in shapes.items():
        if typical.dimension == dimension:
            course = course_shapes(timeline, name, typical, stages)
            fields.append(np.array([outward(typical, shape.points - course[0].points) for shape in course]))
            sizes = np.abs([shape.volume for shape in course])
            structures.append(
                {
                    "name": words(name),
                    "cells": typical.cells.tolist(),
                    "points": rounded([shape.points.T for shape in course], 4),
                    "moved": rounded(fields[-1], 3),
                    "percent": rounded(100 * (sizes / sizes[0] - 1), 3),
                }
            )
    scale = colour_scale(fields)
    content = {
        "stages": rounded(stages),
        "structures": structures,
        "colours": [[float(place), to_hex(scale.cmap(place))] for place in np.linspace(0, 1, 11)],
        "range": scale.get_clim(),
        "legend": "Moved inward (−) or outward (+)" + ", mm" * (dimension == 3),
    }
    caption = "What the disease does to the reference shapes, apart from ageing. Only broad changes of form are shown."
    return [Explorer("stages", content, "Drag to rotate. " * (dimension == 3) + caption)]


def people_explorer(folder: Path, summary: dict[str, Any]) -> Explorer:
    """Each subject's measurements, fit, forecasts and risks."""
    people = read_result(folder / "individuals.tsv").head(MOST_PEOPLE).set_index("subject")
    last = read_result(folder / "visits.tsv").groupby("subject").last()
    measured, forecasts = (read_result(folder / f"{name}.tsv") for name in ("measurements", "forecasts"))
    forecasts["age"] = forecasts["subject"].map(last["age"]) + forecasts["horizon"]
    measured["outlier"] = measured["weight"] < OUTLIER
    risks = [*summary.get("events", ()), *["dementia"] * ("dementia" in summary["diagnoses"])]
    measures = [*summary["structures"], *summary["scores"], *risks]
    seen, ahead = (table.groupby(["subject", "measure"]).indices for table in (measured, forecasts))
    past = measured[["age", "value", "low", "high", "observed", "outlier"]].to_numpy(float)
    future = forecasts[["age", "value", "low", "high"]].to_numpy(float)

    def short(values: np.ndarray) -> list[list[float]]:
        return [[float(f"{value:.{4 if index else 6}g}") for value in column] for index, column in enumerate(values.T)]

    subjects = []
    for name, row in people.iterrows():
        row = row.to_dict() | last.loc[name].to_dict()
        subjects.append(
            {
                key: rounded([row[f"{key}{end}"] for end in ("", "_low", "_high")], 3)
                for key in ("onset_age", "acceleration", "stage")
            }
            | {
                "name": name,
                "begun": round(row["begun"], 2),
                "subtype": int(row["subtype"]) * (summary["subtypes"] > 1),
            }
            | {"past": [short(past[seen.get((name, measure), [])]) for measure in measures]}
            | {"future": [short(future[ahead[name, measure]]) for measure in measures]}
        )
    caption = (
        "A subject's measurements (dots), its fit on its last scanner, and its forecast (dashed), with 95 % intervals "
        "for a measurement."
    )
    if "dementia" in summary["diagnoses"]:
        caption += " The risk of dementia is that of having been diagnosed, at visits like the cohort's."
    if summary.get("events"):
        caption += " Each risk is that of coming first, and measurements are forecast for someone who has had no event."
    caption += f" The first {MOST_PEOPLE:,} subjects are shown." * (summary["subjects"] > MOST_PEOPLE)
    return Explorer(
        "people", {"measures": list(map(words, measures)), "risks": len(risks), "subjects": subjects}, caption
    )
