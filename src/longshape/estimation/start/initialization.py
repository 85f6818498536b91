"""The six-step initialization of Bône 2020, section 4.3.1."""

import logging
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from longshape.core.errors import InputError
from longshape.core.shapes import Array, Indices
from longshape.estimation.start.atlas import Atlas, fit_atlas, repeated
from longshape.estimation.start.regression import fit_slopes
from longshape.estimation.start.template import control_points, template_basis
from longshape.estimation.subjects.modes import descend, lowest, scan_stages
from longshape.estimation.updates.gauge import Gauge
from longshape.estimation.updates.laws import LawPrior
from longshape.estimation.updates.noise import noise_from, noise_statistics
from longshape.estimation.updates.population import FramePrior
from longshape.estimation.updates.state import State
from longshape.estimation.updates.stiffness import damped_root
from longshape.geometry.backends import choose_steps, exponential
from longshape.geometry.control_points import Projection
from longshape.geometry.course import follow
from longshape.models.dataset import Dataset
from longshape.models.effects import EffectLayout
from longshape.models.individuals import Units
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Cluster, Frame, Model, Noise
from longshape.models.observations import Observations
from longshape.models.settings import Settings

log = logging.getLogger(__name__)
EXPLAINED = 0.95  # `sources: auto` keeps this share of the baselines' variance
MOST_AUTOMATIC_SOURCES = 12
_SMOOTHNESS = 0.25  # the prior sd of a subject's displacements, in kernel widths


class Regressions(NamedTuple):
    """The atlas of the baselines, and the momenta (s, p, d) of `subjects`' regressions, transported to its template."""

    atlas: Atlas
    subjects: Indices
    slopes: Array


def require_longitudinal(data: Dataset, sources: int | str) -> None:
    """Raise unless the cohort can support a calibration."""
    if len(data.subjects) < 3:
        raise InputError(f"there are only {len(data.subjects)} subjects", "Give 3 or more, or use `longshape regress`")
    if not data.followed.any():
        raise InputError("no subject has visits at two ages", "Add follow-up visits, or use `longshape atlas`")
    if isinstance(sources, int) and sources > len(data.subjects) - 2:
        most = len(data.subjects) - 2
        raise InputError(f"{len(data.subjects)} subjects cannot support {sources} sources", f"Ask for {most} or fewer")


def regress_subjects(observations: Observations, spacing: float | None = None) -> Regressions:
    """Steps 1 and 2: an atlas of the baselines, a regression for each subject, and transport back to the template."""
    data, width = observations.data, observations.width
    controls = control_points(observations.template, width, spacing)
    log.info("atlas of %d baselines on %d control points", len(data.subjects), len(controls))
    atlas = fit_atlas(observations, data.bounds[:-1], controls)
    subjects = np.flatnonzero(data.followed)
    log.info("geodesic regressions of %d subjects", len(subjects))
    batch = repeated(atlas.template, controls, atlas.momenta[subjects])
    starts = exponential(batch, width, choose_steps(batch, width))
    slopes = fit_slopes(observations, subjects, starts, atlas.stiffness, atlas.noise_dimension)
    for row, (ends, momenta) in enumerate(zip(starts.controls, starts.momenta, strict=True)):
        slopes[row] = follow(ends[:1], ends, -momenta, slopes[row : row + 1], width)[2][0]
    return Regressions(atlas, subjects, slopes)


