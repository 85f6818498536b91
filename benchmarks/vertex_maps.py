"""A question at every vertex, on synthetic cohorts: what it costs, and how often it finds what is not there.

python benchmarks/vertex_maps.py speed [--subjects 320] [--structure left_hippocampus]
python benchmarks/vertex_maps.py null [--subjects 120] [--cohorts 200]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from eroded import asked, measures, offset, visits, warped

from longshape.analysis.surfaces.standard import standard_surface
from longshape.analysis.surfaces.vertices import measure_vertices
from longshape.core.threads import Workers
from longshape.geometry.moments import vertex_normals
from longshape.io.shapes import write_shape
from longshape.models.dataset import Dataset

FORMULA, TERMS = "years * (sex + moved) + baseline_age + (1 + years | subject)", ["years:sex", "years:moved"]


def speed(surface, subjects, _):
    table, paths = visits(subjects, rng := np.random.default_rng(0)), []
    coarse = offset(surface.shape, 0.0)
    with tempfile.TemporaryDirectory() as folder:
        for _, rows in table.groupby("subject"):
            own = warped(coarse, rng)
            for years in rows["years"]:
                heights = rng.normal(-0.05 * years, 0.1, (len(own.points), 1))
                paths.append(Path(folder, f"{len(paths)}.vtk"))
                write_shape(paths[-1], own.moved_to(own.points + heights * vertex_normals(own)))
        start = time.process_time()
        found = measure_vertices(surface, Dataset.load(table[["subject", "age", "visit"]].assign(path=paths)))
    print(f"measures of {len(table)} visits: {time.process_time() - start:.0f} CPU s")
    start = time.process_time()
    for equal_size in False, True:
        asked(table, found, FORMULA, TERMS, equal_size)
    print(f"two terms, plain and at equal size, 2,000 resamples: {time.process_time() - start:.0f} CPU s")


def null(surface, subjects, cohorts):
    """Neither sex nor `moved`, which goes with a change of scanner, has any effect."""
    rows = []
    for seed in range(cohorts):
        table = visits(subjects, rng := np.random.default_rng(seed))
        found = measures(surface, table, rng)
        for name, equal_size in ("plain", False), ("at equal size", True):
            maps = asked(table, found, FORMULA, TERMS, equal_size, resamples=199, seed=seed)
            rows.append(maps.groupby("term")[["p_corrected", "q", "p"]].min().reset_index().assign(maps=name))
    print("% of cohorts with any finding, by TFCE, by false discovery rate, and uncorrected:")
    print(pd.concat(rows).set_index(["maps", "term"]).le(0.05).groupby(level=[0, 1]).mean().mul(100).round(1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["speed", "null"])
    parser.add_argument("--subjects", type=int)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--structure", default="left_hippocampus")
    options = parser.parse_args()
    run, usual = {"speed": (speed, 320), "null": (null, 120)}[options.part]
    with Workers(1):
        run(standard_surface(options.structure), options.subjects or usual, options.cohorts)
