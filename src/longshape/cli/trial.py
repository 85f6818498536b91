"""`longshape trial`."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    Protocol.of(settings)
    require_own_folder(options.out, RECORD, [f"{name}.tsv" for name in TABLES], options.pilot)
    plan = (_from_run if Path(options.pilot).is_dir() else _from_table)(Path(options.pilot), settings)
    if not plan.tables:
        raise InputError(plan.notes[-1], file=options.pilot)
    for note in plan.notes:
        log.warning("warning: %s", note)
    plan.save(options.out)
    print(plan.tables["sizes"][[*_SHOWN, "screened"]].to_string(index=False, float_format="%.0f"))


def _from_run(results: Path, settings: dict[str, Any]) -> "Plan":
    from longshape.analysis.trials.sources import plan_for_run
    from longshape.pipeline.timeline_plan import USUAL

    if not (results / "cohort" / "records.tsv").is_file():
        raise InputError("there is no cohort/records.tsv here", "Give a run's results folder, or a table", file=results)
    structures = sorted(path.parent.name for path in results.glob("*/quality.tsv"))
    return plan_for_run(results, settings | {"structures": structures, "scanner": None, "cofactors": USUAL})


def _from_table(table: Path, settings: dict[str, Any]) -> "Plan":
    from longshape.analysis.trials.plan import plan_trial
    from longshape.analysis.trials.protocol import Protocol
    from longshape.analysis.trials.sources import entry_details, pilot_of
    from longshape.cohort import load_cohort
    from longshape.timeline.data import timeline_data

    data = timeline_data(table, scores=settings["scores"])
    if not data.scores:
        raise InputError("the table has none of the usual scores", "Name the outcomes with --scores", file=table)
    cohort = load_cohort({"table": str(table)}, need_scans=False)
    pilot = pilot_of(data, entry_details(cohort.records, cohort.subjects), settings["stage"])
    return plan_trial(pilot, Protocol.of(settings))
