"""A subject's images as one template, deformed at each visit.

    I_i(P_i (x + u_i(x))) = T(x) + Z(x) β_i + ε_i(x),    ε_i ~ N(0, σ²),    Σ_i u_i = 0
    u_i = M a_i + v_i,    v_i ~ N(0, K⁻¹)

x is a sample of the subject's grid, P_i a rigid pose, and T the mean of the aligned images. Z holds what changes an
image and moves nothing: shading, a curve of intensity, and blur. K is the energy of a linearly elastic body whose
tissue resists compression more than its fluid. The columns of M are that body's responses to an even swelling of the
structure, of the fluid about it, and of the other tissue. The priors of a_i and β_i are flat: K says how a change is
likely to be spread, and hardly shrinks its amount.

All visits are fitted together, by Gauss-Newton steps that share one Hessian. Their ages and order play no part, which
is what Yushkevich et al. (2010) found to matter for bias. Lengths are in samples, which are as large as the voxels.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse
from skimage.filters import threshold_multiotsu

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.tracking.boxes import Box, Interpolator
from longshape.tracking.elements import Elements
from longshape.tracking.space import find_poses, grid_about

MARGIN = 6  # about the structure
SMOOTHING = 0.6  # the Gaussian's width, which keeps interpolation from changing the noise
STRAIN = 0.5  # the prior's, for one sample: 2 % as a mean over a cube of 8
POISSON = 0.4  # Poisson's ratio of tissue; that of fluid is 0
CURVE = 3  # terms of the polynomial of intensity
HUBER = 3.0  # standard deviations past which a residual pulls no harder
LEAST_NOISE = 0.01  # of the template's standard deviation
MOST_WORK = 3e10  # operations in a factorization; a larger structure gets larger cubes
STEPS = 25
SETTLED = 2e-4  # the share of the volume that a last step changes
STALE = 0.3  # the root mean square movement after which the Hessian is made again


@dataclass(frozen=True, eq=False)
class Fit:
    """The fit of v visits, on the n samples of `elements`.

    Attributes
    ----------
    poses : each visit's matrix (d + 1, d + 1) from the grid to its scanner RAS.
    inside : (n,) the share of each sample that lies in the structure, by the median of the visits' labels.
    displacements : (v, k d) at the nodes.
    agreement : (v,) the correlation that each image, moved only rigidly, reaches with at least half of the others.
    mismatch : (v,) each image's own error, over the standard deviation of the template. Two visits share theirs.
    contrast : (v,) where its grey matter lies between fluid (0) and white matter (1).
    blur : (v,) the variance of the Gaussian by which it is blurrier than the median visit, along its worst direction.
    last_step : the largest share of the volume that the last step changed.
    """

    poses: list[Array]
    elements: Elements
    inside: Array
    displacements: Array
    agreement: Array
    mismatch: Array
    contrast: Array
    blur: Array
    last_step: float

    @property
    def ratios(self) -> Array:
        """Each visit's volume (v,) over the template's."""
        return np.array([self.elements.volume(self.inside, own) for own in self.displacements]) / self.inside.sum()


def fit(boxes: Sequence[Box]) -> Fit:
    """Fit two visits or more. Raises `InputError` if their images have too little in common to begin."""
    try:
        return _fit(boxes)
    except linalg.LinAlgError:
        raise InputError("the images do not determine a deformation") from None


def _fit(boxes: Sequence[Box]) -> Fit:
    poses, spacing = find_poses(boxes)
    elements, inside = _domain(boxes, poses)
    images = [Interpolator(box.image, SMOOTHING * spacing, 3) for box in boxes]
    seen = ndimage.minimum_filter(elements.on_grid(1.0), 3, mode="constant")[elements.places] > 0
    seen &= np.all([image.covers(elements.points, pose) for image, pose in zip(images, poses, strict=True)], 0)
    if not inside @ seen > inside.sum() / 2:
        raise InputError("the images do not all cover the structure")

    def aligned(displacements: Array) -> Array:
        places = (elements.points + elements.at_samples(own) for own in displacements.T)
        values = np.column_stack([image(*where) for image, *where in zip(images, places, poses, strict=True)])
        return (values - values[seen].mean(0)) / (values[seen].std(0) + 1e-12)

    total = np.zeros((elements.unknowns, len(boxes)))
    free, factored = total.copy(), total + np.inf  # v, and u where the Hessian was made
    values = aligned(total)
    agreement = np.sort(values[seen].T @ values[seen] / seen.sum())[:, (len(boxes) - 1) // 2]
    dark, grey, _ = _levels(values[seen]).mean(1)
    prior, modes = _prior(elements, inside, np.clip((grey - values.mean(1)) / (grey - dark), 0, 1))
    swelling = elements.flux(inside) / inside.sum()
    for _ in range(STEPS):
        template = values.mean(1)
        slopes, nuisances = _regressors(elements, template, seen)
        regress = np.linalg.pinv(nuisances.T @ nuisances, hermitian=True) @ nuisances.T
        differences = (values - template[:, None]) * seen[:, None]
        residuals = differences - nuisances @ (beta := regress @ differences)
        spread, along = max(residuals[seen].std(), LEAST_NOISE), elements.along(slopes)
        if ((total - factored) ** 2).mean(0).max() > STALE**2:
            # The variance of white noise that smoothing would leave this spread of.
            variance = spread**2 / (1 - 1 / len(boxes)) * (2 * np.sqrt(np.pi) * SMOOTHING) ** elements.dimension
            band = elements.banded(elements.squares(slopes) + variance * prior)
            hessian, factored = _Hessian(band, along, np.column_stack([along @ modes, nuisances])), total.copy()
        pulls = np.clip(residuals, -HUBER * spread, HUBER * spread)
        pulls -= pulls.mean(1, keepdims=True)
        force = along.T @ (pulls - nuisances @ (regress @ pulls))
        step, amounts = hessian.solve(force + variance * elements.times(prior, free), modes.T @ force)
        free -= step
        total -= (step := step + modes @ amounts)
        if (last_step := float(np.abs(swelling @ step).max())) < SETTLED:
            break
        values = aligned(total)
    mismatch = _own_errors(residuals[seen]) / template[seen].std()
    dark, grey, white = _levels((template[:, None] + nuisances[:, :CURVE] @ beta[:CURVE])[seen])
    contrast, blur = (grey - dark) / (white - dark + 1e-12), _blur(beta[CURVE:], elements.dimension)
    return Fit(poses, elements, inside, total.T, agreement, mismatch, contrast, blur, last_step)


class _Hessian:
    """That of the nodes (a `band`), bordered by that of the regressors (n, f) with `flat` priors.

    It is factored in single precision, which is enough for the steps: where they end depends on the gradient alone.
    """

    def __init__(self, band: Array, along: sparse.csr_array, flat: Array) -> None:
        self.factor = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        self.border = self._half(along.T @ flat, "N")
        self.corner = np.linalg.pinv(flat.T @ flat - self.border.T @ self.border, hermitian=True)

    def _half(self, right: Array, transposed: str) -> Array:
        return linalg.lapack.stbtrs(self.factor, right, uplo="L", trans=transposed)[0].astype(float)

    def solve(self, at_nodes: Array, at_modes: Array) -> tuple[Array, Array]:
        """The steps of the nodes and of the first flat regressors, from their gradients; the others' are 0."""
        half = self._half(at_nodes, "N")
        amounts = self.corner[:, : len(at_modes)] @ at_modes - self.corner @ (self.border.T @ half)
        return self._half(half - self.border @ amounts, "T"), amounts[: len(at_modes)]