def _independent_components(shifts: Array, metric: Array, sources: int | str, seed: int) -> tuple[Array, Array]:
    """Columns (q, p·d) and sources (s, q) for centred space shifts (s, p·d): PCA in the shape metric, then ICA."""
    root = damped_root(metric, 1e-6)
    scores, sizes, _ = np.linalg.svd(shifts @ root, full_matrices=False)
    if isinstance(sources, str):
        needed = np.searchsorted(np.cumsum(sizes**2), EXPLAINED * np.sum(sizes**2)) + 1
        sources = int(min(needed, MOST_AUTOMATIC_SOURCES, max(len(shifts) // 5, 1)))
        log.info("chose %d sources", sources)
    if sources >= shifts.shape[1]:
        raise InputError(f"{sources} sources are too many for so few control points", "Lower the deformation width")
    scores = scores[:, :sources] * np.sqrt(len(shifts))
    if sources > 1:
        from sklearn.decomposition import FastICA

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Gaussian sources have no preferred rotation, and any will do
            scores = FastICA(whiten=False, random_state=seed, max_iter=100).fit_transform(scores)
    return scores.T @ shifts / len(shifts), scores


def initialize(
    likelihood: Likelihood, settings: Settings, regressions: Regressions | None = None, rescale: bool = False
) -> State:
    """With `rescale`, the momenta are enlarged as far as the regressions' prior has shrunk them."""
    observations, data = likelihood.observations, likelihood.data
    atlas, followed, slopes = regressions or regress_subjects(observations, settings.control_point_spacing)
    width, count, spreads = observations.width, len(data.subjects), data.age_spreads[followed]

    # Step 3. Long follow-ups count for more, and a subject's pace is shrunk towards 1 as far as its own is short.
    momenta = np.tensordot(spreads / spreads.sum(), slopes, 1) + 1e-9 * width / np.ptp(data.ages)
    pulls, paces = atlas.stiffness @ momenta.ravel(), np.ones(count)
    ratios = slopes.reshape(len(slopes), -1) @ pulls / (momenta.ravel() @ pulls)
    paces[followed] = np.clip(1 + (ratios - 1) * spreads / (spreads + np.median(spreads)), 0.3, 3)

    # Step 4. What the projection removes from a baseline is its stage.
    projection = Projection(atlas.momenta - atlas.momenta.mean(0), momenta[None], atlas.controls, width)
    columns, sources = _independent_components(
        projection.columns.reshape(count, -1), atlas.stiffness, settings.sources, settings.seed
    )
    reach = 3 * np.ptp(data.ages)
    stages = np.clip(projection.removed[:, 0], -reach, reach) - paces * data.offsets[data.bounds[:-1]]
    frame = Frame(atlas.template, atlas.controls, momenta[None], columns.reshape(-1, *momenta.shape))
    layout = EffectLayout(1, len(columns))
    values = layout.join(paces[:, None], stages, sources)
    units = Units(np.arange(count), np.zeros(count, int), data.mean_ages, values, np.ones(count))

    # Step 5.
    reference_age = float(data.mean_ages.mean()) if settings.reference_age is None else settings.reference_age
    log_pace = settings.algorithm == "bone2018"
    onset_variance = np.var(data.mean_ages - stages) + 0.1 * np.var(data.ages)
    variances = layout.join(max(paces.var(), 0.3**2), onset_variance, 1.0)
    mean = layout.join(0.0 if log_pace else 1.0, reference_age, 0.0)
    cluster = Cluster(0, (0,), np.empty(0), mean, np.diag(variances))
    noise = Noise(1.0, atlas.noise_dimension, 0.0, atlas.noise_dimension)
    metric = observations.metric, observations.metric_width
    gauge = Gauge(Model((frame,), (cluster,), observations.template.cells, noise, width, *metric, log_pace))
    speed = _best_speed(likelihood, gauge.model, units) if rescale else 1.0
    if rescale:
        units.values[:, layout.paces] *= speed
        gauge.scale_time(0, np.array([speed]))
    gauge.shift_stage(0, float(stages.mean() / speed + reference_age - data.mean_ages.mean()))
    model, units = gauge.model, gauge(units)

    # Step 6.
    log.info("personalizing the first model")
    model = replace(model, steps=likelihood.needed_steps(model, units))
    floor, squares = 1e-9 * width**2 * float(np.diag(atlas.stiffness).mean()), likelihood.evaluate(model, units).squares
    noise = noise_from(noise_statistics(squares, data.counts, units.weights), noise, settings.noise == "shared", floor)
    model = replace(model, noise=noise)
    units = lowest(likelihood, model, [units, scan_stages(likelihood, model, units)])
    units = descend(likelihood, model, units, likelihood.rough_grams(model, units), 4)
    law_prior = LawPrior(layout.join(0.2**2, 0.25 * np.var(data.ages), 1.0), reference_age)
    return State(
        model, units, np.ones((1, count)), [frame_prior(observations, model.frames[0], count)], law_prior, floor
    )


def _best_speed(likelihood: Likelihood, model: Model, units: Units) -> float:
    """The factor on all paces that best fits the changes within subjects."""
    followed, paces = units[likelihood.data.followed], model.layout.mask(model.layout.paces)
    squares = [
        likelihood.evaluate(model, followed.at(followed.values * np.where(paces, factor, 1))).squares[:, 0].sum()
        for factor in (1, 2, 3)
    ]
    bend, slope, _ = np.polyfit([1, 2, 3], squares, 2)
    return float(np.clip(-slope / (2 * bend), 1, 4)) if bend > 0 else 1.0


def frame_prior(observations: Observations, frame: Frame, subjects: float) -> FramePrior:
    """Priors centred on a first frame.

    Every subject's deformation pays for its kernel norm, as in a registration, so the prior on momenta and columns
    grows with the cohort. A fixed prior would vanish in a large one: the columns then bend the shapes through strong
    fields off the surface, and the stage drifts into serving as one more source.
    """
    basis, scale = template_basis(observations), _SMOOTHNESS * observations.width / np.sqrt(subjects)
    scales = np.r_[[scale / np.std(observations.data.ages)] * len(frame.momenta), [scale] * len(frame.columns)]
    return FramePrior(basis, np.zeros((basis.shape[1] + len(frame.controls), frame.controls.shape[1])), scales)
