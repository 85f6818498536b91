"""Errors that hold even if the model's variances are wrong: the cluster-robust estimator CR2, by subject.

    Var β̂ = Σ_i u_i u_iᵀ,    u_i = C X_iᵀ V_i⁻¹ A_i e_i,    A_i (V_i − X_i C X_iᵀ) A_i = V_i

for subject i with residuals e_i and modelled covariance V_i, where C is the model's covariance of β̂ and A_i is
symmetric. The degrees of freedom are Satterthwaite's under the model (Pustejovsky and Tipton 2018, sections 2 and 3).
A_i differs from the identity only in the span of the subject's columns, so its visits are first reduced to that span.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from longshape.core.shapes import Array, Indices
from longshape.stats import stacks
from longshape.stats.mixed import MixedFit, MixedModel


@dataclass(frozen=True, eq=False)
class _Group:
    """n subjects whose columns span r dimensions.

    `rows` are their visits, of which each subject's begin at `starts`. `basis` (r, rows) is orthonormal within each
    subject, and `columns` (1, r, q + p, n) are Z and X in that basis.
    """

    subjects: Indices
    rows: Indices
    starts: Indices
    basis: Array
    columns: Array


class RobustErrors:
    """For a model in which `subjects` (v,), counted from 0, are the only grouping factor."""

    def __init__(self, model: MixedModel, subjects: Indices) -> None:
        self._fixed, self._count = model.fixed, subjects.max() + 1
        columns = np.hstack([*(term.columns for term in model.terms), model.fixed])
        scaled = columns / np.maximum(np.abs(columns).max(0), 1e-300)
        order, visits = np.argsort(subjects, kind="stable"), np.bincount(subjects)
        basis, ranks = np.zeros((len(subjects), max(min(visits.max(), columns.shape[1]), 2))), np.zeros_like(visits)
        for count in np.unique(visits):
            rows = order[visits[subjects[order]] == count].reshape(-1, count)
            axes, sizes, _ = np.linalg.svd(scaled[rows], full_matrices=False)
            spanned = sizes > 1e-9 * sizes[:, :1]
            basis[rows, : sizes.shape[1]] = axes * spanned[:, None]
            ranks[visits == count] = np.maximum(spanned.sum(1), 2)
        self._groups = []
        for rank in np.unique(ranks):
            rows = order[ranks[subjects[order]] == rank]
            starts = np.flatnonzero(np.diff(subjects[rows], prepend=-1))
            own = basis[rows, :rank].T
            reduced = np.stack([np.add.reduceat(axis * columns[rows].T, starts, axis=-1) for axis in own])
            self._groups.append(_Group(subjects[rows[starts]], rows, starts, own, reduced[None]))

    def influences(self, fit: MixedFit, outcomes: Array, tested: Indices) -> tuple[Array, Array, np.ndarray]:
        """u (m, k, s) for the k `tested` coefficients, their degrees of freedom (m, k), and where CR2 holds.

        It is too small for a coefficient that only one subject tells, since its residuals hide that error.
        """
        count, size = fit.effects.shape
        seen = np.isfinite(outcomes)
        residuals = np.where(seen, outcomes - fit.effects @ self._fixed.T, 0)
        seen = seen[:1] if (seen == seen[0]).all() else seen
        covariance = fit.covariance / fit.noise[:, None, None]
        random = block_diag(np.empty((count, 0, 0)), *fit.random) / fit.noise[:, None, None]
        influences = np.empty((count, len(tested), self._count))
        trace, squares, unchecked = np.zeros((3, count, len(tested)))
        overlaps = np.zeros((count, len(tested), size, size))
        for group in self._groups:
            columns, errors = _reduced(group, seen, residuals)
            own, fixed = columns[:, :, :-size], columns[:, :, -size:]
            root = stacks.cholesky(
                stacks.identity(len(group.basis)) + stacks.times(random[:, None] @ own, stacks.transposed(own))
            )
            fixed, errors = stacks.forward(root, fixed), stacks.forward(root, errors)
            pulls, twice = covariance[:, None] @ fixed, stacks.times(stacks.transposed(root), root)
            left = stacks.identity(len(group.basis)) - stacks.times(pulls, stacks.transposed(fixed))
            adjustment = stacks.times(twice, stacks.inverse_root(stacks.times(stacks.times(twice, left), twice)))
            pulls = pulls[:, :, tested]
            if len(group.basis) - np.einsum("mjjs->ms", left).min() > 0.999:  # some subject may have a leverage of 1
                root = stacks.cholesky(left - 1e-9 * stacks.identity(len(group.basis)))
                unchecked += np.square(pulls - stacks.times(root, stacks.forward(root, pulls))).sum((1, 3))
            pulls = stacks.times(adjustment, pulls)
            influences[..., group.subjects] = (pulls * errors).sum(1)

            whole, absorbed = np.square(pulls).sum(1), stacks.times(stacks.transposed(pulls), fixed)
            through = covariance[:, None] @ absorbed
            lost = np.einsum("mkps,mkps->mks", absorbed, through)
            trace += (whole - lost).sum(-1)
            squares += (whole * (whole - 2 * lost)).sum(-1)
            overlaps += through @ absorbed.mT
        squares += np.einsum("mkij,mkji->mk", overlaps, overlaps)
        modelled = covariance.diagonal(0, 1, 2)[:, tested]
        defined = (trace > 1e-9 * modelled) & (squares > 0)
        return influences, trace**2 / np.where(defined, squares, np.nan), defined & (unchecked < 1e-3 * modelled)


def _reduced(group: _Group, seen: np.ndarray, residuals: Array) -> tuple[Array, Array]:
    """The columns (m or 1, r, q + p, n) and residuals (m, r, 1, n), in a basis that is orthonormal where `seen`."""
    errors = np.add.reduceat(residuals[:, None, group.rows] * group.basis, group.starts, axis=-1)[:, :, None]
    if seen.all():
        return group.columns, errors
    grams = np.add.reduceat(seen[:, None, None, group.rows] * group.basis * group.basis[:, None], group.starts, axis=-1)
    root = stacks.cholesky(grams, 1e-10)
    return stacks.times(stacks.transposed(root), group.columns), stacks.forward(root, errors)