def _domain(boxes: Sequence[Box], poses: Sequence[Array]) -> tuple[Elements, Array]:
    """The smallest cubes about the structure that can be afforded, and each sample's share of the structure."""
    masks = [Interpolator(box.mask) for box in boxes]
    for size in itertools.count(2):
        corner, cubes = grid_about(boxes, poses, MARGIN + 1, size)
        shape = size * np.array(cubes)
        points = corner + np.indices(shape).reshape(len(shape), -1).T + 0.5
        votes = np.median([mask(points, pose) for mask, pose in zip(masks, poses, strict=True)], 0).reshape(shape)
        # Interpolation has blurred the boundary; this gives it back the width of one sample.
        inside = np.clip(0.5 + (votes - 0.5) / (np.linalg.norm(np.gradient(votes), axis=0) + 1e-6), 0, 1)
        if not (inside > 0.5).any():
            raise InputError("the visits' labels do not overlap once the images are aligned")
        distances = ndimage.distance_transform_edt(inside < 0.5).reshape([n for count in cubes for n in (count, size)])
        elements = Elements(distances.min(tuple(range(1, distances.ndim, 2))) <= MARGIN, size, corner)
        if elements.unknowns * elements.bandwidth**2 <= MOST_WORK:
            break
    return elements, inside[elements.places]


