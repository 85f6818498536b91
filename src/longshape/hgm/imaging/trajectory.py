"""What a fitted geodesic says at any age: maps, images and yearly volume change."""

import numpy as np
import torch

from longshape.core.shapes import Array
from longshape.geometry.epdiff import Geodesic
from longshape.geometry.epdiff_grid import cell_volumes, log_jacobian, resample, warp
from longshape.hgm.imaging.levels import grid_of, require_diffeomorphism, space_of, split
from longshape.hgm.storage import ImageGeodesic


class Trajectory:
    """Arrays are on the image's grid. Vector fields (d, *shape) follow its axes and are in mm."""

    def __init__(self, geodesic: ImageGeodesic) -> None:
        self.geodesic, self.grid = geodesic, grid_of(geodesic.image)
        self.space = space_of(self.grid, geodesic.metric)
        stored = geodesic.momenta
        self._momenta = self.space.zeros() if stored is None else self.space.tensor(stored)[None]
        span = geodesic.facts.get("time_span") or geodesic.facts.get("follow_up") or 1.0
        self._longest = span / (4 * geodesic.facts.get("steps", 2))

    def momenta(self) -> Array:
        return self._array(self._momenta)

    def velocity(self) -> Array:
        """In mm a year."""
        return self._array(self.space.velocity(self._momenta))

    def displacement(self, age: float) -> Array:
        """How far each voxel of the intercept has moved at `age`."""
        path = self._path(age)
        mapping = self.space.flow(path)[-1]
        smallest, drift = cell_volumes(mapping, self.grid).min().item(), path.energy_drift().item()
        require_diffeomorphism(smallest, drift, f"the deformation to age {age:g}", "stay within the ages of the data")
        return self._array(mapping[:, :-1])

    def image(self, age: float) -> Array:
        intercept = self.space.tensor(self.geodesic.image.values)[None, None]
        return warp(intercept, self.space.inverse_flow(self._path(age)), self.grid)[0, 0].numpy()

    def yearly_log_jacobian(self, age: float) -> Array:
        """The log of the local volume ratio a year, at `age` and on `image(age)`: positive where tissue expands.

        This is the rate at that instant, div v, so it does not depend on how much a year changes.
        """
        speeds = self._path(age).velocities[-1]
        return log_jacobian(speeds, self.grid)[0, 0].numpy()

    def log_jacobian(self, age: float) -> Array:
        """The log of the local volume ratio from the intercept's age to `age`, on the intercept."""
        return log_jacobian(self.space.flow(self._path(age))[-1], self.grid)[0, 0].numpy()

    def _path(self, age: float) -> Geodesic:
        return self.space.shoot(self._momenta, split(age - self.geodesic.age, self._longest))

    def _array(self, field: torch.Tensor) -> Array:
        return np.asarray(resample(field, self.grid.shape)[0].numpy())
