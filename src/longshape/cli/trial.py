"""`longshape trial`."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from longshape.cli._tables import add_table_options, table_settings
from longshape.core.errors import InputError

if TYPE_CHECKING:
    from longshape.analysis.trials.plan import Plan

log = logging.getLogger(__name__)
_SHARES = {
    "dropout": "who leave in a year; default: 0.1",
    "slowing": "of the mean change that the treatment removes; default: 0.25",
    "power": "default: 0.8",
    "alpha": "two-sided; default: 0.05",
    "enrol": "of those who may enter that enrolling by forecast takes; default: 0.5",
}
_SHOWN = ["outcome", "slowing_of", "enrolment", "subjects_an_arm", "subjects_an_arm_low", "subjects_an_arm_high"]


def register(commands: Any) -> None:
    parser = commands.add_parser("trial", help="give the subjects that a trial needs, for each outcome")
    meaning = "a run's results folder, or a table with subject, age, the outcomes and perhaps diagnosis"
    parser.add_argument("pilot", metavar="RESULTS|TABLE", help=meaning)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for sizes.tsv")
    parser.add_argument("--scores", nargs="+", metavar="COLUMN", help="outcomes; default: the usual scores")
    meaning = "who may enter, as diagnosis=MCI,dementia or age=55:85; default: diagnosis=MCI; with no rule, anyone"
    parser.add_argument("--entry", nargs="*", metavar="RULE", help=meaning)
    parser.add_argument("--visits", nargs="+", type=float, metavar="YEARS", help="default: 0 0.5 1 1.5 2")
    for name, meaning in _SHARES.items():
        parser.add_argument(f"--{name}", type=float, metavar="SHARE", help=meaning)
    parser.add_argument("--no-stage", dest="stage", action="store_false", help="fit no timelines, which is quicker")
    parser.add_argument("--folds", type=int, metavar="N", help="between learning and measuring; default: 5")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    add_table_options(parser)
    parser.set_defaults(run=_run)


def _rule(text: str) -> tuple[str, Any]:
    name, _, values = text.partition("=")
    try:
        if not (name and values):
            raise ValueError(text)
        if ":" not in values:
            return name, values.split(",")
        return name, {key: float(limit) for key, limit in zip(("min", "max"), values.split(":"), strict=True) if limit}
    except ValueError:
        raise InputError(f"cannot read the entry `{text}`", "Write diagnosis=MCI,dementia or age=55:85") from None


def _run(options: argparse.Namespace) -> None:
    from longshape.analysis.folders import require_own_folder
    from longshape.analysis.trials.plan import RECORD, TABLES
    from longshape.analysis.trials.protocol import Protocol

    settings = vars(options) | {"entry": None if options.entry is None else dict(map(_rule, options.entry))}
    settings["reading"] = table_settings(options)
    Protocol.of(settings)
    require_own_folder(options.out, RECORD, [f"{name}.tsv" for name in TABLES], options.pilot)
    plan = (_from_run if Path(options.pilot).is_dir() else _from_table)(Path(options.pilot), settings)
    for note in plan.notes if plan.tables else plan.notes[:-1]:
        log.warning("warning: %s", note)
    if not plan.tables:
        raise InputError(plan.notes[-1], file=options.pilot)
    plan.save(options.out)
    print(plan.tables["sizes"][[*_SHOWN, "screened"]].to_string(index=False, float_format="%.0f"))


def _from_run(results: Path, settings: dict[str, Any]) -> "Plan":
    from longshape.analysis.trials.sources import plan_for_run
    from longshape.pipeline.timeline_plan import USUAL

    if not (results / "cohort" / "records.tsv").is_file():
        raise InputError("there is no cohort/records.tsv here", "Give a run's results folder, or a table", file=results)
    if any(settings["reading"].values()):
        raise InputError("a run has already read its tables", "Declare codes and ranges in its config's `cohort`")
    structures = sorted(path.parent.name for path in results.glob("*/quality.tsv"))
    return plan_for_run(results, settings | {"structures": structures, "scanner": None, "cofactors": USUAL})


def _from_table(table: Path, settings: dict[str, Any]) -> "Plan":
    from longshape.analysis.trials.plan import plan_trial
    from longshape.analysis.trials.protocol import Protocol
    from longshape.analysis.trials.sources import entry_details, pilot_of
    from longshape.cohort.load import load_records
    from longshape.cohort.problems import told
    from longshape.timeline.data import timeline_data

    cohort = load_records([table], settings["reading"])
    try:
        data = timeline_data(cohort.records, scores=settings["scores"])
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=table, subject=error.subject) from None
    data = replace(data, notes=(*told(cohort.problems, needless=("sex",)), *data.notes))
    if not data.scores:
        raise InputError("the table has none of the usual scores", "Name the outcomes with --scores", file=table)
    pilot = pilot_of(data, entry_details(cohort.records, cohort.subjects), settings["stage"])
    return plan_trial(pilot, Protocol.of(settings))
