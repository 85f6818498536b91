"""Personalization: each subject's most probable values under a fixed model."""

import numpy as np

from longshape.core.shapes import Array
from longshape.models.effects import EffectLayout
from longshape.models.individuals import Units, prior_derivatives, prior_energy, typical_units
from longshape.models.likelihood import Curvature, Likelihood
from longshape.models.longitudinal import Model

_KNEE = 0.1


def positive(free: Array, layout: EffectLayout) -> tuple[Array, Array]:
    """Values from unconstrained numbers (u, D), and the derivative: paces bend away from zero below 0.1."""
    low = (free < _KNEE) & layout.mask(layout.paces)
    bent = _KNEE**2 / (2 * _KNEE - np.minimum(free, _KNEE))
    return np.where(low, bent, free), np.where(low, (bent / _KNEE) ** 2, 1.0)


def unconstrained(values: Array, layout: EffectLayout) -> Array:
    """The inverse of `positive`. Paces next to zero are lifted first, since they would not move from there."""
    free = values.copy()
    paces = np.maximum(values[:, layout.paces], _KNEE / 5)
    free[:, layout.paces] = np.where(paces < _KNEE, 2 * _KNEE - _KNEE**2 / paces, paces)
    return free


def posterior_energy(likelihood: Likelihood, model: Model, units: Units) -> Array:
    return likelihood.evaluate(model, units).energy + prior_energy(model, units)


def descend(
    likelihood: Likelihood, model: Model, units: Units, grams: Array, iterations: int, tolerance: float = 0.01
) -> Units:
    """BFGS for every unit at once, started from the Gauss-Newton Hessians of `grams` (see `Curvature`)."""

    def evaluate(rows: np.ndarray, free: Array) -> tuple[Array, Array]:
        values, slopes = positive(free, model.layout)
        moved = units[rows].at(values)
        misfit = likelihood.evaluate(model, moved, values=True)
        return misfit.energy + prior_energy(model, moved), slopes * (
            misfit.by_values + prior_derivatives(model, moved)[0]
        )

    free = unconstrained(units.values, model.layout)
    rows = np.arange(len(units))
    shares = np.ones(len(units))
    prior = prior_derivatives(model, units.at(positive(free, model.layout)[0]))[1]
    inverses = np.linalg.inv(likelihood.information(model, units, grams) + prior)
    energy, gradient = evaluate(rows, free)
    for _ in range(iterations):
        steps = -(inverses[rows] @ gradient[rows, :, None])[:, :, 0] * shares[rows, None]
        worthwhile = -(steps * gradient[rows]).sum(1) / 2 > tolerance
        rows, steps = rows[worthwhile], steps[worthwhile]
        if len(rows) == 0:
            break
        steps /= np.maximum(
            1, np.sqrt(steps[:, None] @ prior[rows] @ steps[:, :, None])[:, 0] / 2
        )  # 2 prior sd at most
        new_energy, new_gradient = evaluate(rows, free[rows] + steps)
        _update_inverses(inverses, rows, steps, np.nan_to_num(new_gradient - gradient[rows]))
        better = new_energy < energy[rows]
        shares[rows] = np.where(better, np.minimum(1, 2 * shares[rows]), shares[rows] / 3)
        free[rows[better]] += steps[better]
        energy[rows[better]], gradient[rows[better]] = new_energy[better], new_gradient[better]
    return units.at(positive(free, model.layout)[0])


def _update_inverses(inverses: Array, rows: np.ndarray, steps: Array, changes: Array) -> None:
    """The BFGS update, where the observed curvature is safely positive."""
    bends, pulled = (steps * changes).sum(1), (inverses[rows] @ changes[:, :, None])[:, :, 0]
    expected = (steps * np.linalg.solve(inverses[rows], steps[:, :, None])[:, :, 0]).sum(1)
    rate = np.where(bends > 0.1 * expected, 1 / np.maximum(bends, 1e-300), 0.0)[:, None, None]
    cross, own = steps[:, :, None] * pulled[:, None], steps[:, :, None] * steps[:, None]
    inverses[rows] += rate * (
        (1 + rate * (changes * pulled).sum(1)[:, None, None]) * own - cross - cross.swapaxes(1, 2)
    )


def lowest(likelihood: Likelihood, model: Model, candidates: list[Units]) -> Units:
    """For each unit, the most probable of several sets of values."""
    values, rows = np.stack([units.values for units in candidates]), np.arange(len(candidates[0]))
    together = candidates[0][np.tile(rows, len(values))].at(np.concatenate(values))  # so one course serves all
    energies = np.nan_to_num(posterior_energy(likelihood, model, together), nan=np.inf).reshape(len(values), -1)
    return candidates[0].at(values[energies.argmin(0), rows])


def scan_stages(likelihood: Likelihood, model: Model, units: Units) -> Units:
    """Try typical subjects with onsets over the population's whole range, and keep each unit's best."""
    typical = typical_units(model, likelihood.data.mean_ages)[
        units.clusters * len(likelihood.data.subjects) + units.subjects
    ]
    shift = model.onset_sd * model.layout.mask(model.layout.stage)
    return lowest(likelihood, model, [units.at(typical.values + z * shift) for z in np.linspace(-2.4, 2.4, 7)])


def find_modes(likelihood: Likelihood, model: Model, units: Units, trust: bool = True) -> tuple[Units, Curvature]:
    """Each unit's mode, and the curvature there.

    The search starts from a scan of the whole course. With `trust` the units' own values are searched from too,
    and kept where they end lower.
    """
    found = scan_stages(likelihood, model, units)
    grams = likelihood.rough_grams(model, found)
    found = descend(likelihood, model, found, grams, 25, 1e-3)
    if trust:
        found = lowest(likelihood, model, [found, descend(likelihood, model, units, grams, 10, 1e-3)])
    curvature = likelihood.curvature(model, found)
    polished = descend(likelihood, model, found, curvature.grams, 40, 1e-4)
    return polished, curvature