def _levels(values: Array) -> Array:
    """The intensities (3, v) of fluid, grey and white matter in T1 images (n, v), by Otsu's classes of their mean."""
    template = values.mean(1)
    try:
        classes = np.digitize(template, threshold_multiotsu(template, nbins=64))
    except ValueError:
        raise InputError("the images show no contrast about the structure") from None
    return np.array([values[classes == number].mean(0) for number in range(3)])


def _prior(elements: Elements, inside: Array, fluid: Array) -> tuple[Array, Array]:
    """The cubes' parts of K, and M (k d, 3), from each sample's share of the structure and of fluid."""
    bulk = POISSON / (1 - 2 * POISSON) * (1 - fluid)
    stiffness = elements.elastic(bulk)
    stiffness += 5e-6 * elements.size * np.eye(stiffness.shape[1])  # rigid motions have no energy
    pressure = 1 + elements.dimension * bulk  # of a unit of swelling
    parts = inside, (1 - inside) * fluid, (1 - inside) * (1 - fluid)
    forces = np.column_stack([elements.flux(pressure * part) for part in parts]).astype(np.float32)
    modes = linalg.solveh_banded(elements.banded(stiffness), forces, overwrite_ab=True, lower=True, check_finite=False)
    return stiffness / STRAIN**2, modes / (np.abs(modes).max(0).astype(float) + 1e-12)


def _regressors(elements: Elements, template: Array, seen: Array) -> tuple[Array, Array]:
    """The template's gradient (n, d), and Z: the curve of intensity, second derivatives, and quadratic shading."""
    grid, axes = elements.on_grid(template), range(elements.dimension)
    pairs, first = list(itertools.combinations_with_replacement(axes, 2)), np.gradient(grid)
    second = [ndimage.correlate1d(grid, [1, -2, 1], a) if a == b else np.gradient(first[a], axis=b) for a, b in pairs]
    place, bright = (elements.points / np.abs(elements.points).max(0)).T, template - template[seen].min()
    shading = [*place, *(place[a] * place[b] for a, b in pairs)]
    columns = [*(template**power for power in range(CURVE)), *(one[elements.places] for one in second)]
    columns += [bright * one for one in shading]
    return np.column_stack([one[elements.places] * seen for one in first]), (np.array(columns) * seen).T


def _own_errors(residuals: Array) -> Array:
    """The standard deviations (v,) of independent errors, from what is left of them (n, v) about their mean."""
    squares, count = (residuals**2).mean(0), residuals.shape[1]
    if count == 2:
        return np.sqrt(2 * squares)
    return np.sqrt(np.maximum(squares - squares.sum() / (count * (count - 1)), 0) * count / (count - 2))


def _blur(beta: Array, dimension: int) -> Array:
    """A Gaussian of small covariance C adds Σ C_ab ∂_a ∂_b T / 2 to an image."""
    rows, columns = np.triu_indices(dimension)
    halves = np.zeros((beta.shape[1], dimension, dimension))
    halves[:, rows, columns] = beta[: len(rows)].T
    covariances = halves + halves.swapaxes(1, 2)
    return np.linalg.eigvalsh(covariances - np.median(covariances, 0))[:, -1]
