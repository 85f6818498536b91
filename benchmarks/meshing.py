"""The two decimators on real anatomies: their time, and how good their meshes are.

    python benchmarks/meshing.py ASEG [ASEG ...]

Distances, in mm, are from points of the label's unsmoothed surface to the mesh. A sound mesh is closed, is pinched
nowhere, and has the label's pieces and tunnels. A triangle's form is 1 if it is equilateral and 0 if it is flat.
"""

import argparse
import time

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.distances import closest_points
from longshape.core.shapes import Shape
from longshape.io.volumes import read_volume
from longshape.preprocess import topology
from longshape.preprocess.meshing import mesh_labels

LABELS = {"hippocampus": 17, "amygdala": 18, "ventricle": 4}


def figures(shape: Shape, raw: Shape) -> dict[str, float]:
    points = raw.points[:: max(1, len(raw.points) // 1000)]
    gaps = np.linalg.norm(closest_points(points, shape) - points, axis=1)
    corners, areas = shape.points[shape.cells], np.linalg.norm(topology.cell_normals(shape), axis=1)
    whole = topology.is_closed(shape) and len(topology.pinches(shape)) == 0
    return {
        "triangles": len(shape.cells),
        "sound": whole and topology.euler(shape) == topology.euler(raw),
        "volume error": abs(shape.volume / raw.volume - 1),
        "rms distance": np.sqrt(np.mean(gaps**2)),
        "largest": gaps.max(),
        "form": np.mean(4 * np.sqrt(3) * areas / ((corners - np.roll(corners, 1, 1)) ** 2).sum((1, 2))),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volumes", nargs="+")
    rows = []
    for volume in map(read_volume, parser.parse_args().volumes):
        for structure, label in LABELS.items():
            raw = mesh_labels(volume, [label], 10**7, smoothing=0).shape
            for decimation in "pymeshlab", "fast":
                if not rows:  # load the libraries
                    mesh_labels(volume, [label], decimation=decimation)
                    mesh_labels(volume, [label])
                began = time.process_time()
                shape = mesh_labels(volume, [label], decimation=decimation).shape
                spent = 1000 * (time.process_time() - began)
                rows.append({"structure": structure, "decimation": decimation, "CPU ms": spent, **figures(shape, raw)})
    print(pd.DataFrame(rows).groupby(["structure", "decimation"]).mean().to_string(float_format="{:.4g}".format))
