"""Carry a surface onto a subject's shape, so that each vertex lands on the corresponding place.

After a similarity, the surface S is shot along a coarse and then a fine geodesic. The momenta m of each minimize

    ‖Exp(m)·S − T‖² / σ² + mᵀ K m / τ²

for the subject's shape T, the current metric ‖·‖ and the deformation kernel K (Vaillant and Glaunès 2005). What is left
is closed along the normals. Nothing is learnt from the cohort, so a subject gets the same vertices in any study.
"""

import numpy as np

from longshape.analysis.surfaces.geometry import offsets_to, vertex_normals
from longshape.analysis.surfaces.mesh import Smoother, vertex_areas
from longshape.core.shapes import Array, Shape
from longshape.core.threads import Workers
from longshape.estimation.updates.minimize import minimize
from longshape.estimation.updates.population import Whitening
from longshape.estimation.updates.stiffness import momenta_precision, stiffness
from longshape.geometry.backends import Backend, Batch
from longshape.geometry.control_points import gaussian, place_control_points
from longshape.geometry.features import FeatureSpace, Targets
from longshape.models.dataset import Dataset
from longshape.models.observations import Observations
from longshape.preprocess import rigid, topology

_WIDTHS = (1 / 5, 1 / 10)  # of the kernels, in square roots of the area; the metric is half as wide
_PRIOR_SD = 0.25  # τ, in kernel widths
_RESOLUTION = 0.1  # σ is the distance that one control point makes when it moves by this many τ
_STEPS, _EVALUATIONS, _PROJECTIONS = 1, 12, 3
_ONE = np.array([0]), np.array([0, 1])  # a single visit, and its subject's bounds


def similarity(moving: Shape, fixed: Shape, search: bool = False) -> Array:
    """The matrix (d + 1, d + 1) that gives `moving` the size and pose of `fixed`; with `search`, from any pose."""
    (centre, radius), (goal, size) = rigid.centre_and_radius(moving), rigid.centre_and_radius(fixed)
    resize = rigid.motion(np.eye(moving.dimension) * size / radius, centre, goal)
    return rigid.fit(topology.transformed(moving, resize), fixed, search=search) @ resize


class _Scale:
    """The geodesics of one kernel width."""

    def __init__(self, surface: Shape, width: float) -> None:
        self.surface, self.width = surface, width
        self.controls = place_control_points(surface.points, width)
        itself = Observations(Dataset.of([("", 0, surface)]), surface, "current", width / 2, width, Workers(1), "numba")
        metric = stiffness(itself, surface.points, gaussian(surface.points, self.controls, width))
        self.variance = np.diag(metric).mean() * (_RESOLUTION * _PRIOR_SD * width) ** 2
        self.precision = momenta_precision(self.controls, width) / (_PRIOR_SD * width) ** 2
        self.whitening = Whitening(metric / self.variance + np.kron(self.precision, np.eye(surface.dimension)))

    def fit(self, points: Array, target: Shape) -> Array:
        """The `points` (n, d) of the surface, moved toward `target`."""
        space = FeatureSpace.around([self.surface.moved_to(points), target], "current", self.width / 2)
        backend = Backend(space, Targets.of([target], space), self.surface.cells, self.width)

        def batch(whitened: Array) -> Batch:
            return Batch(
                points[None], self.controls[None], self.whitening.step(whitened).reshape(1, *self.controls.shape)
            )

        def objective(whitened: Array) -> tuple[float, Array]:
            shot = batch(whitened)
            squares, gradient = backend.misfit(shot, _STEPS, *_ONE, np.full((1, 2), 1 / self.variance))
            assert gradient is not None
            pulls = self.precision @ shot.momenta[0]
            energy = squares[0, 1] / self.variance + np.vdot(pulls, shot.momenta)
            return energy / 2, self.whitening.pull((gradient.momenta[0] + pulls).ravel())

        return backend.shoot(batch(minimize(objective, self.controls.size, _EVALUATIONS)[0]), _STEPS)[0]


class Carrier:
    """Carries one `surface`, of triangles or in 2D of segments, onto shapes that lie roughly as it does."""

    def __init__(self, surface: Shape) -> None:
        area = vertex_areas(surface).sum()
        size = np.sqrt(area) if surface.dimension == 3 else area / 2
        self.surface = surface
        self._scales = [_Scale(surface, share * size) for share in _WIDTHS]
        self._smooth = Smoother(surface, _WIDTHS[-1] * size)

    def onto(self, shape: Shape) -> Shape:
        """The surface's vertices on `shape`, in that shape's frame."""
        pose = similarity(shape, self.surface)
        target, points = topology.transformed(shape, pose), self.surface.points
        for scale in self._scales:
            points = scale.fit(points, target)
        for _ in range(_PROJECTIONS):
            normals = vertex_normals(self.surface.moved_to(points))
            points = points + self._smooth((offsets_to(points, normals, target)[:, None] * normals).T).T
        return self.surface.moved_to(topology.moved(points, np.linalg.inv(pose)))
