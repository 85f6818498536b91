"""A trial's size on weights learnt on the surface, over its size on volume, where change is focal and where it is even.

python benchmarks/shape_gains.py [--subjects 120] [--cohorts 10]
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from eroded import pilot, spot

from longshape.analysis.gains import shape_gains
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import standard_surface
from longshape.analysis.trials.protocol import Protocol

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=120)
    parser.add_argument("--cohorts", type=int, default=10)
    options, surface, rows = parser.parse_args(), standard_surface("left_hippocampus"), []
    bump = spot(surface, "lateral_head", 8)
    bump /= np.average(bump, weights=vertex_areas(surface.shape))
    for name, pattern in ("even", 1.0), ("half focal", (1 + bump) / 2), ("focal", bump):
        for seed in range(options.cohorts):
            table = shape_gains(pilot(surface, options.subjects, seed, pattern), surface.name, {}, Protocol())
            rows.append(table.query("task == 'trial'").assign(change=name))
    by_change = pd.concat(rows).groupby(["change", "note"], sort=False)
    print(
        by_change.agg(
            volume=("volume", "median"), ratio=("gain", "median"), least=("gain", "min"), most=("gain", "max")
        ).round(2)
    )
