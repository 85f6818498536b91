import dataclasses

import numpy as np
import pytest
import torch
from hgm_cohorts import QUICK, SIZE, relative_error

from longshape.core.errors import ConvergenceError, InputError
from longshape.geometry.epdiff import MomentumSpace, Sobolev
from longshape.geometry.epdiff_grid import Grid
from longshape.hgm.distributed import checkpoints
from longshape.hgm.distributed.streaming import Spool, Unknowns
from longshape.hgm.distributed.team import ALONE
from longshape.hgm.imaging import group, levels, synthetic
from longshape.hgm.imaging.group import completed, fit_group, make_batches
from longshape.hgm.imaging.group_energy import GroupEnergy
from longshape.hgm.imaging.individual import Regression, regress
from longshape.hgm.imaging.levels import Level, grid_of
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.storage import ImageGeodesic
from longshape.io.images import Image
from longshape.io.records import Format


def store(folder, geodesics):
    paths = []
    for number, geodesic in enumerate(geodesics):
        paths.append(folder / f"{number}.npz")
        geodesic.save(paths[-1])
    return paths


def exact_level(grid):
    return Level(grid, MomentumSpace(grid, Sobolev(), 16.0, torch.float64))


def growth(geodesic):
    """The yearly relative change of the disc's area."""
    before, after = (Trajectory(geodesic).image(geodesic.age + years).sum() for years in (-1, 1))
    return np.log(after / before) / 2


@pytest.fixture(scope="module")
def opposed(tmp_path_factory):
    cohort = list(synthetic.opposed_cohort(5, np.random.default_rng(0), SIZE))
    return cohort, store(tmp_path_factory.mktemp("opposed"), (regress(*subject, QUICK) for subject in cohort))


@pytest.mark.parametrize("grid", [Grid((20, 16), (2.0, 3.0)), Grid((12, 10, 8), (3.0, 4.0, 5.0))], ids=["2D", "3D"])
def test_the_regressions_gradient_matches_finite_differences(grid):
    level, generator = exact_level(grid), np.random.default_rng(1)
    problem = Regression(level, torch.tensor(generator.random((4, 1, *grid.shape))), [0, 0.4, 0.4, 1], 0.5, 2)
    point = level.space.to_white(synthetic.random_momenta(level.space, 2, generator)).flatten().requires_grad_()
    direction = torch.tensor(generator.standard_normal(len(point)))
    difference = problem.energy(point + 1e-7 * direction) - problem.energy(point - 1e-7 * direction)
    slope = torch.autograd.grad(problem.energy(point), point)[0] @ direction
    assert slope.item() == pytest.approx(difference.item() / 2e-7, rel=1e-4)


@pytest.mark.parametrize("moved", ["group", "residuals"])
def test_the_groups_gradient_matches_finite_differences(opposed, moved):
    settings, generator = completed(dataclasses.replace(QUICK, batch=3), opposed[1]), np.random.default_rng(2)
    example = ImageGeodesic.load(opposed[1][0]).image
    level, batches = exact_level(grid_of(example)), make_batches(opposed[1], example, settings)
    energy = GroupEnergy(level, batches, settings, 1, ALONE)

    def draw(group_speed, speed):
        fields = (torch.cat([synthetic.random_momenta(level.space, speed, generator) for _ in own]) for own in batches)
        return energy.unknowns(synthetic.random_momenta(level.space, group_speed, generator), Spool(fields))

    point, direction = draw(3, 1), draw(moved == "group", moved == "residuals")
    ahead, behind = (energy(point.add(direction, step))[0] for step in (1e-6, -1e-6))
    value, gradient = energy(point)
    assert gradient().dot(direction) == pytest.approx((ahead - behind) / 2e-6, rel=1e-4)

    template = energy.evaluate(point)[1]
    for change in (0.01, -0.01):  # the closed form is the optimum
        energy.fixed = (template + change * template.flip(1))[None], energy.group_momenta(point.shared)
        assert energy(point)[0] > value


def test_regression_recovers_a_geodesic_in_3d_whatever_the_voxel_size():
    radii = {}
    for shape in ((16, 16, 16), (20, 16, 12)):
        grid = Grid((16, 16, 16), (4.0,) * 3).with_shape(shape)
        distance = (grid.nodes(torch.zeros(1)) - 30).norm(dim=1)[0].numpy()
        images = [Image(1 / (1 + np.exp((distance - r) / 3)), np.diag([*grid.spacing, 1])) for r in (17, 14, 15)]
        found = regress("ball", [73, 70, 71], images, dataclasses.replace(QUICK, noise_sd=0.1))
        assert found.age == 70
        assert relative_error(found.image.values, images[1].values) < 0.02
        assert (
            relative_error(Trajectory(found).image(73), images[0].values)
            < relative_error(images[1].values, images[0].values) / 4
        )
        radii[shape] = np.linalg.norm(Trajectory(found).displacement(73), axis=0)[np.abs(distance - 14) < 2].mean()
    assert list(radii.values()) == pytest.approx([3, 3], rel=0.1)
    assert np.ptp(list(radii.values())) < 0.1


