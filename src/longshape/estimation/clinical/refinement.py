"""From a fitted geometry to the finished model: the course's direction and speed, and the law of stage and pace."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from longshape.core.shapes import Array
from longshape.estimation.clinical.direction import clocked, redirected, volume_share
from longshape.estimation.clinical.law import PACE, STAGE, Evidence, TimingPosterior, fit_law
from longshape.estimation.clinical.measures import Measured, metric_measures, reading_weights, volume_slopes
from longshape.estimation.clinical.placement import ClinicalPersonalization, anatomy_modes, place
from longshape.estimation.clinical.preparation import Scans
from longshape.estimation.updates.gauge import Gauge, order_sources
from longshape.estimation.updates.laws import LawPrior, cut_normal_variance
from longshape.geometry.moments import LOG_VOLUME, thickness
from longshape.models.individuals import Units, prior_derivatives
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model
from longshape.models.timing import Timing
from longshape.stats.lines import OwnLines
from longshape.stats.scanners import fit_scanners
from longshape.stats.screen import Screen, fit_screen, visit_weights

log = logging.getLogger(__name__)
BIRTH_SHARE = 1 / 3  # of the stages' unexplained variance that intervals allow to be anatomy; no cohort can tell
_MOSTLY_VOLUME = 0.6  # see `volume_share`
_MOST_THICKNESS_SD = 0.1  # ventricles spread by 0.4, and an interval that held both kinds of pace would say nothing
_SCANNER_ERRORS = 3
_SLOW = 0.75  # slower subjects count less in the sd of onset, since their onsets are far extrapolations


@dataclass(frozen=True, eq=False)
class Refined:
    """The finished personalization, and the share of the mean pace's uncertainty that is due to scanners."""

    personalization: ClinicalPersonalization
    confounding: float


@dataclass(frozen=True, eq=False)
class _TimingFit:
    timing: Timing
    posterior: TimingPosterior
    confounding: float


def refine(likelihood: Likelihood, model: Model, scans: Scans, prior: LawPrior) -> Refined:
    """`likelihood` is the `anatomy_likelihood` of `scans`."""
    modes = anatomy_modes(likelihood, model)
    rate = _volume_rate(likelihood, model, modes, scans)
    if rate:
        model, modes = clocked(redirected(model, modes, _descriptor_lines(scans)), modes, rate)
        modes = anatomy_modes(likelihood, model, modes)

    # The conventions: a mean pace of 1, and a mean stage of 0 at the reference age.
    means = _fit_timing(likelihood, model, modes, scans, rate).posterior.mean()
    mean_pace = float(np.clip(means[:, PACE].mean(), 1 / 3, 3))
    origin = float(np.mean(means[:, STAGE] + means[:, PACE] * (model.reference_age - scans.scanned.entry_ages)))
    if rate:
        rate *= mean_pace
        model, modes = clocked(model, modes, rate, origin)
    else:
        gauge = Gauge(model)
        gauge.shift_stage(0, origin)
        gauge.scale_time(0, np.array([mean_pace]))
        model, modes = gauge.model, gauge(modes)
    ordered = order_sources(model)
    model, modes = ordered.model, ordered(modes)

    final = _fit_timing(likelihood, model, modes, scans, rate)
    model = _with_spreads(model, scans, final.posterior, prior)
    model = replace(model, scanners=scans.scanners, timing=final.timing)
    return Refined(place(likelihood, model, anatomy_modes(likelihood, model, modes), scans), final.confounding)


def _descriptor_lines(scans: Scans) -> OwnLines:
    return OwnLines.of(scans.scanned, scans.descriptors - scans.scanners.changes(scans.scanned), scans.weights)


def _sample(modes: Units) -> Units:
    return modes[np.unique(np.linspace(0, len(modes) - 1, 32).astype(int))]


def _misses_anatomy(likelihood: Likelihood, model: Model, modes: Units) -> bool:
    """Whether what the sources leave is more than a trifle, beside the noise and beside the change in a follow-up."""
    pace = model.layout.last_pace
    change = np.sqrt(likelihood.rough_grams(model, _sample(modes))[:, 0, pace, pace].mean())
    return bool(model.noise.subject_size > max(0.25 * model.noise.visit_size, 0.05 * change))


def _volume_rate(likelihood: Likelihood, model: Model, modes: Units, scans: Scans) -> float:
    """The subjects' mean change of log volume if readings should rest on the volume, else 0.

    They should where the course is mostly a change of volume, unless the model describes the shapes down to their
    noise and its own paces scatter no more than the rates of volume do.
    """
    if scans.screen is None or volume_share(model) < _MOSTLY_VOLUME:
        return 0.0
    lines = _descriptor_lines(scans)
    rate, variance = float(lines.mean_slopes[LOG_VOLUME]), lines.slope_scatter()[LOG_VOLUME, LOG_VOLUME]
    if rate**2 * lines.reliabilities.sum() < 9 * variance:
        return 0.0
    if rate * volume_slopes(model, np.zeros(1), np.zeros((1, model.sources)))[1][0] <= 0:
        return 0.0
    if _misses_anatomy(likelihood, model, modes):
        return rate
    measures = metric_measures(likelihood, model, modes, replace(scans, scanned=scans.corrected))
    own = OwnLines.of(scans.scanned, measures[:, :1], scans.weights)
    return rate if variance * own.mean_slopes[0] ** 2 < 0.8 * own.slope_scatter()[0, 0] * rate**2 else 0.0


