"""The REML criterion of a linear mixed model, with its exact first and second derivatives.

With V = I + Z Ψ Zᵀ, and β and σ² profiled out, minus twice the restricted log-likelihood is, up to a constant,

    d(Ψ) = log |V| + log |Xᵀ V⁻¹ X| + ν log R,    R = yᵀ P y,    P = V⁻¹ − V⁻¹ X (Xᵀ V⁻¹ X)⁻¹ Xᵀ V⁻¹

where ν is the rows less the fixed effects (Bates et al. 2015, section 3.4). V is linear in the entries ψ_a of Ψ, with
V_a = ∂V/∂ψ_a, so (Harville 1977, section 5)

    ∂(log |V| + log |Xᵀ V⁻¹ X|) = tr(P V_a),    ∂R = −yᵀ P V_a P y,    ∂P = −P V_a P.

All of it is computed from each block's cross-products, for m outcomes at once; `structure` names the parts.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from longshape.core.shapes import Array, Indices
from longshape.stats import stacks
from longshape.stats.structure import Structure


class Batch:
    """A dataclass whose arrays all have the outcomes first."""

    def __getitem__(self, outcomes: Indices) -> Self:
        return type(self)(*(getattr(self, part.name)[outcomes] for part in fields(self)))  # type: ignore[arg-type]

    def __setitem__(self, outcomes: Indices, other: Self) -> None:
        for part in fields(self):  # type: ignore[arg-type]
            getattr(self, part.name)[outcomes] = getattr(other, part.name)


@dataclass(frozen=True, eq=False)
class Products(Batch):
    """All that the criterion needs of the data.

    Attributes
    ----------
    local : (m, q, q + c + 1, s) each block's Zᵀ [Z X y].
    shared : (m, c + 1, c + 1) [X y]ᵀ [X y].
    counts : (m, s) how often each block counts.
    kept : (m, c) False for the columns that an outcome's rows cannot tell from earlier ones.
    freedom : (m,) ν.
    precisions, guesses : (m, c) and (m, k), the priors as `Structure` gives them.
    """

    local: Array
    shared: Array
    counts: Array
    kept: np.ndarray
    freedom: Array
    precisions: Array
    guesses: Array


@dataclass(frozen=True, eq=False)
class Point(Batch):
    """The criterion at `parameters` (m, k), the entries of Λ where Ψ = Λ Λᵀ.

    Attributes
    ----------
    deviance, residual : (m,) d with any priors' penalties, and R.
    gradient, hessian : (m, k) and (m, k, k) of the deviance, by the parameters.
    effects, covariance : (m, c) the shared columns' coefficients, and their covariance (m, c, c) over σ².
    sensitivity : (m, k, c) the derivatives of the logarithms of their variances, σ² included.
    moments : (m, k) the entries of Ψ after a step of Fisher scoring, which need not be a covariance.
    """

    parameters: Array
    deviance: Array
    residual: Array
    gradient: Array
    hessian: Array
    effects: Array
    covariance: Array
    sensitivity: Array
    moments: Array


def evaluate(model: Structure, data: Products, parameters: Array) -> Point:
    size = model.local.shape[1]
    local, shared = (np.tensordot(parameters, units, 1) for units in model.factors)
    shared += np.eye(len(model.plain)) * (model.plain & data.kept)[:, None]

    # Woodbury's identity, block by block, turns the cross-products into those under V⁻¹.
    turned = stacks.mapped(local.mT, data.local)
    root = stacks.cholesky(stacks.identity(size) + local.mT[:, None] @ turned[:, :, :size])
    turned = stacks.forward(root, turned)
    within = data.local - stacks.times(stacks.transposed(turned[:, :, :size]), turned)
    gram = data.shared - ((turned[:, :, size:] * data.counts[:, None, None]) @ turned[:, :, size:].mT).sum(1)

    precision = shared.mT @ gram[:, :-1, :-1] @ shared
    precision += (
        np.eye(len(model.plain)) * (data.precisions + ~data.kept + 1e-15 * precision.diagonal(0, 1, 2))[:, None]
    )
    covariance = shared @ np.linalg.solve(precision, shared.mT)
    effects = (covariance @ gram[:, :-1, -1:])[..., 0]
    residual = gram[:, -1, -1] - (effects * gram[:, :-1, -1]).sum(1)
    residual = np.where(residual > 0, residual, np.nan)
    deviance = 2 * np.einsum("mjs,ms->m", np.log(np.einsum("mjjs->mjs", root)), data.counts)
    deviance += np.linalg.slogdet(precision)[1] + data.freedom * np.log(residual)

    # From here on, the last column stands for the residuals y − X β.
    within[:, :, -1] -= (effects[:, None, None] @ within[:, :, size:-1])[:, :, 0]
    gram[:, :, -1] -= (gram[:, :, :-1] @ effects[..., None])[..., 0]
    traces, crossed, pair_traces, pair_squares = _derivatives(model, within, gram[:, :-1], covariance, data.counts)
    pulled = covariance[:, None] @ crossed[:, :, :-1]
    traces -= np.einsum("maii->ma", pulled[..., :-1])
    pair_traces += np.einsum("maij,mbji->mab", pulled[..., :-1], pulled[..., :-1])
    pair_squares -= crossed[:, :, :-1, -1] @ pulled[..., -1].mT

    freedom, shares = data.freedom[:, None], crossed[:, :, -1, -1] / residual[:, None]
    gradient = traces - freedom * shares
    hessian = freedom[..., None] * (2 * pair_squares / residual[:, None, None] - shares[..., None] * shares[:, None])
    hessian -= pair_traces
    variances = np.maximum(covariance.diagonal(0, 1, 2), 1e-300)
    sensitivity = (pulled[..., :-1] * covariance[:, None]).sum(-1) / variances[:, None] - shares[..., None]
    jacobian = 2 * np.einsum("aij,mj->mai", model.squares, parameters)
    entries = (jacobian @ parameters[..., None])[..., 0] / 2
    moments = entries + _scoring_step(traces, pair_traces, shares, data.freedom)
    _add_priors(model, data, parameters, deviance, gradient, hessian)
    hessian = jacobian.mT @ hessian @ jacobian + 2 * np.tensordot(gradient, model.squares, 1)
    gradient = (gradient[:, None] @ jacobian)[:, 0]
    return Point(
        parameters, deviance, residual, gradient, hessian, effects, covariance, jacobian.mT @ sensitivity, moments
    )


def _derivatives(
    model: Structure, within: Array, gram: Array, covariance: Array, counts: Array
) -> tuple[Array, Array, Array, Array]:
    """With W the inverse covariance under the local effects alone, r the residuals, and C the `covariance`:

    - (m, k) tr(W V_a);
    - (m, k, c + 1, c + 1) [X r]ᵀ W V_a W [X r];
    - (m, k, k) tr(W V_a W V_b) − 2 tr(C Xᵀ W V_a W V_b W X);
    - (m, k, k) rᵀ W V_a W V_b W r.
    """
    (local, shared), size = model.bases, within.shape[1]
    own, columns = within[:, :, :size], within[:, :, size:]
    counted = own * counts[:, None, None]

    def paired(other: Array) -> Array:
        return np.einsum("mjkli,aij,bkl->mab", stacks.summed_outer(counted, other), local, local, optimize=size > 2)

    outer = stacks.summed_outer(columns * counts[:, None, None], columns)
    crossed = np.moveaxis(np.tensordot(local, outer, ((1, 2), (1, 3))), 0, 1)
    absorbed = stacks.times(covariance[:, None] @ columns[:, :, :-1], stacks.transposed(columns[:, :, :-1]))
    traces = np.einsum("aij,mij->ma", local, counted.sum(-1))
    pair_traces = paired(own - 2 * absorbed)
    pair_squares = paired(columns[:, :, None, -1] * columns[:, None, :, -1])
    if (is_shared := shared.max((1, 2))).any():
        moved = shared @ gram[:, None]
        traces += np.einsum("maii->ma", moved[..., :-1])
        crossed = crossed + gram.mT[:, None] @ moved
        once = (1 - is_shared / 2)[:, None]  # two shared parameters meet in both orders
        others = shared - 2 * moved[..., :-1] @ covariance[:, None]
        for pairs, part in (
            (pair_traces, np.einsum("maij,mbij->mab", crossed[:, :, :-1, :-1], others)),
            (pair_squares, crossed[:, :, :-1, -1] @ moved[..., -1].mT),
        ):
            pairs += once * part + (once * part).mT
    return traces, crossed, pair_traces, pair_squares


def _scoring_step(traces: Array, pair_traces: Array, shares: Array, freedom: Array) -> Array:
    """The change of ψ at which R and its derivatives equal their expectations (Rao's MINQUE)."""
    information = pair_traces - traces[..., None] * traces[:, None] / freedom[:, None, None]
    sizes = np.sqrt(np.maximum(pair_traces.diagonal(0, 1, 2), 1e-300))
    information = information / sizes[..., None] / sizes[:, None] + 1e-6 * np.eye(sizes.shape[1])
    step = np.linalg.solve(information, ((freedom[:, None] * shares - traces) / sizes)[..., None])[..., 0] / sizes
    return step / np.maximum(1 - (step * traces).sum(1) / freedom, 1e-2)[:, None]


def _add_priors(
    model: Structure, data: Products, parameters: Array, deviance: Array, gradient: Array, hessian: Array
) -> None:
    """Add log |Ψ| + tr(Ψ₀ Ψ⁻¹) for each prior Ψ₀, and its derivatives by the entries of Ψ."""
    for part in model.components:
        if part.prior is not None:
            factor, units = part.triangle(parameters), part.triangle(np.eye(parameters.shape[1]))[part.entries]
            inverse = np.linalg.inv(factor)
            inverse = inverse.mT @ inverse
            guess = part.triangle(data.guesses)
            steps, ratio = inverse[:, None] @ np.maximum(units, units.mT), inverse @ guess @ guess.mT
            deviance += 2 * np.linalg.slogdet(factor)[1] + np.einsum("mii->m", ratio)
            gradient[:, part.entries] += np.einsum("maij,mji->ma", steps, np.eye(part.size) - ratio)
            pairs = np.einsum("maij,mbjk,mki->mab", steps, steps, ratio - np.eye(part.size) / 2)
            hessian[:, part.entries, part.entries] += pairs + pairs.mT
