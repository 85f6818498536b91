"""Forecasts of held-out subjects' last visits, beside simpler methods."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.prediction.folds import SLACK
from longshape.analysis.prediction.forecast import forecast_subject
from longshape.analysis.prediction.volume_baselines import MixedModel, last_visit, own_line
from longshape.analysis.surfaces.distances import has_volume, mean_distance
from longshape.analysis.surfaces.volume_residuals import VolumeResiduals
from longshape.estimation.placing import personalize
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model

COLUMNS = ["subject", "horizon", "age", "years_ahead", "scans_seen", "observed", "method"]
COLUMNS += ["volume", "volume_low", "volume_high", "mean_distance"]


def held_out_forecasts(
    model: Model,
    fitted: pd.DataFrame,
    data: Dataset,
    horizons: Sequence[float],
    threads: int | None = None,
    backend: str = "auto",
) -> pd.DataFrame:
    """A row for each subject of `data`, horizon and method.

    A subject's last scan is forecast from those that lie a horizon or more before it, less a tenth for visits that
    came early; a subject with none is left out. `fitted` is the `fitted.tsv` of the model's own subjects, from which
    the mixed model learns too.
    """
    residuals, lasts, rows = VolumeResiduals.of(fitted), data.bounds[1:] - 1, []
    mixed = MixedModel.fit(fitted.dropna(subset="volume")) if has_volume(model.template) else None
    for horizon in sorted(horizons):
        earlier = np.flatnonzero(data.ages <= data.ages[lasts][data.owners] - (1 - SLACK) * horizon)
        if len(earlier) == 0:
            continue
        past = data.select(earlier)
        placed = personalize(model, past, threads=threads, backend=backend)
        for index, last in enumerate(lasts[np.unique(data.owners[earlier])]):
            own, age, target = slice(*past.bounds[index : index + 2]), data.ages[last], data.shapes[last]
            seen = pd.DataFrame({"age": past.ages[own], "volume": [shape.volume for shape in past.shapes[own]]})
            ours = forecast_subject(placed, index, np.array([age]), residuals, np.random.default_rng(0))
            distances = [mean_distance(shape, target, model) for shape in (ours.shapes[0], past.shapes[own][-1])]
            methods = {
                "shape_model": (*ours.volumes[0], distances[0]),
                "last_visit": (last_visit(seen), np.nan, np.nan, distances[1]),
            }
            observed = target.volume if mixed and np.isfinite(ours.volumes[0, 0]) else np.nan
            if mixed and np.isfinite(observed):
                methods["own_line"] = (own_line(seen, age), np.nan, np.nan, np.nan)
                methods["mixed_model"] = (*mixed.predict(seen, age), np.nan)
            case = past.subjects[index], horizon, age, age - seen["age"].max(), len(seen), observed
            rows += [(*case, method, *values) for method, values in methods.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def score_forecasts(forecasts: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """The table `forecast.tsv`: a row for each horizon and method.

    `error_ratio` is the shape model's mean absolute error over this method's, with a bootstrap interval over subjects.
    """
    forecasts = forecasts.assign(error=forecasts["volume"] - forecasts["observed"]).set_index("subject")
    rows = []
    for horizon, same_horizon in forecasts.groupby("horizon"):
        ours = same_horizon["error"][same_horizon["method"] == "shape_model"].abs()
        for method, own in same_horizon.groupby("method", sort=False):
            errors, bounded = own["error"].dropna(), own.dropna(subset=["volume_low", "observed"])
            row = {
                "horizon": horizon,
                "method": method,
                "subjects": len(own),
                "years_ahead": own["years_ahead"].mean(),
                "mean_absolute_error": errors.abs().mean(),
                "root_mean_square_error": (errors**2).mean() ** 0.5,
                "bias": errors.mean(),
                "coverage": bounded["observed"].between(bounded["volume_low"], bounded["volume_high"]).mean(),
                "interval_width": (bounded["volume_high"] - bounded["volume_low"]).mean(),
                "mean_distance": own["mean_distance"].mean(),
            }
            rows.append(row | _error_ratio(ours[errors.index], errors.abs(), method != "shape_model", seed))
    return pd.DataFrame(rows)


def _error_ratio(ours: pd.Series, theirs: pd.Series, wanted: bool, seed: int) -> dict[str, float]:
    values = [np.nan] * 3
    if wanted and len(ours) > 1 and theirs.sum() > 0:
        interval = stats.bootstrap(
            (ours.to_numpy(), theirs.to_numpy()),
            lambda first, second, axis: first.sum(axis) / second.sum(axis),
            paired=True,
            n_resamples=2000,
            method="percentile",
            random_state=np.random.default_rng(seed),
        ).confidence_interval
        values = [ours.sum() / theirs.sum(), *interval]
    return dict(zip(("error_ratio", "error_ratio_low", "error_ratio_high"), values, strict=True))
