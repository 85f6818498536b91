"""Mixtures of piecewise geodesics (Debavelaere 2020): their first state and their BIC.

Everything between is the longitudinal model's own approach, sampler and checkpoints.
"""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from longshape.core.errors import InputError
from longshape.estimation import calibration, checkpoints
from longshape.estimation.mixtures.anatomy import follows_anatomy, told_by
from longshape.estimation.mixtures.directions import Directions, can_tell
from longshape.estimation.mixtures.features import smooth_features
from longshape.estimation.mixtures.splitting import can_split, memberships_from, parted, split
from longshape.estimation.mixtures.starts import from_lines, single_geodesic
from longshape.estimation.subjects.personalization import Personalization, under_other_noise
from longshape.estimation.updates.noise import noise_from
from longshape.estimation.updates.state import State
from longshape.models.dataset import Dataset
from longshape.models.likelihood import Likelihood
from longshape.models.longitudinal import Model
from longshape.models.scenarios import Scenario
from longshape.models.settings import Settings

log = logging.getLogger(__name__)


def cluster(
    load: Callable[[], Dataset],
    settings: Settings,
    scenario: Scenario,
    out: Path | None = None,
    extend: int = 0,
    smaller: Path | None = None,
) -> calibration.Fit:
    """Fit a mixture; the arguments are those of `calibration.calibrate`.

    `smaller` is the folder of a finished mixture of one cluster to start from, for the same data and settings; see
    `Scenario.smaller`.
    """
    if settings.algorithm != "bone2020":
        raise InputError("mixtures have their own algorithm", "Leave out the setting `algorithm`")
    # Heat would merge clusters that start close together, and undo what the smaller fit has gained.
    divided = smaller is not None and scenario.start == "linear" and (scenario.splits or scenario.pieces == 1)
    settings = replace(settings, tempering=settings.tempering and scenario.traps_labels and not divided)

    def load_checked() -> Dataset:
        scenario.allowed((data := load()).subjects)
        return data

    chosen = asdict(scenario) | {"steady": sorted(scenario.steady), "labels": dict(scenario.labels)}
    variant = calibration.Variant(chosen, partial(_start, scenario, smaller), partial(_describe, settings))
    return calibration.calibrate(load_checked, settings, out, extend, variant)


def _finished(folder: Path, data: Dataset) -> State:
    """The last state of a mixture of one cluster, with its subjects at their modes."""
    state = checkpoints.CHECKPOINT_FORMAT.load(folder / checkpoints.STATE_FILE)["state"]
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if summary["data_sha256"] != data.checksum() or len(summary.get("clusters", ())) != 1:
        raise InputError("this is no mixture of one cluster of the same visits", "Start from another", file=folder)
    state.units = state.units.at(state.memory["modes"])
    return state


def _start(scenario: Scenario, smaller: Path | None, likelihood: Likelihood, settings: Settings) -> State:
    """Split the smaller model where that is possible, and else divide a single geodesic by piecewise lines."""
    data = likelihood.data
    base = single_geodesic(likelihood, settings) if smaller is None else _finished(smaller, data)
    allowed = scenario.allowed(data.subjects)
    shares = np.random.default_rng(settings.seed).dirichlet(np.ones(len(allowed)), len(data.subjects)).T
    gain = None
    if scenario.traps_labels and can_tell(data, scenario.clusters):
        stages = base.units.values[:, base.model.layout.stage]
        directions = Directions.of(data, smooth_features(data, base.model), stages)
        gain = directions.gain(scenario.clusters)
        if scenario.start == "linear":
            shares = memberships_from(directions, allowed, settings.seed)
    informed = scenario.clusters == 1 or gain is not None or scenario.start == "random"
    if (smaller is not None or scenario.clusters == 1) and informed and can_split(base, scenario):
        state = split(base, scenario, shares, likelihood, settings)
    else:
        base = base if base.model.pieces == 1 else single_geodesic(likelihood, settings)
        found = (gain or 0) > 0 and scenario.start == "linear" and scenario.pieces == 1
        state = from_lines(scenario, likelihood, settings, base, shares.argmax(0) if found else None)
        if found and scenario.scenario == "direction":
            state = parted(state, scenario, shares, likelihood, settings)
    if gain is not None:
        state.constants["change_bic_gain"] = np.array([gain])
    return state


def parameter_count(model: Model, state: State) -> int:
    """The free numbers of a mixture, less those that conventions fix."""
    size, pieces, sources = len(model.clusters[0].mean), model.pieces, model.sources
    count = 2 + len(model.clusters) * (1 + size * (size + 1) // 2) - 1
    for frame, prior in zip(model.frames, state.priors, strict=True):
        count += prior.drift.size + frame.momenta.size + frame.columns.size + (state.law_prior.reference_age is None)
        count -= sources * (sources + len(frame.momenta))  # mixing the columns, and their orthogonality
    gaps = {
        (cluster.frame, cluster.dynamics[piece], piece) for cluster in model.clusters for piece in range(1, pieces - 1)
    }
    return count + len(gaps) + state.law_prior.own_pace * pieces * (len(model.clusters) - 1)


def _describe(settings: Settings, likelihood: Likelihood, state: State, result: Personalization) -> dict[str, Any]:
    """Likelihood, BIC, what tells the clusters apart, and their laws.

    Likelihoods compare only at equal noise dimensions, so those of this one and of the BIC are those of the
    single geodesic that every scenario starts from (for landmarks, their coordinates).
    """
    model, (within, between) = result.model, state.constants["common_dimensions"]
    noise = replace(model.noise, visit_dimension=float(within), subject_dimension=float(between))
    noise = noise_from(state.memory["noise"], noise, settings.noise == "shared", state.noise_floor)
    common = under_other_noise(likelihood, result, noise, state.allowed)
    count, sizes = parameter_count(model, state), np.bincount(result.clusters, minlength=len(model.clusters))
    told = told_by(likelihood.data, model, result.clusters)
    if told and follows_anatomy(**told):
        log.warning("warning: the clusters follow the subjects' anatomy rather than their change")
    return {
        "bic": count * np.log(len(result.clusters)) - 2 * common.log_likelihood,
        "log_likelihood": common.log_likelihood,
        "parameters": count,
        "change_bic_gain": next(map(float, state.constants.get("change_bic_gain", ())), None),
        "told_by": told,
        "clusters": [
            {
                "cluster": index + 1,
                "subjects": int(size),
                "proportion": own.proportion,
                "rupture_ages": own.mean[model.layout.onset] + own.breaks,
                "mean": own.mean,
                "covariance": own.covariance,
            }
            for index, (own, size) in enumerate(zip(model.clusters, sizes, strict=True))
        ],
    }
