"""What volumes add to scores, and what shape adds to volumes, on a synthetic cohort that the workflow has meshed.

    python benchmarks/timeline_channels.py RESULTS TRUTH

TRUTH has a row a visit: `subject`, `age`, the true `stage`, and the measured volumes and scores. Its visits after those
of RESULTS are forecast. Patients are those with a diagnosis and a true stage above 0 at entry.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from longshape.cohort.scanners import default_scanner_columns
from longshape.io.tables import read_result
from longshape.timeline.data import Scans, TimelineData
from longshape.timeline.model import Placed, fit_timeline
from longshape.timeline.outputs import run_data


def variants(data: TimelineData) -> dict[str, TimelineData]:
    volumes = {name: Scans(scans.table, scans.moments[:, :0]) for name, scans in data.scans.items()}
    return {"scores": replace(data, scans={}), "and volumes": replace(data, scans=volumes), "and shapes": data}


def scores(placed: Placed, truth: pd.DataFrame) -> dict[str, float]:
    people = truth.groupby("subject")
    first, last = people.first(), people.last()
    patients = (first["stage"] > 0) & first.index.isin(placed.data.records["subject"])
    paces = (last["stage"] - first["stage"]) / (last["age"] - first["age"])
    found = {
        "stage": placed.stages().groupby("subject")["stage"].first().corr(first["stage"][patients]),
        "pace": placed.individuals().set_index("subject")["acceleration"].corr(paces[patients]),
    }
    later = truth[truth["age"] > truth["subject"].map(placed.last_ages) + 0.2].reset_index()
    for measure in placed.layout.measures:
        found[measure] = (
            (placed.predict(measure, later["subject"], later["age"])["value"] - later[measure]).abs().mean()
        )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("truth", type=Path)
    options = parser.parse_args()
    structures = [path.parent.name for path in sorted(options.results.glob("*/reference.vtk"))]
    scanner = default_scanner_columns(read_result(options.results / structures[0] / "visits.tsv"))
    cofactors = ["sex", "apoe4", "education", "married"]
    settings = {"scores": None, "structures": structures, "scanner": scanner, "cofactors": cofactors, "shape": True}
    for name, data in variants(run_data(options.results, settings)).items():
        print(name, json.dumps(scores(fit_timeline(data).place(data), read_result(options.truth))), flush=True)
