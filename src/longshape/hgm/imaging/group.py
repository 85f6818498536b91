"""The group level's estimation: L-BFGS over the group's and all residual momenta, coarse to fine."""

import dataclasses
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from longshape.core.errors import ConvergenceError, InputError
from longshape.geometry.epdiff_grid import Grid, cell_volumes
from longshape.hgm.distributed.checkpoints import Checkpoint, Progress
from longshape.hgm.distributed.streaming import Spool, Unknowns
from longshape.hgm.distributed.team import ALONE, Team
from longshape.hgm.imaging import levels
from longshape.hgm.imaging.group_energy import GroupEnergy, Member
from longshape.hgm.imaging.levels import final_level, grid_of, level_of, metric_of, space_of, too_few
from longshape.hgm.lbfgs import minimize
from longshape.hgm.settings import GROUP_KEYS, Settings
from longshape.hgm.storage import ImageGeodesic, fingerprint, read_facts
from longshape.io.images import Image, require_same_grid

logger = logging.getLogger(__name__)

# Iterations between checkpoints. The optimizer's memory ends there too, so a resumed fit equals an unbroken one.
ROUND = 20
VOXELS_IN_A_BATCH = 500_000
REMEDY = "raise `identity` or `slope_sd`"
TRUST = (1.0, 0.25, 0.05, 0.0)  # in a subject whose deformation has folded so many times


@dataclass(frozen=True)
class GroupFit:
    """`model` and `residuals` (a row a subject) are the same in every process; `unknowns` hold its own share."""

    model: ImageGeodesic
    residuals: pd.DataFrame
    energy: GroupEnergy
    unknowns: Unknowns
    batch_size: int

    def tangents(self) -> Iterator[tuple[Sequence[Member], Tensor]]:
        """Intercept and slope residuals (batch, 2, size) at the template: white coordinates, per year,
        and scaled to root mean squares over the box.
        """
        energy, space = self.energy, self.energy.space
        course, scale = energy.course(self.unknowns.shared), math.prod(space.grid.lengths) ** -0.5
        for batch, *part in energy.stream(self.unknowns):
            match = energy.match(course, batch, *part)
            group_map = course.at([member.time for member in batch])[0]
            gap = match.gap / self.model.facts["time_span"]
            fields = space.coadjoint(group_map, match.residual.momenta[0]), space.coadjoint(match.forward, gap)
            yield batch, scale * torch.stack([space.to_white(field).flatten(1) for field in fields], 1)


def completed(settings: Settings, paths: Sequence[Path]) -> Settings:
    """Settings whose time span, reference age and `slope_sd`, unless given, come from these stored regressions."""
    facts = [read_facts(path) for path in paths]
    first = [fact["age"] for fact in facts]
    settings = settings.for_ages(first + [fact["age"] + fact["follow_up"] for fact in facts], first)
    if settings.slope_sd is not None:
        return settings
    assert settings.time_span is not None
    example = ImageGeodesic.load(paths[0]).image
    grid = grid_of(example)
    space = space_of(grid, metric_of(grid, settings))
    members = [member for batch in make_batches(paths, example, settings) for member in batch]
    images = (ImageGeodesic.load(member.path).image.values for member in members)
    momenta = (ImageGeodesic.load(member.path).momenta for member in members if member.has_slope)
    slopes = _spread(space.to_white(space.tensor(field)[None]).numpy() for field in momenta)
    return settings.with_spreads(_spread(images) * math.sqrt(grid.cell), slopes * settings.time_span)


def _spread(arrays: Iterable[np.ndarray]) -> float:
    """The root mean square distance of arrays from their mean, in one pass."""
    count, total, squares = 0, np.zeros(()), 0.0
    for array in arrays:
        count, total, squares = count + 1, total + array.astype(float), squares + np.square(array, dtype=float).sum()
    return math.sqrt(max(squares / count - np.square(total / count).sum(), 0)) if count else 0.0


