"""Centiles of a column of the cohort's tables, in a run of the workflow."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from longshape.analysis.centiles.files import controls_of
from longshape.analysis.centiles.norms import Norms
from longshape.analysis.centiles.scoring import Centiles, centiles
from longshape.analysis.questions.visits import Visits
from longshape.io.tables import read_result, read_table


def measure_centiles(cohort: Path, column: str, settings: Mapping[str, Any]) -> Centiles:
    """`cohort` is the folder of the run's tables; `settings` are the config's block `centiles`, with `scanner`."""
    people = read_result(cohort / "subjects.tsv")
    study = Visits(read_table(cohort / "records.tsv"), people)
    (values,), remarks = study.outcomes([column])
    visits = study.times[["subject", "age"]].assign(volume=values)
    visits = visits.assign(**{name: study.covariate(name, label=True) for name in settings["scanner"]})
    if "sex" in people:
        visits["sex"] = visits["subject"].map(people.set_index("subject")["sex"])
    notes = [f"In `{column}`, {remark}." for remark in remarks.values()]
    if low := np.count_nonzero(values <= 0):
        notes.append(f"{low} values of `{column}` are not above 0, and are left out.")
    saved = Norms.load(settings["model"]) if "model" in settings else None
    controls = controls_of(people, settings["by"], settings["controls"])
    result = centiles(visits[values > 0], controls, settings["scanner"], saved=saved, adapt=settings["adapt"])
    result.notes.extend(notes)
    return result
