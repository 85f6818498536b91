import math

import numpy as np
import pytest
import torch

from longshape.geometry import epdiff
from longshape.geometry.epdiff import MomentumSpace, Sobolev
from longshape.geometry.epdiff_grid import Grid, cell_volumes, resample, warp
from longshape.hgm.imaging.synthetic import random_momenta

FLAT, SOLID = Grid((48, 40), (1.0, 1.5)), Grid((24, 20, 16), (2.0, 2.5, 3.0))
BOTH = pytest.mark.parametrize("grid", [FLAT, SOLID], ids=["2D", "3D"])


def setting(grid, speed=1.5, wavelength=12.0, refinement=1, seed=0):
    space = MomentumSpace(grid, Sobolev(), wavelength, torch.float64, refinement=refinement)
    return space, random_momenta(space, speed, np.random.default_rng(seed))


def derivative(field, grid, axis):
    count = field.shape[axis + 2]
    waves = 2j * np.pi * np.fft.fftfreq(count, grid.lengths[axis] / count)
    return np.fft.ifft(
        np.fft.fft(field, axis=axis + 2) * waves.reshape(-1, *[1] * (grid.dimension - axis - 1)), axis=axis + 2
    ).real


def gap(space, first, second):
    return (space.squared_norm(first - second) / space.squared_norm(second)).sqrt().item()


@BOTH
def test_the_operator_is_the_papers_in_millimetres(grid):
    space, momenta = setting(grid)
    velocity, axes = space.velocity(momenta).numpy(), range(grid.dimension)
    laplacian = sum(derivative(derivative(velocity, grid, axis), grid, axis) for axis in axes)
    divergence = sum(derivative(velocity[:, [axis]], grid, axis) for axis in axes)
    gradient = np.concatenate([derivative(divergence, grid, axis) for axis in axes], 1)
    np.testing.assert_allclose(-0.01 * laplacian - 0.01 * gradient + 0.001 * velocity, momenta, atol=1e-12)
    assert space.to_white(momenta).square().sum().item() == pytest.approx(space.squared_norm(momenta).item())


@BOTH
def test_momenta_follow_equation_3(grid):
    space, momenta = setting(grid)
    m, v, axes = momenta.numpy(), space.velocity(momenta).numpy(), range(grid.dimension)
    transposed = np.stack([(derivative(v, grid, axis) * m).sum(1) for axis in axes], 1)
    carried = sum(derivative(m, grid, axis) * v[:, [axis]] + derivative(v[:, [axis]], grid, axis) * m for axis in axes)
    ahead, behind = (space.shoot(momenta, [step]).momenta[-1] for step in (1e-4, -1e-4))
    assert gap(space, (ahead - behind) / 2e-4, space.tensor(-transposed - carried)) < 1e-6


@BOTH
@pytest.mark.parametrize("wavelength", [12.0, 0.0], ids=["band", "full"])
def test_energy_is_conserved_to_the_integrators_order(grid, wavelength):
    space, momenta = setting(grid, 2.0, wavelength)
    coarse, fine = (space.shoot(momenta, [1 / count] * count) for count in (3, 6))
    assert gap(space, fine.momenta[-1], momenta) > 0.1
    assert fine.energy_drift() < min(1e-3, coarse.energy_drift() / 12)


@BOTH
def test_large_deformations_are_invertible_with_positive_jacobians(grid):
    space, momenta = setting(grid, 4.0, 16.0, refinement=3)
    path = space.shoot(momenta, [1 / 6] * 6)
    forward = space.flow(path)[-1]
    volumes = cell_volumes(forward, grid)
    assert 0 < volumes.min() < 0.6
    assert (volumes.log() - forward[:, -1]).std() < 0.2 * forward[:, -1].std()
    assert forward[:, -1].exp().mean().item() == pytest.approx(1, abs=0.01)
    assert space.inverse_flow(path, forward).abs().max() < 0.01


def test_a_constant_velocity_translates_by_millimetres():
    space = setting(FLAT)[0]
    momenta = space.zeros() + 0.001 * space.tensor([2.0, -3.0]).view(1, 2, 1, 1)
    image = torch.rand(1, 1, *FLAT.shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    moved = warp(image, space.inverse_flow(space.shoot(momenta, [1.0])), FLAT)
    np.testing.assert_allclose(moved[..., 2:, :-2], image[..., :-2, 2:], atol=1e-9)


@BOTH
def test_the_coadjoint_action_composes_and_solves_epdiff(grid):
    space, momenta = setting(grid, wavelength=8.0)
    smooth = [resample(setting(grid, 1.5, 24.0, seed=seed)[1], space.grid.shape) for seed in range(3)]
    momenta, (first, second) = smooth[0], (space.shoot(field, [0.5] * 2) for field in smooth[1:])
    in_turn = space.coadjoint(space.inverse_flow(second), space.coadjoint(space.inverse_flow(first), momenta))
    at_once = space.coadjoint(space.inverse_flow(first, space.inverse_flow(second)), momenta)
    swapped = space.coadjoint(space.inverse_flow(second, space.inverse_flow(first)), momenta)
    assert gap(space, in_turn, at_once) < min(0.02, gap(space, swapped, at_once) / 2)
    assert gap(space, at_once, momenta) > 0.2
    assert gap(space, space.coadjoint(space.inverse_flow(first), smooth[1]), first.momenta[-1]) < 0.02


def test_checkpoints_bound_the_tape_and_keep_the_gradient(monkeypatch):
    space, momenta = setting(FLAT)

    def taped(steps):
        sizes, leaf = [], momenta.clone().requires_grad_()
        with torch.autograd.graph.saved_tensors_hooks(lambda x: (sizes.append(x.numel()), x)[1], lambda x: x):
            value = space.flow(space.shoot(leaf, [1 / steps] * steps))[-1].square().sum()
        return sum(sizes) / momenta.numel(), torch.autograd.grad(value, leaf)[0]

    whole, expected = taped(8)
    monkeypatch.setattr(epdiff, "TAPE_LIMIT", 0)
    (few, _), (many, gradient) = taped(4), taped(8)
    assert (many - few) / 4 < 8  # the state at each step's ends and middle, and nothing else
    assert many < whole / 10
    assert math.isclose((gradient - expected).norm(), 0, abs_tol=1e-9 * expected.norm())