def fit_group(
    paths: Sequence[Path],
    settings: Settings,
    team: Team = ALONE,
    checkpoints: Path | None = None,
    fixed: ImageGeodesic | None = None,
) -> GroupFit:
    """Fit the group geodesic to the regressions stored at `paths`, or only their residuals from a `fixed` one.

    A subject whose deformation from the template folds is fitted again with less weight, and at last set aside; the
    residuals' `problem` and `action` tell.
    """
    settings = completed(settings, paths)
    example = (fixed or ImageGeodesic.load(paths[0])).image
    grid = grid_of(example)
    batches = make_batches(paths, example, settings)
    members = [member for batch in batches for member in batch]
    if fixed is None:
        _require_most_regressions(paths)
    if fixed is None and not any(m.has_slope for m in members) and len({m.time for m in members}) == 1:
        raise InputError("every scan of the group is of the same age", "A trend needs at least two ages")

    space, checkpoint, state = final_level(grid, settings).space, None, None
    if checkpoints is not None:
        checkpoint = Checkpoint(checkpoints, group_fingerprint(paths, settings), len(batches), team)
        state = checkpoint.load(space)
    zeros = (space.zeros(len(batch)) for batch in team.share(batches))
    progress, group, residuals = state or (Progress(settings.steps), space.zeros(), Spool(zeros))

    while True:
        batches = [[_trusted(member, progress) for member in batch] for batch in batches]
        while progress.level < len(settings.levels):
            level = level_of(grid, settings, settings.levels[progress.level])
            energy = GroupEnergy(level, batches, settings, progress.steps, team, fixed)
            group, residuals = _run_round(energy, energy.unknowns(group, residuals), progress)
            if checkpoint is not None:
                checkpoint.save(progress, group, residuals)

        members = [member for batch in batches for member in batch]
        for factor in (1, 2):  # a strongly compressed region may only look folded on too few particles and steps
            level = final_level(grid, settings, refinement=2 * factor)
            energy = GroupEnergy(level, batches, settings, factor * progress.steps, team, fixed)
            unknowns = energy.unknowns(group, residuals)
            model, table, folded = _conclude(energy, unknowns, members, example, progress)
            problem = levels.defect(1.0, model.facts["energy_drift"])
            if not folded and not problem:
                return GroupFit(model, table, energy, unknowns, len(batches[0]))
        if not folded:
            raise ConvergenceError(f"the group's geodesic {problem}. {levels.advice(REMEDY)}")
        _note_folds(progress, folded, len(members), team)
        progress.level, progress.iterations = len(settings.levels) - 1, 0
        shares = zip(team.share(batches), residuals, strict=True)
        residuals = Spool(_restarted(batch, momenta, folded, progress) for batch, momenta in shares)


def _require_most_regressions(paths: Sequence[Path]) -> None:
    facts = [read_facts(path) for path in paths]
    failed = [fact for fact in facts if "problem" in fact and "rate" not in fact]
    if levels.too_many(len(failed), len(facts)):
        raise ConvergenceError(
            f"the regressions of {len(failed)} of {len(facts)} subjects fail. For subject {failed[0]['subject']}, "
            f"{failed[0]['problem']}. {levels.advice('raise `noise_sd`')}"
        )


def _trusted(member: Member, progress: Progress) -> Member:
    return dataclasses.replace(member, trust=TRUST[len(progress.folds.get(member.subject, []))])


def _note_folds(progress: Progress, folded: Mapping[str, str], subjects: int, team: Team) -> None:
    for subject, problem in folded.items():
        progress.folds.setdefault(subject, []).append(problem)
        if team.leads:
            logger.info("subject %s: %s; fitting again with less weight on this subject", subject, problem)
    lost = [subject for subject, problems in progress.folds.items() if TRUST[len(problems)] == 0]
    if levels.too_many(len(lost), subjects):
        raise ConvergenceError(
            f"{len(lost)} of {subjects} subjects cannot be fitted. For subject {lost[0]}, "
            f"{progress.folds[lost[0]][0]}. {levels.advice(REMEDY)}"
        )


def _restarted(batch: Sequence[Member], momenta: Tensor, folded: Mapping[str, str], progress: Progress) -> Tensor:
    """Residual momenta from which to try again: half of those that folded, and none for a subject set aside."""
    for row, member in enumerate(batch):
        if member.subject in folded:
            momenta[row] *= 0.5 if _trusted(member, progress).trust else 0.0
    return momenta


def group_fingerprint(paths: Sequence[Path], settings: Settings) -> str:
    """Regressions name their inputs by a fingerprint; for any that does not, the file stands in."""
    names = [read_facts(path).get("fingerprint") or fingerprint("", [path]) for path in paths]
    return fingerprint([settings.subset(GROUP_KEYS), names])


