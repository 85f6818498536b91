"""A group's model folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from longshape.hgm.distributed.team import Team
from longshape.hgm.imaging.group import GroupFit, fit_group
from longshape.hgm.imaging.trajectory import Trajectory
from longshape.hgm.settings import Settings
from longshape.hgm.storage import ImageGeodesic, save_arrays
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.images import Image, write_image, write_series, write_vectors
from longshape.io.tables import write_table

FRAMES = 5


def fit_and_write(
    paths: Sequence[Path], settings: Settings, folder: Path, checkpoints: Path, compare: bool, team: Team
) -> None:
    """One group's job. With `compare`, the folder also gets what the permutation test needs."""
    fit = fit_group(paths, settings, team, checkpoints)
    products = _residual_products(fit, checkpoints / "tangents", team) if compare else None
    if team.leads:
        with atomic_folder(folder) as scratch:
            write_maps(fit.model, scratch)
            fit.model.save(scratch / "model.npz")
            write_table(scratch / "residuals.tsv", fit.residuals)
            summary = {"reference_age": fit.model.age, **fit.model.metric, **fit.model.facts}
            del summary["energies"]
            write_json(scratch / "summary.json", summary)
            if products is not None:
                save_arrays(scratch / "products.npz", "residual products", {}, {"products": products})
    team.wait()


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
