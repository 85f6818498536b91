"""Warnings about a finished fit."""

import numpy as np
import pandas as pd

from longshape.core.shapes import Array, Shape
from longshape.estimation.start.template import folded_share
from longshape.estimation.updates.noise import has_collapsed
from longshape.estimation.updates.state import State
from longshape.models.effects import reliability
from longshape.models.longitudinal import Model
from longshape.models.observations import Observations
from longshape.stats.screen import DISCOUNTED

_SAMPLE = 200
_LEAST_RELIABILITY = 0.25
_MOST_DISCOUNTED = 0.05  # share of the visits
_MOST_CONFOUNDING = 0.8
_MOST_DISAGREEMENT = 0.25  # of the change of volume


def progression_score(observations: Observations) -> float:
    """How much the subjects' changes agree, without any model: about standard normal if they share none.

    It is the sum over pairs of subjects of the cosine between their slopes in feature space, over its standard error.
    """
    data = observations.data
    subjects = np.argsort(-data.age_spreads, kind="stable")[: min(_SAMPLE, int((data.age_spreads > 0).sum()))]
    visits = [np.arange(data.bounds[subject], data.bounds[subject + 1]) for subject in subjects]
    slopes = np.array(
        [data.offsets[own].astype(np.float32) @ observations.backend.targets.dense(own) for own in visits]
    )
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-20)
    cosines = (slopes @ slopes.T)[np.triu_indices(len(slopes), 1)]
    return float(cosines.sum() / max(np.linalg.norm(cosines), 1e-20))


def source_warnings(sources: Array) -> list[str]:
    """A warning if some estimates of unit-variance `sources` (s, q) have mostly shrunk to their prior."""
    weak = [str(index + 1) for index in np.flatnonzero(sources.var(0) < _LEAST_RELIABILITY)]
    if not weak:
        return []
    named = f"source{'s' * (len(weak) > 1)} {', '.join(weak)}"
    return [
        f"The shapes say little about {named}: the estimates have collapsed toward 0. "
        "Ask for fewer sources or, if each subject's own anatomy matters more than its pace, for independent noise."
    ]


def fit_warnings(observations: Observations, state: State, model: Model, parameters: Array | None = None) -> list[str]:
    """Plain sentences on what should keep a reader from trusting the fit.

    With the subjects' `parameters` (s, k + 1 + q), their sources are judged too.
    """
    data, warnings = observations.data, []
    if not state.converged:
        warnings.append(
            f"The calibration had not converged after {state.iteration} iterations. Extend it, or raise max_iterations."
        )
    if progression_score(observations) < 3:
        warnings.append(
            "The subjects show no common progression, or are too few to tell: onset ages and paces mean little."
        )
    if model.acceleration_sd < 0.25 * np.sqrt(state.law_prior.variances[model.layout.last_pace]):
        warnings.append("The variance of the pace has collapsed: the subjects' paces cannot be told apart.")
    if model.onset_sd < 0.25 * np.sqrt(state.law_prior.variances[model.layout.onset]):
        warnings.append("The variance of the onset age has collapsed: the subjects' onsets cannot be told apart.")
    if has_collapsed(model.noise, state.noise_floor):
        warnings.append(
            "The variance of the noise has collapsed: the visits may be copies or noiseless, and intervals mislead."
        )
    if parameters is not None and not state.law_prior.full:  # a mixture's sources have variances of their own
        warnings += source_warnings(parameters[:, model.layout.sources])
    folds = max(folded_share(Shape(frame.template, model.cells)) for frame in model.frames)
    if folds > folded_share(observations.template) + 0.005:
        warnings.append(
            f"The template folds over {100 * folds:.1f} % of its surface. Check the alignment, or raise the metric "
            "width."
        )
    for index, cluster in enumerate(model.clusters):
        if len(model.clusters) > 1 and cluster.proportion * (len(data.subjects) + len(model.clusters)) < 3:
            warnings.append(f"Cluster {index + 1} has emptied (fewer than two subjects): ask for fewer clusters.")
    return warnings


def scan_warnings(weights: Array, confounding: float) -> list[str]:
    """Warnings from the visits' `weights` (v,), and from the share of the mean pace's doubt that is the scanners'."""
    warnings = []
    if confounding > _MOST_CONFOUNDING:
        warnings.append(
            "A change of scanner cannot be told from the passing of time: nearly all who change scanner do so at the "
            "same point of their follow-up. The mean rate of change may be off by the scanners' difference. Subjects "
            "with the same history of scanners can still be compared."
        )
    if (share := float(np.mean(weights < DISCOUNTED))) > _MOST_DISCOUNTED:
        warnings.append(
            f"{100 * share:.0f} % of the visits disagree with their subjects' other visits and were discounted "
            "(`weight` in fitted.tsv). Look at their segmentations; if they are sound, a steady pace describes these "
            "subjects badly."
        )
    return warnings


def pace_warnings(individuals: pd.DataFrame, fitted: pd.DataFrame) -> list[str]:
    """Warnings from the tables `individuals.tsv` and `fitted.tsv`."""
    warnings = []
    if (share := reliability(individuals, "acceleration")) < 0.5:
        warnings.append(
            f"The paces are mostly prior: the visits hold {100 * share:.0f} % of their variance, as follow-up is short "
            "for the noise. Do not rank single subjects by pace. Means of groups, and their intervals, can still be "
            "read."
        )
    if rates := _volume_rates(fitted):
        warnings.append(
            f"Shape and volume disagree: the fitted shapes change their volume by {100 * rates[1]:.2g} % a year, and "
            f"the scans by {100 * rates[0]:.2g} %. Quote the measured volumes for the rate; the model can still show "
            "where the shape changes."
        )
    return warnings


def _volume_rates(fitted: pd.DataFrame) -> tuple[float, float] | None:
    """The mean slopes of the scans' and the fitted log volumes, if they clearly differ."""
    volumes = pd.concat([fitted.get("corrected_volume", fitted["volume"]), fitted["fitted_volume"]], axis=1).abs()
    if not (volumes > 0).all(axis=None):
        return None
    times = fitted["age"] - fitted.groupby("subject")["age"].transform("mean")
    products = np.log(volumes).mul(times, axis=0).groupby(fitted["subject"]).sum().to_numpy()
    spreads = (times**2).groupby(fitted["subject"]).sum().to_numpy()
    seen, modelled = products.sum(0) / spreads.sum()
    error = np.linalg.norm(products @ [1, -1] - (seen - modelled) * spreads) / spreads.sum()
    differ = abs(seen - modelled) > max(4 * error, _MOST_DISAGREEMENT * max(abs(seen), abs(modelled)))
    matters = max(abs(seen), abs(modelled)) * np.sqrt(np.mean(times**2)) > 0.005
    return (float(seen), float(modelled)) if differ and matters else None
