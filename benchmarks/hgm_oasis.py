"""Hierarchical geodesic models of the OASIS-2 axial slices: demented against nondemented.

    python benchmarks/hgm_oasis.py OUT [further options of `longshape hgm`]

Reads $LONGSHAPE_TEST_DATA/oasis2. Prints the tables, the times, and the yearly growth of each template's ventricles.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from longshape.cli import main
from longshape.io.images import read_image
from longshape.io.tables import read_result, write_table


def visits_table(data):
    table = pd.read_csv(data / "oasis_longitudinal.csv")
    ages = table.groupby("Subject ID")["Age"].transform("first") + table["MR Delay"] / 365.25
    paths = [data / "axl" / f"{scan}_axl.nii.gz" for scan in table["MRI ID"]]
    visits = pd.DataFrame({"subject": table["Subject ID"], "group": table["Group"], "age": ages, "path": paths})
    return visits[[path.exists() for path in paths]]


def ventricles(values):
    """The dark regions of a normalized slice that lie deep in the brain, apart from sulci."""
    depth = ndimage.distance_transform_edt(
        ndimage.binary_fill_holes(ndimage.binary_closing(values > 0.4, iterations=6))
    )
    regions, count = ndimage.label(ndimage.binary_opening(values < 0.45, iterations=2))
    deep = 1 + np.flatnonzero(ndimage.maximum(depth, regions, range(1, count + 1)) > 0.65 * depth.max())
    return np.isin(regions, deep) & (depth > 0.25 * depth.max())


def measured_growth(out, subject):
    """A subject's yearly growth of ventricles, from thresholding alone: no deformation is involved."""
    visits = read_result(out / "images" / subject / "visits.tsv")
    areas = [ventricles(read_image(out / "images" / subject / name).values).sum() for name in visits["path"]]
    return np.polyfit(visits["age"], np.log(areas), 1)[0] if len(areas) > 1 and min(areas) > 0 else np.nan


if __name__ == "__main__":
    out, data = Path(sys.argv[1]), Path(os.environ["LONGSHAPE_TEST_DATA"]).resolve() / "oasis2"
    write_table(out / "visits.tsv", visits_table(data))
    options = ["--groups", "Demented", "Nondemented", "--preprocess", *sys.argv[2:]]
    main(["hgm", str(out / "visits.tsv"), "--out", str(out), *options])
    for name in ("rates", "problems", "groups", "comparison", "validation"):
        if (out / f"{name}.tsv").exists():
            print(read_result(out / f"{name}.tsv").to_string(), end="\n\n")
    print(json.loads((out / "timings.json").read_text()))
    individuals = read_result(out / "individuals.tsv")
    for group, own in individuals.groupby("group"):
        folder = out / "models" / (f"group-{group}" if len(own) < len(individuals) else "all")
        names = "template", "log_jacobian", "own_log_jacobian"
        template, rate, own_rate = (read_image(folder / f"{name}.nii.gz").values for name in names)
        inside, measured = ventricles(template), np.nanmedian([measured_growth(out, name) for name in own["subject"]])
        print(
            f"{group}: ventricles grow {rate[inside].mean():.2%} a year, and {(rate[inside] > 0).mean():.0%} of their "
            f"pixels expand; by subjects' own change {own_rate[inside].mean():.2%}; "
            f"by thresholding, the median subject's grow {measured:.2%}"
        )
