"""Choice of the slope's standard deviation by cross-validation (section 4.3)."""

import dataclasses
from collections.abc import Mapping, Sequence

import pandas as pd
import torch

from longshape.core.errors import ConvergenceError
from longshape.geometry.epdiff import Geodesic
from longshape.geometry.epdiff_grid import warp
from longshape.hgm.distributed.team import Team
from longshape.hgm.imaging.group import GroupFit, fit_group
from longshape.hgm.imaging.group_energy import GROUP_STEPS
from longshape.hgm.imaging.individual import schedule
from longshape.hgm.imaging.levels import split
from longshape.hgm.settings import Settings
from longshape.hgm.study import Layout
from longshape.io.images import read_on_one_grid
from longshape.io.tables import write_table


@torch.no_grad()
def prediction_errors(fit: GroupFit, scans: Mapping[str, pd.DataFrame]) -> pd.Series:
    """Each subject's mean squared difference, summed over visits, between scans and the forward model's images.

    The group's template and momenta are carried along the group's geodesic and the subject's residual one, and then
    shot to each visit. `scans` gives each subject's `age` and `path`, by rising age.
    """
    energy, space = fit.energy, fit.energy.space
    template = space.tensor(fit.model.image.values)[None, None]
    momenta, course = energy.group_momenta(fit.unknowns.shared), energy.course(fit.unknowns.shared)
    longest = 1 / (GROUP_STEPS * energy.steps)
    errors = pd.Series(0.0, fit.residuals["subject"])
    for batch, *part in energy.stream(fit.unknowns):
        match = energy.match(course, batch, *part)
        for index, member in enumerate(batch):
            visits = scans[member.subject]
            steps, stops = schedule(list((visits["age"] - visits["age"].min()) / energy.settings.time_span), longest)
            own = space.shoot(match.carried[index, None], steps)
            residual = Geodesic(match.residual.steps, [], [field[index, None] for field in match.residual.velocities])
            inverses = torch.cat([space.inverse_flow(own, after=stop) for stop in stops])
            for path in (residual, space.shoot(momenta, split(member.time, longest))):
                inverses = space.inverse_flow(path, inverses)
            predicted = warp(template, inverses, energy.level.grid)[:, 0].cpu().numpy()
            observed = read_on_one_grid(list(visits["path"]), member.subject)
            pairs = zip(predicted, observed, strict=True)
            errors[member.subject] = sum(float(((guess - scan.values) ** 2).mean()) for guess, scan in pairs)
    return pd.Series(energy.team.sum(errors.tolist()).numpy(), errors.index)


def run_trial(
    splits: Sequence[tuple[Sequence[str], Sequence[str]]],
    scans: Mapping[str, pd.DataFrame],
    settings: Settings,
    layout: Layout,
    slope_sd: float,
    fold: int,
    team: Team,
) -> None:
    """One job: for each model's (subjects, held out) in this fold, fit on the rest and score those held out.

    A fit that folds is a result here: its subjects get no error, and the reason goes in `problem`.
    """
    settings, out, tables = dataclasses.replace(settings, slope_sd=slope_sd), layout.trial(slope_sd, fold), []
    for number, (subjects, held_out) in enumerate(splits):
        table = pd.DataFrame({"slope_sd": slope_sd, "fold": fold, "subject": held_out, "error": None, "problem": ""})
        training = [layout.regression(subject) for subject in subjects if subject not in held_out]
        try:
            model = fit_group(training, settings, team, layout.checkpoints(f"{out.stem}-{number}")).model
            tested = fit_group([layout.regression(subject) for subject in held_out], settings, team, fixed=model)
            table["error"] = prediction_errors(tested, scans).to_numpy()
        except ConvergenceError as error:
            table["problem"] = str(error)
        tables.append(table)
    if team.leads:
        write_table(out, pd.concat(tables))
    team.wait()
