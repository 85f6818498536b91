"""Subjects under a model of the clinical method: anatomy from the shapes' fit, and time from the readings."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from longshape.core.shapes import Array, Indices, Shape
from longshape.core.threads import Workers
from longshape.estimation.clinical.law import PACE, STAGE, Evidence, TimingPosterior
from longshape.estimation.clinical.measures import Measured, metric_measures
from longshape.estimation.clinical.preparation import Scans, is_costly
from longshape.estimation.subjects.modes import descend, scan_stages
from longshape.estimation.subjects.personalization import Personalization, summarize_modes
from longshape.models.dataset import Dataset
from longshape.models.individuals import Units, typical_units
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model
from longshape.models.observations import Observations
from longshape.models.timing import Timing
from longshape.stats.levels import levels_in
from longshape.stats.lines import OwnLines
from longshape.stats.screen import visit_weights

log = logging.getLogger(__name__)
_BLOCK = 512


@dataclass(frozen=True, eq=False)
class ClinicalPersonalization(Personalization):
    """`posterior` is that of the shapes' fit, and holds the sources; `timing` has stage at entry and pace.

    `weights` (v,) are near 0 for discounted scans, and `corrected_volumes` (v,) are those on the average scanner.
    """

    timing: TimingPosterior
    weights: Array
    corrected_volumes: Array

    def sample(self, subject: int, count: int, rng: np.random.Generator) -> tuple[Array, Indices]:
        drawn, clusters = super().sample(subject, count, rng)
        points, weights = (part[0] for part in self.timing[subject : subject + 1].draws())
        points, layout = points[rng.choice(len(weights), count, p=weights / weights.sum())], self.model.layout
        drawn[:, layout.last_pace] = points[:, PACE]
        drawn[:, layout.onset] = self.data.ages[self.data.bounds[subject]] - points[:, STAGE] / points[:, PACE]
        return drawn, clusters

    def fitted_visits(self) -> pd.DataFrame:
        return super().fitted_visits().assign(corrected_volume=self.corrected_volumes, weight=self.weights.round(4))

    def comparable_shapes(self, subject: int) -> tuple[list[Shape], Array]:
        own = np.arange(*self.data.bounds[subject : subject + 2])
        data = self.data.select(own)
        assert self.model.scanners is not None
        return self.model.scanners.corrected(data, np.full(len(own), len(own) - 1)).shapes, self.weights[own]


def anatomy_likelihood(scans: Scans, model: Model, workers: Workers, backend: str) -> Likelihood:
    """The likelihood of the visits that each subject's anatomy is fitted to."""
    data, widths = (
        scans.for_subjects(is_costly(model.template, model.metric)),
        (model.metric_width, model.deformation_width),
    )
    return Likelihood(Observations(data, model.template, model.metric, *widths, workers, backend, scans.scanned.shapes))


def anatomy_modes(likelihood: Likelihood, model: Model, start: Units | None = None) -> Units:
    """Each subject's most probable values under the shapes' likelihood, from `start` or a scan of the whole course."""
    units = start or scan_stages(likelihood, model, typical_units(model, likelihood.data.mean_ages))
    tolerance = 0.02 if is_costly(model.template, model.metric) else 1e-3
    return descend(likelihood, model, units, likelihood.rough_grams(model, units), 25, tolerance)


def measure(likelihood: Likelihood, model: Model, modes: Units, scans: Scans, timing: Timing) -> Measured:
    indicators = scans.scanners.levels.centred(scans.scanned.table)[0]
    measures = scans.descriptors if timing.volume_rate else metric_measures(likelihood, model, modes, scans)
    weights = visit_weights(timing.screen, scans.scanned, measures, indicators)
    return Measured.of(measures, indicators, weights, timing.screen.scanner_effects)


def personalize_clinical(model: Model, data: Dataset, workers: Workers, backend: str) -> ClinicalPersonalization:
    assert model.scanners is not None
    assert model.timing is not None
    data.require_comparable(model.template, model.metric)
    scans = Scans.under(data, model.scanners, model.timing.shape_screen)
    unseen = model.scanners.levels.centred(data.table)[1]
    for column in np.unique(unseen):
        message = "warning: the model has not seen %d of the levels of `%s`: their visits get wider intervals"
        log.warning(message, (unseen == column).sum(), model.scanners.levels.columns[column])
    likelihood = anatomy_likelihood(scans, model, workers, backend)
    return place(likelihood, model, anatomy_modes(likelihood, model), scans)


