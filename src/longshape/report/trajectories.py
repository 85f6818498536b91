"""Trajectories as files: each subject's volume with its interval, and time series that ParaView plays."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from longshape.analysis.surfaces.geometry import has_normals, outward
from longshape.analysis.surfaces.measures import subject_parameters
from longshape.core.shapes import Array, Shape, enclosed_volume
from longshape.io.atomic import atomic_folder, write_text
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model
from longshape.report.plan import require_subjects

POINTS, NODES, FRAMES = 13, 5, 21  # of a subject's curve, of its volumes by stage, and of a time series
REACH = 2.0  # standard deviations at which a source is shown


def covered_ages(fitted: pd.DataFrame, count: int) -> Array:
    """Evenly spaced ages on the common course, over the span that holds 95 % of the visits."""
    first, last = fitted["aligned_age"].quantile([0.025, 0.975])
    return np.linspace(first, last, count)


def subject_ages(fitted: pd.DataFrame) -> pd.DataFrame:
    """A row of ages for each subject: its follow-up, and on each side a quarter of the usual one."""
    ends = fitted.groupby("subject")["age"].agg(["min", "max"])
    spans = ends["max"] - ends["min"]
    margin = spans[spans > 0].median() / 4 if spans.any() else 1.0
    return pd.DataFrame(np.linspace(ends["min"] - margin, ends["max"] + margin, POINTS).T, ends.index)


def volume_curves(model: Model, individuals: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """The table `volumes.tsv`: each subject's course at `POINTS` ages, with a 95 % interval for the volume.

    A curve is the model's, moved to pass through the subject's mean observed volume, since the model leaves out some
    of each subject's anatomy. Its interval joins the pace's, which tilts it, and the standard error of that mean.
    """
    parameters, grid, visits = subject_parameters(individuals), subject_ages(fitted), fitted.groupby("subject")
    paces = individuals.set_index("subject")[["acceleration", "acceleration_low", "acceleration_high"]]
    paces, ages, values = (table.loc[grid.index].to_numpy(float) for table in (paces, grid, parameters))
    middles = visits["age"].mean().to_numpy()
    centres = model.stages(values, middles)
    stages = centres[:, None, None] + paces[:, :, None] * (ages - middles[:, None])[:, None]
    table = {"subject": np.repeat(grid.index, POINTS), "age": ages, "aligned_age": model.reference_age + stages[:, 0]}
    curves = np.full(stages.shape, np.nan)
    if has_normals(model.template):
        nodes = np.linspace(stages.min((1, 2)), stages.max((1, 2)) + 1e-6, NODES).T
        for row, (volumes, (_, own)) in enumerate(zip(_volumes(model, values, nodes), visits, strict=True)):
            volume = CubicSpline(nodes[row], volumes)
            seen = volume(centres[row] + np.outer(paces[row], own["age"] - middles[row]))
            curves[row] = volume(stages[row]) + own["volume"].mean() - seen.mean(1, keepdims=True)
    misses = fitted["volume"] - fitted["fitted_volume"]
    squares = np.square(misses - misses.groupby(fitted["subject"]).transform("mean")).sum()
    noise = np.sqrt(squares / max(len(fitted) - len(grid), 1) / visits.size().to_numpy())[:, None] * ndtri(0.975)
    table |= {
        "volume": curves[:, 0],
        "volume_low": curves[:, 0] - np.hypot(curves[:, 0] - curves.min(1), noise),
        "volume_high": curves[:, 0] + np.hypot(curves[:, 0] - curves.max(1), noise),
    }
    return pd.DataFrame({name: np.ravel(column) for name, column in table.items()})


def _volumes(model: Model, parameters: Array, stages: Array) -> Array:
    """Volumes (s, k) of subjects with `parameters` (s, ·) at `stages` (s, k)."""
    rows = np.repeat(parameters, stages.shape[1], axis=0)
    rows[:, model.layout.timing] = 1, 0  # so that ages are stages
    blocks = np.array_split(np.arange(len(rows)), -(-len(rows) // 512))
    volumes = [enclosed_volume(model.points(rows[block], stages.ravel()[block]), model.cells) for block in blocks]
    return np.concatenate(volumes).reshape(stages.shape)


def write_series(path: Path, model: Model, parameters: Array, ages: Array) -> None:
    """A .pvd file whose times are `ages`, and its shapes in a folder of the same name, each with its velocity."""
    step, name = 0.02 * model.onset_sd, "change_per_year" if has_normals(model.template) else "speed"
    before, now, after = np.split(model.points(parameters, np.r_[ages - step, ages, ages + step]), 3)
    lines = []
    for frame, (age, points, velocity) in enumerate(zip(ages, now, (after - before) / (2 * step), strict=True)):
        shape, file = Shape(points, model.cells), f"{path.stem}/{frame:02d}.vtp"
        write_shape(path.parent / file, shape, {name: outward(shape, velocity), "velocity": velocity})
        lines.append(f'<DataSet timestep="{age:.6g}" file="{file}"/>\n')
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
    write_text(path, f"{head}{''.join(lines)}</Collection>\n</VTKFile>\n")


def write_trajectories(model_folder: Path, out: Path, subjects: bool | Sequence[str] = False) -> None:
    """Write `volumes.tsv`, and time series of the mean course, of each source, and of `subjects` (True for all)."""
    model = load_model(model_folder)
    individuals, fitted = (read_result(model_folder / name) for name in ("individuals.tsv", "fitted.tsv"))
    parameters, ages, own_ages = subject_parameters(individuals), covered_ages(fitted, FRAMES), subject_ages(fitted)
    chosen = (list(parameters.index) if subjects else []) if isinstance(subjects, bool) else subjects
    require_subjects(subjects, parameters.index)
    with atomic_folder(out) as scratch:
        write_table(scratch / "volumes.tsv", volume_curves(model, individuals, fitted))
        write_series(scratch / "mean.pvd", model, model.typical(), ages)
        for source, shift in enumerate(REACH * np.eye(model.layout.size)[model.layout.sources], 1):
            for side, sign in ("low", -1), ("high", 1):
                write_series(scratch / f"source_{source}_{side}.pvd", model, model.typical() + sign * shift, ages[::2])
        for subject in chosen:
            path = scratch / "subjects" / f"{_file_name(subject)}.pvd"
            write_series(path, model, parameters.loc[subject].to_numpy(), own_ages.loc[subject].to_numpy())


def _file_name(subject: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]", "", subject)[:60]
    return plain if plain == subject else f"{plain}-{zlib.crc32(subject.encode(errors='replace')):08x}"