def _screened(likelihood: Likelihood, model: Model, modes: Units, scans: Scans, rate: float) -> tuple[Measured, Screen]:
    data, levels = scans.scanned, scans.scanners.levels
    measures = scans.descriptors if rate else metric_measures(likelihood, model, modes, scans)
    indicators = levels.centred(data.table)[0]
    screen = scans.screen if rate and scans.screen else fit_screen(data, measures, indicators, levels.owners)[0]
    weights = visit_weights(screen, data, measures, indicators)
    return Measured.of(measures, indicators, weights, screen.scanner_effects), screen


def _fit_timing(likelihood: Likelihood, model: Model, modes: Units, scans: Scans, rate: float) -> _TimingFit:
    data = scans.scanned
    measured, screen = _screened(likelihood, model, modes, scans, rate)
    combination = reading_weights(OwnLines.of(data, measured.corrected, measured.weights)) / (rate or 1.0)
    readings = measured.readings(scans, model, modes, combination, rate)
    mixed = fit_scanners(data, readings, measured.indicators, scans.scanners.levels.owners, measured.weights)
    effects, noise = mixed.effects[0], float(mixed.noise[0])
    readings = readings - measured.indicators @ effects.means

    lines = OwnLines.of(data, np.column_stack([readings, measured.indicators]), measured.weights)
    variances = noise / measured.weights
    evidence = Evidence.of(data, readings, variances, measured.indicators, effects.covariance)
    pace = max(float(lines.mean_slopes[0]), 0.2)
    stages = lines.means[:, 0] - pace * (lines.ages - evidence.entry_ages)
    pace_variance = max(lines.slope_covariance()[0, 0], 0.1 * lines.slope_scatter()[0, 0], 1e-8)
    spread = np.sqrt([stages.var() + noise, min(pace_variance, 4.0)])
    law = fit_law(evidence, np.array([stages.mean(), pace]), spread)

    anatomy = _anatomy_variance(likelihood, model, modes, noise)
    if rate or (model.noise.subject_size > model.noise.visit_size and _misses_anatomy(likelihood, model, modes)):
        anatomy = max(anatomy, BIRTH_SHARE * float(np.var(stages - law.by_age[STAGE] * evidence.entry_ages)))
    errors = _main_errors(lines.slopes[:, 1:] * lines.reliabilities[:, None], effects.covariance)
    timing = Timing(rate, scans.screen, screen, combination, noise, effects, errors, law, anatomy)
    if rate:
        timing = replace(timing, thickness_sd=_thickness_sd(scans))
    return _TimingFit(timing, TimingPosterior.of(law, evidence), float(mixed.confounding[0]))


def _thickness_sd(scans: Scans) -> float:
    logs = np.log([thickness(scans.corrected.shapes[visits[0]]) for visits in scans.good_visits()])
    return min(float(logs.std()), _MOST_THICKNESS_SD)


def _anatomy_variance(likelihood: Likelihood, model: Model, modes: Units, noise_variance: float) -> float:
    """The usual variance of a subject's stage in the shapes' fit, beyond that of its readings' mean."""
    sample = _sample(modes)
    hessians = likelihood.information(model, sample, likelihood.rough_grams(model, sample))
    variances = np.linalg.inv(hessians + prior_derivatives(model, sample)[1])[:, model.layout.stage, model.layout.stage]
    return max(float(np.median(variances - noise_variance / likelihood.data.counts[sample.subjects])), 0.0)


def _main_errors(exposures: Array, covariance: Array) -> Array:
    """`Timing.scanner_errors`, from how much each level (s, l) enters each subject's slope."""
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0))
    _, sizes, directions = np.linalg.svd(exposures @ root, full_matrices=False)
    return root @ directions[sizes > 1e-6][:_SCANNER_ERRORS].T


def _with_spreads(model: Model, scans: Scans, posterior: TimingPosterior, prior: LawPrior) -> Model:
    """The model whose Gaussian law of pace and onset has the subjects' spreads. Simulation draws from that law."""
    data, layout = scans.scanned, model.layout
    draws, weights = posterior.draws()
    paces, count = draws[..., PACE], len(weights)
    shifts = (data.entry_ages - model.reference_age)[:, None] - draws[..., STAGE] / paces
    slow = weights * np.minimum(paces, _SLOW) ** 2
    variances = np.ones(layout.size)
    variances[layout.onset] = (count * np.average(shifts**2, weights=slow) + prior.variances[layout.onset]) / (
        count + 1
    )
    total = float((weights * (paces - 1) ** 2).sum())
    variances[layout.last_pace] = cut_normal_variance(total, count, prior.variances[layout.last_pace])
    return replace(model, clusters=(replace(model.clusters[0], covariance=np.diag(variances)),))
