"""Forecasts of held-out subjects' last visits, beside simpler methods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from longshape.analysis.prediction.folds import SLACK
from longshape.analysis.prediction.forecast import forecast_subject
from longshape.analysis.surfaces.distances import has_volume, mean_distance
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.estimation.placing import personalize
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.stats.forecasts import Baselines, error_ratio, forecast_errors
from longshape.stats.levels import levels_in

COLUMNS = ["subject", "horizon", "age", "years_ahead", "scans_seen", "observed", "method"]
COLUMNS += ["volume", "volume_low", "volume_high", "mean_distance"]


def held_out_forecasts(
    model: Model,
    fitted: pd.DataFrame,
    data: Dataset,
    horizons: Sequence[float],
    threads: int | None = None,
    backend: str = "auto",
    training: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each subject of `data`, horizon and method.

    A subject's last scan is forecast from those that lie a horizon or more before it, less a tenth for visits that
    came early; a subject with none is left out. `fitted` is the `fitted.tsv` of the model's own subjects, from which
    the mixed model learns too; `training` is their visits table, which gives it the model's scanners.
    """
    residuals, lasts, rows = VolumeResiduals.of(fitted), data.bounds[1:] - 1, []
    simple = _baselines(model, fitted, training) if has_volume(model.template) else None
    for horizon in sorted(horizons):
        earlier = np.flatnonzero(data.ages <= data.ages[lasts][data.owners] - (1 - SLACK) * horizon)
        if len(earlier) == 0:
            continue
        past = data.select(earlier)
        placed = personalize(model, past, threads=threads, backend=backend)
        targets = lasts[np.unique(data.owners[earlier])]
        seen = past.table.assign(value=[shape.volume for shape in past.shapes])
        others = simple.predict(seen, past.subjects, data.ages[targets]).to_dict("records") if simple else []
        for index, last in enumerate(targets):
            age, target, latest = data.ages[last], data.shapes[last], past.bounds[index + 1] - 1
            ours = forecast_subject(placed, index, np.array([age]), residuals, np.random.default_rng(0))
            distances = [mean_distance(shape, target, model) for shape in (ours.shapes[0], past.shapes[latest])]
            own = others[index] if others and np.isfinite(ours.volumes[0, 0]) else {}
            methods = {
                "shape_model": (*ours.volumes[0], distances[0]),
                "last_visit": (own.get("last_value", np.nan), np.nan, np.nan, distances[1]),
            }
            if own:
                methods["own_line"] = (own["own_line"], np.nan, np.nan, np.nan)
                methods["mixed_model"] = (own["mixed_model"], own["low"], own["high"], np.nan)
            case = past.subjects[index], horizon, age, age - past.ages[latest], past.counts[index]
            rows += [(*case, target.volume if own else np.nan, method, *values) for method, values in methods.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def _baselines(model: Model, fitted: pd.DataFrame, training: pd.DataFrame | None) -> Baselines:
    visits = fitted[["subject", "age"]].assign(value=fitted["volume"]).sort_values(["subject", "age"], kind="stable")
    columns = list(model.scanners.levels.columns) if model.scanners and training is not None else []
    if training is not None:
        visits = visits.assign(**{name: levels_in(training, name) for name in columns})
    return Baselines.fit(visits.dropna(subset="value"), columns)


def score_forecasts(forecasts: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """The table `forecast.tsv`: a row for each horizon and method.

    `error_ratio` is the shape model's mean absolute error over this method's, with a bootstrap interval over subjects.
    """
    forecasts = forecasts.assign(error=forecasts["volume"] - forecasts["observed"]).set_index("subject")
    rows = []
    for horizon, same_horizon in forecasts.groupby("horizon"):
        ours = same_horizon["error"][same_horizon["method"] == "shape_model"]
        for method, own in same_horizon.groupby("method", sort=False):
            row = {"horizon": horizon, "method": method, "subjects": len(own), "years_ahead": own["years_ahead"].mean()}
            row |= forecast_errors(own["observed"], own["volume"], own["volume_low"], own["volume_high"])
            row["mean_distance"] = own["mean_distance"].mean()
            rows.append(row | error_ratio(ours, own["error"].where(own["method"] != "shape_model"), seed))
    return pd.DataFrame(rows)
