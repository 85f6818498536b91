"""Linear algebra of many tiny matrices: a stack (m, rows, columns, s) has one for each outcome and subject.

With the subjects last, every operation runs along them, which is many times as fast as a call of LAPACK for each.
"""

import numpy as np

from longshape.core.shapes import Array


def identity(size: int) -> Array:
    return np.eye(size)[None, :, :, None]


def times(left: Array, right: Array) -> Array:
    return np.einsum("mijs,mjks->miks", left, right)


def transposed(stack: Array) -> Array:
    return stack.swapaxes(1, 2)


def mapped(matrices: Array, stack: Array) -> Array:
    """The product with `matrices` (m, a, rows), which all subjects share, from the left."""
    count, rows, *rest = stack.shape
    product = matrices @ stack.reshape(count, rows, rest[0] * rest[1])
    return product.reshape(*product.shape[:2], *rest)


def summed_outer(left: Array, right: Array) -> Array:
    """Σ over subjects of the products of all entries: (m, a, b, c, d)."""
    flat = [stack.reshape(len(stack), stack.shape[1] * stack.shape[2], stack.shape[3]) for stack in (left, right)]
    return (flat[0] @ flat[1].mT).reshape(*left.shape[:3], *right.shape[1:3])


def cholesky(stack: Array, tolerance: float = 0.0) -> Array:
    """Lower factors. A column is 0 where no more than `tolerance` of its variance is left by those before it."""
    factor = np.zeros(stack.shape)
    for j in range(stack.shape[1]):
        column = stack[:, j:, j] - np.einsum("miks,mks->mis", factor[:, j:, :j], factor[:, j, :j])
        pivot = np.where(column[:, 0] > tolerance * stack[:, j, j], column[:, 0], np.inf)
        factor[:, j:, j] = column / np.sqrt(pivot)[:, None]
    return factor


def forward(factor: Array, stack: Array) -> Array:
    """factor⁻¹ · stack for the factors of `cholesky`; the row of a column of zeros is 0."""
    solved = np.empty((max(len(factor), len(stack)), *stack.shape[1:]))
    for j in range(stack.shape[1]):
        left = stack[:, j] - np.einsum("mks,mkcs->mcs", factor[:, j, :j], solved[:, :j]) if j else stack[:, 0]
        np.multiply(left, (1 / np.where(factor[:, j, j] > 0, factor[:, j, j], np.inf))[:, None], out=solved[:, j])
    return solved


def inverse_root(stack: Array) -> Array:
    """The symmetric root of the pseudo-inverse, for matrices whose true eigenvalues are 0 or well above 10⁻¹⁰."""
    if stack.shape[1] == 2:
        first, second, across = stack[:, 0, 0], stack[:, 1, 1], stack[:, 1, 0]
        angle, gap = np.arctan2(2 * across, first - second) / 2, np.hypot(2 * across, first - second)
        cosine, sine = np.cos(angle), np.sin(angle)
        values = np.stack([first + second - gap, first + second + gap], 1) / 2
        axes = np.stack([np.stack([-sine, cosine], 1), np.stack([cosine, sine], 1)], 1)
    else:
        values, axes = (np.moveaxis(part, 1, -1) for part in np.linalg.eigh(np.moveaxis(stack, -1, 1)))
    roots = np.sqrt(np.where(values > 1e-10 + 1e-15 * values[:, -1:], values, np.inf))
    return times(axes / roots[:, None], transposed(axes))
