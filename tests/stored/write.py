"""Write one small synthetic file of each stored kind, in today's formats, with what each must still give.

    PYTHONPATH=tests python tests/stored/write.py tests/stored/format_N

Run it once for each new format. Earlier folders stay as they are: users have such files.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from forks import OPTIONS, draw, forked_model
from hgm_cohorts import QUICK
from scores import trial
from synthetic import outline

import longshape
from longshape.analysis.prediction.effects import effects_of
from longshape.analysis.prediction.saved_classifier import classify, save_classifier, train_classifier
from longshape.estimation.scalar.fitting import cluster_values
from longshape.estimation.scalar.table import Columns
from longshape.hgm.imaging.individual import regress
from longshape.hgm.imaging.synthetic import disc
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.surfaces.hierarchy import MeshGeodesic
from longshape.hgm.surfaces.pipeline import save_geodesic
from longshape.models.scenarios import Scenario

out, ages = Path(sys.argv[1]), [68.0, 72.0]
out.mkdir()
data, truth, _ = draw(forked_model(points=12), 14, 0)
points, subjects = np.array([shape.points for shape in data.shapes]), np.array(data.subjects)[data.owners]
scanners = np.where((data.offsets > 0) & (data.owners % 2 == 0), "new", "old")
data = replace(data, columns={"scanner": scanners.tolist()})
arrays = {"subjects": subjects, "ages": data.ages, "points": points, "cells": data.shapes[0].cells}
np.savez_compressed(out / "cohort.npz", **arrays, scanners=scanners)

single = longshape.calibrate(data, out / "model", max_iterations=10, **OPTIONS)
mixed = longshape.cluster(data, out / "mixture", scenario="branching", pieces=2, max_iterations=10, **OPTIONS)
expected = {
    name: [shape.points.tolist() for shape in longshape.predict(fit, ages, fit.individuals.iloc[0])]
    for name, fit in (("model", single), ("mixture", mixed))
}

folds = pd.DataFrame({"subject": data.subjects, "group_number": truth["cluster"]})
saved = train_classifier([effects_of(single.personalization).assign(seen="all")] * 2, folds, ["a", "b"], ["logistic"])
save_classifier(saved, [out / "model"] * 2, out / "classifier")
expected["classifier"] = classify(out / "classifier", data, threads=1)["probability_a"].tolist()

trial(12, 0)[0].to_csv(table := out / "trial.csv", index=False)
columns = Columns(subject="patient", time="day", value="size")
scores = cluster_values(table, Scenario("branching", 2, 2), out / "scores", columns)
expected["scores"] = scores.model.curve(1, np.array([0.0, 300.0])).tolist()
table.unlink()

geodesic = regress("synthetic", ages, [disc(radius, 16) for radius in (0.35, 0.42)], QUICK)
geodesic.save(out / "image_geodesic.npz")
expected["image_geodesic"] = float(Trajectory(geodesic).image(72.0).sum())
save_geodesic(out / "mesh_geodesic.npz", MeshGeodesic(outline(12), np.eye(2), np.eye(2) / 10, 70.0, 1.0), {})

(out / "expected.json").write_text(json.dumps(expected) + "\n")
for name in "fitted.tsv", "trace.tsv", "template.vtk":
    for path in out.glob(f"*/{name}"):
        path.unlink()
