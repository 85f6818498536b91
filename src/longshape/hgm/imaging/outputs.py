"""A group's model folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from longshape.core.shapes import Array
from longshape.geometry.epdiff_grid import warp
from longshape.hgm.distributed.team import Team
from longshape.hgm.imaging.change import own_change, percent_within, tissue_share
from longshape.hgm.imaging.group import GroupFit, fit_group
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.rates import stored_age_spread
from longshape.hgm.settings import Settings
from longshape.hgm.storage import ImageGeodesic, read_facts, save_arrays
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.images import Image, write_image, write_series, write_vectors
from longshape.io.tables import write_table
from longshape.stats.lines import follow_up_weights

FRAMES = 5


def fit_and_write(
    paths: Sequence[Path], settings: Settings, folder: Path, checkpoints: Path, compare: bool, team: Team
) -> None:
    """One group's job. With `compare`, the folder also gets what the permutation test needs."""
    fit = fit_group(paths, settings, team, checkpoints)
    products = _residual_products(fit, checkpoints / "tangents", team) if compare else None
    changes, own_map = own_changes(fit, paths)
    if team.leads:
        with atomic_folder(folder) as scratch:
            write_maps(fit.model, scratch)
            fit.model.save(scratch / "model.npz")
            write_table(scratch / "residuals.tsv", fit.residuals.assign(change=changes))
            write_image(scratch / "own_log_jacobian.nii.gz", Image(own_map, fit.model.image.affine))
            along = Trajectory(fit.model).yearly_log_jacobian(fit.model.age)
            summary = {"reference_age": fit.model.age, **fit.model.metric, **fit.model.facts}
            summary["geodesic_change"] = percent_within(along, tissue_share(fit.model.image.values))
            del summary["energies"]
            write_json(scratch / "summary.json", summary)
            if products is not None:
                save_arrays(scratch / "products.npz", "residual products", {}, {"products": products})
    team.wait()


@torch.no_grad()
def own_changes(fit: GroupFit, paths: Sequence[Path]) -> tuple[Array, Array]:
    """Each subject's own change of tissue in % a year, and the mean of their yearly log-Jacobians on the template.

    Both are NaN where there is no slope to take them from. `paths` are the regressions that were fitted.
    """
    energy, grid = fit.energy, fit.energy.level.grid
    spreads = pd.Series([stored_age_spread(read_facts(path)) for path in paths], paths).loc[lambda own: own > 0]
    if spreads.empty:
        return np.full(len(paths), np.nan), np.full(grid.shape, np.nan)
    weights = pd.Series(follow_up_weights(spreads), spreads.index)
    changes = pd.Series(0.0, paths)
    total, weight = np.zeros(grid.shape), 0.0
    course = energy.course(fit.unknowns.shared)
    for batch, *part in energy.stream(fit.unknowns):
        maps = energy.match(course, batch, *part).forward
        for member, mapping in zip(batch, maps.split(1), strict=True):
            if not member.has_slope:
                changes[member.path] = np.nan
                continue
            geodesic = ImageGeodesic.load(member.path)
            change = own_change(geodesic, energy.settings.noise_sd)
            changes[member.path] = percent_within(change, tissue_share(geodesic.image.values))
            if member.trust:
                pulled = warp(energy.space.tensor(change)[None, None], mapping, grid)[0, 0].cpu().numpy()
                total += weights[member.path] * pulled
                weight += weights[member.path]
    own_map = energy.team.sum(total) / energy.team.sum(weight)
    return energy.team.sum(changes.tolist()).numpy(), own_map.numpy()


def frame_ages(model: ImageGeodesic) -> list[float]:
    first, last = model.facts["age_range"]
    return np.linspace(first, last, FRAMES).tolist()


def write_maps(model: ImageGeodesic, folder: Path) -> None:
    trajectory, template, ages = Trajectory(model), model.image, frame_ages(model)
    write_image(folder / "template.nii.gz", template)
    write_vectors(folder / "momenta.nii.gz", trajectory.momenta(), template)
    write_vectors(folder / "velocity.nii.gz", trajectory.velocity(), template)
    write_vectors(folder / "displacement.nii.gz", trajectory.displacement(ages[-1]), template)
    write_image(folder / "log_jacobian.nii.gz", Image(trajectory.yearly_log_jacobian(model.age), template.affine))
    write_series(folder / "template_by_age.nii.gz", [trajectory.image(age) for age in ages], template.affine)
    rates = [trajectory.yearly_log_jacobian(age) for age in ages]
    write_series(folder / "log_jacobian_by_age.nii.gz", rates, template.affine)


def _residual_products(fit: GroupFit, folder: Path, team: Team) -> np.ndarray:
    """Inner products (2 N, 2 N) of intercept residuals and then slope residuals, from two batches at a time."""
    folder.mkdir(parents=True, exist_ok=True)
    subjects = list(fit.residuals["subject"])
    for batch, tangents in fit.tangents():
        np.save(folder / f"{subjects.index(batch[0].subject)}.npy", tangents.cpu().numpy())
    team.wait()
    count = len(subjects)
    products = np.zeros((2, count, 2, count))
    starts = range(0, count, fit.batch_size)
    for row in team.share(starts):
        own = np.load(folder / f"{row}.npy")
        for column in starts:
            block = np.einsum("iak,jbk->aibj", own, np.load(folder / f"{column}.npy"), optimize=True)
            products[:, row : row + fit.batch_size, :, column : column + fit.batch_size] = block
    products = team.sum(products).numpy()
    if team.leads:
        shutil.rmtree(folder)
    return products.reshape(2 * count, 2 * count)
