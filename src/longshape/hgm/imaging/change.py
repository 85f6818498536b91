"""A subject's own yearly change of volume, voxel by voxel, from their stored regression.

A regression's prior shrinks its momenta, by a share that depends on the images' contrast and on the number of visits.
Averaging over subjects removes noise but not that share, so it is given back first. In white coordinates the regression
finds (1 + A)⁻¹ A u for true momenta u, where A is the Gauss-Newton Hessian of its image term. Each round of iterated
Tikhonov regularization adds (1 + A)⁻¹ times the last round's result, and multiplies the missing share by itself.
"""

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, cg
from skimage.filters import threshold_otsu
from torch import Tensor

from longshape.core.shapes import Array
from longshape.geometry.epdiff import MomentumSpace
from longshape.geometry.epdiff_grid import log_jacobian, resample
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.rates import stored_age_spread
from longshape.hgm.storage import ImageGeodesic

ROUNDS = 3
FLUID, TISSUE = 0.3, 0.7  # of the intensity of bright tissue


def own_change(geodesic: ImageGeodesic, noise_sd: float) -> Array:
    """The log-Jacobian a year over the follow-up, on the subject's first image.

    `noise_sd` is the regression's, for files that do not record it.
    """
    trajectory, years = Trajectory(geodesic), geodesic.facts["follow_up"]
    space = trajectory.space
    precision = stored_age_spread(geodesic.facts) / (years * geodesic.facts.get("noise_sd", noise_sd)) ** 2
    withheld = _withheld(geodesic, space, precision)
    correction = log_jacobian(space.shoot(withheld, []).velocities[0], trajectory.grid)[0, 0].numpy()
    return np.asarray(trajectory.log_jacobian(geodesic.age + years) / years + correction)


def tissue_share(values: Array) -> Array:
    """How much of each voxel is tissue, from 0 to 1, judged by its brightness."""
    bright = np.percentile(values[values >= threshold_otsu(values.ravel())], 75)
    return np.asarray(np.clip((values / bright - FLUID) / (TISSUE - FLUID), 0, 1))


def percent_within(change: Array, share: Array) -> float:
    """The mean of a yearly log-Jacobian over a region with soft edges, in % a year; NaN if the region is empty."""
    return 100 * float(np.average(change, weights=share)) if share.any() else np.nan


@torch.enable_grad()
def _withheld(geodesic: ImageGeodesic, space: MomentumSpace, precision: float) -> Tensor:
    """The yearly momenta that the prior held back."""
    image, zeros = geodesic.image, space.zeros()
    edges = space.tensor(np.array(np.gradient(image.values, *image.spacing)))[None]
    weight = precision * float(np.prod(image.spacing))

    def stiffen(vector: Array) -> Array:
        white = space.tensor(vector).view_as(zeros).requires_grad_()
        velocity = resample(space.velocity(space.from_white(white)), image.values.shape)
        energy = (white.square().sum() + weight * (edges * velocity).sum(1).square().sum()) / 2
        return torch.autograd.grad(energy, white)[0].numpy().ravel()

    operator = LinearOperator((zeros.numel(),) * 2, stiffen, dtype=np.float32)
    terms = [space.to_white(space.tensor(geodesic.momenta)[None]).numpy().ravel()]
    enough = 0.002 * np.linalg.norm(terms[0])
    for _ in range(ROUNDS):
        terms.append(cg(operator, terms[-1], atol=enough, maxiter=50)[0])
    return space.from_white(space.tensor(sum(terms[1:])).view_as(zeros))
