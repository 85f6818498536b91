"""How closely a model reconstructs subjects that it never saw, beside how closely two scans of one day agree."""

import numpy as np
import pandas as pd

from longshape.analysis.prediction.effects import visit_numbers
from longshape.analysis.surfaces.distances import mean_distance, metric_distance
from longshape.core.shapes import Shape
from longshape.estimation.placing import personalize
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model

MEASURES = ("metric_distance", "mean_distance", "volume_error")


def held_out_errors(model: Model, data: Dataset, threads: int | None = None, backend: str = "auto") -> pd.DataFrame:
    """A row for each scan and `comparison`.

    `reconstruction` compares the scan with the personalized model, `template` with the model's template, and `retest`
    with the scan before it on the same day.
    """
    placed, numbers, rows = personalize(model, data, threads=threads, backend=backend), visit_numbers(data), []
    for subject, first, last in zip(data.subjects, data.bounds, data.bounds[1:], strict=False):
        for scan, points in enumerate(placed.reconstruct(np.arange(first, last)), first):
            others = {"reconstruction": Shape(points, model.cells), "template": model.template}
            if scan > first and numbers[scan] == numbers[scan - 1]:
                others["retest"] = data.shapes[scan - 1]
            shape = data.shapes[scan]
            for comparison, other in others.items():
                errors = metric_distance(shape, other, model), mean_distance(shape, other, model)
                rows.append((subject, data.ages[scan], comparison, *errors, abs(other.volume - shape.volume)))
    return pd.DataFrame(rows, columns=["subject", "age", "comparison", *MEASURES])


def summarize_errors(errors: pd.DataFrame) -> pd.DataFrame:
    """The table `validation.tsv`: a row for each `measure` and `comparison`."""
    long = errors.melt(["subject", "comparison"], list(MEASURES), "measure").dropna()
    return (
        long.groupby(["measure", "comparison"], sort=False)
        .agg(
            subjects=("subject", "nunique"),
            scans=("value", "size"),
            mean=("value", "mean"),
            sd=("value", "std"),
            median=("value", "median"),
            percentile_95=("value", lambda values: values.quantile(0.95)),
        )
        .reset_index()
    )