def place(likelihood: Likelihood, model: Model, modes: Units, scans: Scans) -> ClinicalPersonalization:
    """Finish from `anatomy_modes`."""
    data, layout, timing = scans.scanned, model.layout, model.timing
    assert timing is not None
    if is_costly(model.template, model.metric):
        grams = likelihood.rough_grams(model, modes)
    else:
        grams = likelihood.curvature(model, modes).grams
        modes = descend(likelihood, model, modes, grams, 40, 1e-4)
    shapes = summarize_modes(likelihood, model, modes, grams)

    measured = measure(likelihood, model, modes, scans, timing)
    effects = timing.scanner_effects.with_unseen(scans.scanners.levels.centred(data.table)[1])
    readings = measured.readings(scans, model, modes, timing.weights, timing.volume_rate)
    readings -= measured.indicators @ effects.means
    variances = timing.noise_variance / measured.weights
    posterior = TimingPosterior.of(
        timing.law, Evidence.of(data, readings, variances, measured.indicators, effects.covariance)
    )

    entry, means, parameters = data.entry_ages, posterior.mean(), shapes.parameters.copy()
    parameters[:, layout.last_pace] = means[:, PACE]
    parameters[:, layout.onset] = entry - means[:, STAGE] / means[:, PACE]
    table = shapes.individuals.assign(
        onset_age=parameters[:, layout.onset],
        acceleration=parameters[:, layout.last_pace],
        **_intervals(posterior, entry, timing),
        visits=data.counts,
        **_unshrunk(scans, measured, readings, timing),
    )
    volumes = np.array([shape.volume for shape in scans.corrected.shapes])
    fields = vars(replace(shapes, data=data, individuals=table, parameters=parameters))
    return ClinicalPersonalization(**fields, timing=posterior, weights=measured.weights, corrected_volumes=volumes)


def _intervals(posterior: TimingPosterior, entry: Array, timing: Timing) -> dict[str, Array]:
    """They allow for what no cohort can tell: size at birth from stage, and a loss by share from one by depth."""
    parts = []
    for first in range(0, len(entry), _BLOCK):
        draws, weights = posterior[first : first + _BLOCK].draws(timing.anatomy_variance)
        onsets = entry[first : first + _BLOCK, None] - draws[..., STAGE] / draws[..., PACE]
        normals = ndtri((np.arange(weights.shape[1]) + 0.5) * np.sqrt(2) % 1)  # evenly spread, and unlike the draws'
        paces = draws[..., PACE] * np.exp(timing.thickness_sd * normals)
        options = {"q": [0.025, 0.975], "axis": 1, "method": "inverted_cdf", "weights": weights}
        parts.append(np.concatenate([np.quantile(values, **options) for values in (onsets, paces)]))  # type: ignore[call-overload]
    names = ["onset_age_low", "onset_age_high", "acceleration_low", "acceleration_high"]
    return dict(zip(names, np.concatenate(parts, axis=1), strict=True))


def _unshrunk(scans: Scans, measured: Measured, readings: Array, timing: Timing) -> dict[str, Array]:
    """The columns that tests of cofactors need: what each subject's own visits say, before any prior."""
    data, known = scans.scanned, len(timing.scanner_errors)
    exposures = measured.indicators[:, :known] @ timing.scanner_errors
    lines = OwnLines.of(data, np.column_stack([readings, exposures]), measured.weights)
    columns = {
        "baseline_age": data.entry_ages,
        "mean_age": lines.ages,
        "follow_up": data.follow_up,
        "measured_stage": lines.means[:, 0],
        "measured_acceleration": lines.slopes[:, 0],
        "acceleration_precision": lines.spreads / timing.noise_variance,
    }
    columns |= {f"scanner_error_{index}": errors for index, errors in enumerate(lines.slopes.T[1:], 1)}
    changes = np.zeros(len(data.subjects), int)
    for name in scans.scanners.levels.columns:
        levels = levels_in(data.table, name)
        columns[f"first_scanner:{name}"] = levels[data.bounds[:-1]]
        changes |= np.bincount(data.owners, levels != levels[data.bounds[:-1]][data.owners]) > 0
    return columns | ({"changes_scanner": changes} if scans.scanners.levels.columns else {})
