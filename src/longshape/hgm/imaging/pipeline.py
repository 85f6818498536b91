"""All stages of the image model in one run, as `longshape hgm` does them. The workflow runs the same jobs apart."""

import dataclasses
import logging
import time
from dataclasses import dataclass

import pandas as pd

from longshape.hgm.distributed.team import Team
from longshape.hgm.imaging.group import completed
from longshape.hgm.imaging.individual import regress_files, regression_fingerprint
from longshape.hgm.imaging.outputs import fit_and_write
from longshape.hgm.imaging.validation import run_trial
from longshape.hgm.settings import Preparation, Settings
from longshape.hgm.storage import fingerprint, read_facts
from longshape.hgm.study import POOLED, Layout, Study, stored_transform
from longshape.hgm.summaries import chosen_slope_sd, summarize, validation_curve
from longshape.io.atomic import write_json, write_text
from longshape.io.images import read_image, read_on_one_grid, require_same_grid, write_image
from longshape.io.tables import write_table

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """`slope_sds` are the candidates to validate, if any, in `folds` as `Study.folds` gives them."""

    study: Study
    layout: Layout
    settings: Settings
    preparation: Preparation | None
    slope_sds: list[float]
    folds: list[list[tuple[str, list[str]]]]
    permutations: int
    seed: int


def run_images(request: Request, team: Team) -> None:
    """Work that an earlier run finished on the same data and settings is not done again."""
    study, layout, settings = request.study, request.layout, request.study.timed(request.settings)
    clock, timings = (time.perf_counter(), time.process_time()), {}

    def finished(stage: str) -> None:
        nonlocal clock
        cpu = team.sum(time.process_time() - clock[1]).item()
        timings[stage] = {"seconds": round(time.perf_counter() - clock[0], 1), "cpu_seconds": round(cpu, 1)}
        clock = time.perf_counter(), time.process_time()
        if team.leads:
            logger.info("%s: done in %.0f s", stage, timings[stage]["seconds"])

    scans = _checked(study, team) if request.preparation is None else _prepare(study, layout, request.preparation, team)
    finished("images")
    for subject in team.share(study.subjects):
        ages, paths, out = list(scans[subject]["age"]), list(scans[subject]["path"]), layout.regression(subject)
        if not out.exists() or read_facts(out)["fingerprint"] != regression_fingerprint(subject, ages, paths, settings):
            regress_files(subject, ages, paths, settings, out)
    finished("regressions")

    curve = layout.folder / "validation.tsv"
    if request.slope_sds:
        for number, fold in enumerate(request.folds):
            splits = [(study.models[name], held_out) for name, held_out in fold]
            for slope_sd in request.slope_sds:
                run_trial(splits, scans, settings, layout, slope_sd, number, team)
        if team.leads:
            trials = [layout.trial(sd, number) for sd in request.slope_sds for number in range(len(request.folds))]
            write_table(curve, validation_curve(trials))
        finished("validation")
        settings = dataclasses.replace(settings, slope_sd=chosen_slope_sd(curve))
    elif team.leads:
        curve.unlink(missing_ok=True)  # an earlier run's curve would not describe these models

    settings = completed(settings, [layout.regression(subject) for subject in study.subjects])
    for name, subjects in study.models.items():
        stored, compare = [layout.regression(subject) for subject in subjects], name == POOLED and len(study.groups) > 1
        fit_and_write(stored, settings, layout.model(name), layout.checkpoints(name), compare, team)
        finished(name)
    if team.leads:
        summarize(study, layout, request.permutations, request.seed)
        write_json(layout.folder / "timings.json", {"processes": team.size, "stages": timings})


def _checked(study: Study, team: Team) -> dict[str, pd.DataFrame]:
    """Refuse bad images before any time is spent on fitting."""
    first = study.visits.iloc[0]
    example = read_image(first["path"], first["subject"])
    for subject in team.share(study.subjects):
        paths = list(study.of(subject)["path"])
        require_same_grid(read_on_one_grid(paths, subject)[0], example, paths[0], first["path"], subject)
    return {subject: study.of(subject) for subject in study.subjects}


def _prepare(study: Study, layout: Layout, preparation: Preparation, team: Team) -> dict[str, pd.DataFrame]:
    from longshape.hgm.imaging.preprocess import make_reference, prepare_subject

    if team.leads:
        write_image(layout.reference, make_reference(study.visits, preparation))
    team.wait()
    reference = read_image(layout.reference)
    common = fingerprint([dataclasses.asdict(preparation), reference.affine.tolist(), float(reference.values.sum())])
    for subject in team.share(study.subjects):
        visits, stamp = study.of(subject), layout.images(subject) / ".fingerprint"
        files = [path for path in (*visits["path"], stored_transform(visits.iloc[0], preparation)) if path]
        current = fingerprint(
            [common, visits.drop(columns=["group", "segmentation"], errors="ignore").to_csv(index=False)], files
        )
        if not stamp.exists() or stamp.read_text(encoding="utf-8") != current:
            stamp.unlink(missing_ok=True)
            prepare_subject(visits, reference, preparation, stamp.parent)
            write_text(stamp, current)
    team.wait()
    by_subject = study.visits.groupby("subject")
    return {str(name): own.assign(path=layout.scans(str(name), len(own))) for name, own in by_subject}
