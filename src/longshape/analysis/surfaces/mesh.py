"""Values at the vertices of one triangle mesh or outline: their areas, neighbours, smoothing and modes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh, splu

from longshape.core.shapes import Array, Shape
from longshape.preprocess.topology import cell_normals

_DIFFUSION_STEPS = 4


def vertex_areas(shape: Shape) -> Array:
    """Each vertex's share (n,) of the cells around it: an area, or in 2D a length."""
    sizes = np.linalg.norm(cell_normals(shape), axis=1) / shape.dimension
    return np.bincount(shape.cells.ravel(), np.repeat(sizes, shape.dimension), len(shape.points))


def neighbours(shape: Shape) -> sparse.csr_array:
    """The symmetric matrix (n, n) that is true where two vertices share an edge."""
    starts, ends = shape.cells.ravel(), np.roll(shape.cells, 1, axis=1).ravel()
    edges = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(shape.points),) * 2)
    return edges + edges.T > 0


def _operators(shape: Shape) -> tuple[sparse.csc_array, sparse.csc_array]:
    """The linear finite elements' stiffness (cotangent weights, kept from being negative) and lumped mass."""
    starts, ends = shape.cells, np.roll(shape.cells, 1, axis=1)
    sizes = np.linalg.norm(cell_normals(shape), axis=1, keepdims=True)
    sizes = np.maximum(sizes, 1e-6 * sizes.mean())
    if shape.dimension == 2:
        weights = np.tile(0.5 / sizes, 2)
    else:
        apex = shape.points[np.roll(shape.cells, 2, axis=1)]
        weights = ((shape.points[starts] - apex) * (shape.points[ends] - apex)).sum(-1) / (4 * sizes)
    edges = sparse.csr_array((weights.ravel(), (starts.ravel(), ends.ravel())), shape=(len(shape.points),) * 2)
    edges = (edges + edges.T).maximum(0)
    areas = np.maximum(vertex_areas(shape), 1e-6 * sizes.mean())
    return (sparse.diags_array(edges.sum(1)) - edges).tocsc(), sparse.diags_array(areas).tocsc()


class Smoother:
    """Diffusion along the surface, as wide as a Gaussian of this `fwhm`. It keeps the area-weighted sum."""

    def __init__(self, shape: Shape, fwhm: float) -> None:
        stiffness, self._mass = _operators(shape)
        time = fwhm**2 / (16 * np.log(2))
        self._step = splu(self._mass + time / _DIFFUSION_STEPS * stiffness)

    def __call__(self, values: Array) -> Array:
        """`values` are (n,) or (k, n)."""
        columns = np.asarray(values, float).T
        for _ in range(_DIFFUSION_STEPS):
            columns = self._step.solve(self._mass @ columns)
        return columns.T


def modes(shape: Shape, count: int) -> Array:
    """Weights (n, count) that take a field to its coefficients on the Laplacian's smoothest eigenfunctions.

    Each eigenfunction has a mean square of 1, so on a surface in one piece the first coefficient is the mean.
    """
    stiffness, mass = _operators(shape)
    mass, count = mass / mass.sum(), min(count, len(shape.points) - 2)
    start = np.random.default_rng(0).standard_normal(len(shape.points))
    values, functions = eigsh(stiffness, count, mass, sigma=-1e-6 * stiffness.trace(), v0=start)
    weights = mass @ functions[:, np.argsort(values)]
    return weights * np.where(weights.sum(0) < 0, -1, 1)