def make_batches(paths: Sequence[Path], example: Image, settings: Settings) -> list[list[Member]]:
    """Check the regressions against each other, and batch them in a way that no number of processes changes."""
    assert settings.reference_age is not None and settings.time_span is not None
    metric, members = metric_of(grid_of(example), settings), []
    for path in paths:
        geodesic = ImageGeodesic.load(path)
        subject = geodesic.facts["subject"]
        require_same_grid(geodesic.image, example, path, f"subject {read_facts(paths[0])['subject']}", subject)
        if geodesic.metric != metric:
            problem = f"the regression used the metric {geodesic.metric}, not {metric}"
            raise InputError(problem, "Run it again with the group's settings", file=path, subject=subject)
        time = (geodesic.age - settings.reference_age) / settings.time_span
        members.append(Member(subject, Path(path), time, geodesic.momenta is not None))
    size = settings.batch or min(max(VOXELS_IN_A_BATCH // example.values.size, 1), 12)
    return [members[start : start + size] for start in range(0, len(members), size)]


def _run_round(energy: GroupEnergy, start: Unknowns, progress: Progress) -> tuple[Tensor, Spool]:
    """Iterate up to the next checkpoint; update `progress` and return the group's and the residual momenta."""
    settings = energy.settings
    count = min(ROUND, settings.iterations - progress.iterations)
    found = minimize(energy, start, energy(start.mul(0))[0], count, settings.tolerance, progress.scale)
    drift = energy.evaluate(found.position)[2]
    progress.energies += [[settings.levels[progress.level], value] for value in found.values]
    progress.round, progress.iterations = progress.round + 1, progress.iterations + count
    progress.scale, progress.converged = found.scale, found.converged
    if energy.team.leads and energy.fixed is None:
        logger.info("group fit, level %d: energy %.6g", settings.levels[progress.level], found.values[-1])
    if too_few(progress.steps, drift):
        progress.steps, progress.iterations = 2 * progress.steps, progress.iterations - count
    elif found.converged or progress.iterations >= settings.iterations:
        progress.level, progress.iterations = progress.level + 1, 0
    return energy.group_momenta(found.position.shared), Spool(map(energy.residual_momenta, found.position.batches))


@torch.no_grad()
def _conclude(
    energy: GroupEnergy, unknowns: Unknowns, members: Sequence[Member], example: Image, progress: Progress
) -> tuple[ImageGeodesic, pd.DataFrame, dict[str, str]]:
    """The template at full resolution, each subject's residuals, and by subject what is wrong with any map."""
    settings, space, grid = energy.settings, energy.space, energy.level.grid
    assert settings.reference_age is not None and settings.time_span is not None
    value, template, drift = energy.evaluate(unknowns)
    course = energy.course(unknowns.shared)
    rows = {member: row for row, member in enumerate(members)}
    numbers = torch.zeros(len(members), 5, dtype=torch.float64)
    for batch, *part in energy.stream(unknowns):
        match = energy.match(course, batch, *part)
        columns = [match.distance, energy.image_error(match, template), match.slope_error]
        checks = [cell_volumes(match.forward, grid).flatten(1).amin(1), match.residual.energy_drift()]
        numbers[[rows[member] for member in batch]] = torch.stack([*columns, *checks], 1).double().cpu()
    summed, kept = energy.team.sum(numbers).numpy(), np.array([member.trust > 0 for member in members])
    folded = {
        member.subject: f"the deformation from the group's template {problem}"
        for member, row in zip(members, summed, strict=True)
        if member.trust and (problem := levels.defect(*row[3:]))
    }
    residuals = _residual_table(np.where(kept[:, None], summed, np.nan), members, grid, settings)
    residuals["problem"] = [progress.folds.get(member.subject, [""])[0] for member in members]
    residuals["action"] = [_action(member.trust) for member in members]

    momenta = energy.group_momenta(unknowns.shared) / settings.time_span
    facts = settings.subset(("time_span", "intercept_sd", "slope_sd")) | {
        "subjects": int(kept.sum()),
        "single_visit_subjects": sum(not member.has_slope for member in members if member.trust),
        "age_range": [float(residuals["age"][kept].min()), float(residuals["age"][kept].max())],
        "momentum_norm": math.sqrt(space.squared_norm(momenta).item() / math.prod(grid.lengths)),
        "energy": value,
        "energy_drift": drift,
        "smallest_jacobian": float(residuals["smallest_jacobian"].min()),
        "steps": energy.steps,
        "converged": progress.converged,
        "energies": progress.energies,
    }
    image = Image(template[0].cpu().numpy(), example.affine)
    model = ImageGeodesic(image, momenta[0].cpu().numpy(), settings.reference_age, metric_of(grid, settings), facts)
    return model, residuals, folded


def _action(trust: float) -> str:
    if trust == 0:
        return "set aside from this model and its maps"
    return f"fitted with weight {trust:g}" if trust < 1 else ""


def _residual_table(numbers: np.ndarray, members: Sequence[Member], grid: Grid, settings: Settings) -> pd.DataFrame:
    """Norms as root mean squares over the image's box, so that they compare between grids; slopes are per year."""
    distance, image, slope = np.sqrt(np.maximum(numbers[:, :3].T, 0) / math.prod(grid.lengths))
    return pd.DataFrame(
        {
            "subject": [member.subject for member in members],
            "age": [read_facts(member.path)["age"] for member in members],
            "intercept_residual": np.hypot(distance, image),
            "distance": distance,
            "image_residual": image,
            "slope_residual": np.where([member.has_slope for member in members], slope / settings.time_span, np.nan),
            "smallest_jacobian": numbers[:, 3],
        }
    )