def test_the_papers_synthetic_study_recovers_the_groups_velocity(tmp_path):
    settings = dataclasses.replace(QUICK, wavelength=10.0, reference_age=0.0, time_span=1.0)
    truth, generator = synthetic.plus_to_flower(settings, 32), np.random.default_rng(3)
    people = list(synthetic.perturbed_individuals(truth, generator.uniform(0, 1, 24).tolist(), 1.0, generator))
    fit = fit_group(store(tmp_path, people), settings)
    assert np.mean([synthetic.velocity_error(person, truth) for person in people]) > 0.2
    assert synthetic.velocity_error(fit.model, truth) < 0.1
    assert relative_error(fit.model.image.values, truth.image.values) < 0.1


def test_the_model_follows_individuals_where_plain_regression_does_not(opposed):
    cohort, paths = opposed
    own = np.mean([growth(ImageGeodesic.load(path)) for path in paths])
    ages, images = ([item for subject in cohort for item in subject[part]] for part in (1, 2))
    assert own > 0.03
    assert growth(fit_group(paths, QUICK).model) > own / 2
    assert growth(regress("everyone", ages, images, QUICK)) < -own / 4


def test_single_visits_give_an_intercept_and_no_slope(opposed, tmp_path):
    singles = [regress(f"once-{age}", [age], [synthetic.disc(0.3 + age / 100, SIZE)], QUICK) for age in (0, 10, 20)]
    fit = fit_group(store(tmp_path, singles), dataclasses.replace(QUICK, slope_sd=0.001))
    assert fit.residuals["slope_residual"].isna().all()
    assert growth(fit.model) == pytest.approx(2 * 0.01 / 0.4, rel=0.25)  # not held at zero by absent slopes
    with pytest.raises(InputError, match="same age"):
        fit_group(store(tmp_path, singles[:1]), QUICK)


def test_a_resumed_fit_equals_an_unbroken_one(opposed, tmp_path, monkeypatch):
    monkeypatch.setattr(group, "ROUND", 2)
    settings, save, rounds = dataclasses.replace(QUICK, iterations=4), checkpoints.Checkpoint.save, []
    unbroken = fit_group(opposed[1], settings).model

    def interrupted(self, progress, *state):
        save(self, progress, *state)
        rounds.append(progress.round)
        if len(rounds) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints.Checkpoint, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit_group(opposed[1], settings, checkpoints=tmp_path)
    np.testing.assert_array_equal(fit_group(opposed[1], settings, checkpoints=tmp_path).model.momenta, unbroken.momenta)
    assert rounds == list(range(1, len(rounds) + 1))
    fit_group(opposed[1], dataclasses.replace(settings, iterations=1), checkpoints=tmp_path)
    assert rounds[-1] == 1  # other settings start afresh


def test_streamed_vectors_add_and_multiply_like_arrays():
    first, second = torch.randn(2, 10, generator=torch.Generator().manual_seed(0))
    one, other = (Unknowns(whole[:3], Spool(whole[3:].split(3)), ALONE) for whole in (first, second))
    assert one.add(other, 2).mul(3).dot(one) == pytest.approx((3 * (first + 2 * second) @ first).item(), rel=1e-5)


def test_a_deformation_that_cannot_be_trusted_is_refused(opposed, monkeypatch):
    monkeypatch.setattr(levels, "MOST_STEPS", 1)
    noise = [Image(values, np.eye(4)) for values in 100 * np.random.default_rng(0).random((2, 16, 16), np.float32)]
    with pytest.raises(ConvergenceError, match=r"subject wild: .*(folds|too large).*noise_sd"):
        regress("wild", [0, 1], noise, dataclasses.replace(QUICK, wavelength=3.0, iterations=30))
    geodesic = ImageGeodesic.load(opposed[1][0])
    with pytest.raises(ConvergenceError, match=r"folds|too large"):
        Trajectory(dataclasses.replace(geodesic, momenta=500 * geodesic.momenta)).displacement(geodesic.age + 1)


def test_stored_models_of_another_kind_or_version_are_refused(opposed, tmp_path):
    with pytest.raises(InputError, match="the regression used the metric"):
        fit_group(opposed[1], dataclasses.replace(QUICK, power=2))
    (tmp_path / "cut.npz").write_bytes(opposed[1][0].read_bytes()[:500])
    with pytest.raises(InputError, match=r"cut\.npz: cannot read"):
        ImageGeodesic.load(tmp_path / "cut.npz")
    Format("image geodesic", migrations=[dict] * 8).save(tmp_path / "newer.npz", {})
    with pytest.raises(InputError, match=r"has format 9.*Upgrade"):
        ImageGeodesic.load(tmp_path / "newer.npz")
